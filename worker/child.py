"""The process in which one solve runs, so that it can be killed, or crash, and take nothing else with it.

It is sent a Job and sends Reports, as JSON. A further message asks it to stop. It never touches the database.
"""

import contextlib
import gc
import logging
import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection

from pydantic import BaseModel, Field, InstanceOf

from app.processes import PIPE_CLOSED
from models.collector import collector_paused
from models.schema.base import Note
from models.schema.problem import Problem
from models.schema.result import Result
from models.storms.record import StormRecord
from models.storms.recorded import with_heat_limit


class Job(BaseModel):
    problem: Problem
    resume: Result | None
    threads: int | None
    # The storm's, if the problem lacks its limit from heat. It is sent beside the JSON.
    record: InstanceOf[StormRecord] | None = Field(None, exclude=True)


class LogLine(BaseModel):
    logger: str
    level: int
    message: str


class Report(BaseModel):
    """A snapshot, the final result, what the solver raised, a line of its log, or the limit from heat."""

    result: Result | None = None
    crash: str | None = None
    log: LogLine | None = None
    heat_limit: tuple[float, list[Note]] | None = None  # in amperes, with its notes


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[Report], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(Report(log=LogLine(logger=record.name, level=record.levelno, message=_valid(self.format(record)))))


def describe(error: Exception) -> str:
    """The error in a line or so, fit to be stored whatever text it holds."""
    return _valid(f"{type(error).__name__}: {error}"[:1000])


def _valid(text: str) -> str:
    return text.encode(errors="replace").decode()


@collector_paused()
def load_solvers() -> None:
    """Slow, and of no use to the worker, which imports this module."""
    if os.name == "posix":
        # Pyomo makes a lock as it loads. Under another start method that is a named semaphore, which outlives a kill.
        multiprocessing.set_start_method("fork", force=True)
    import casadi
    from threadpoolctl import threadpool_info

    import models.solver  # noqa: F401
    from models.powerflow import compile_ahead
    from models.solvers.versions import versions

    compile_ahead()
    casadi.has_nlpsol("ipopt")
    # These two search the disk, and remember what they found.
    versions()
    threadpool_info()
    gc.freeze()  # Or each fork's collector would walk, and so copy, all of this memory.


def _listen(pipe: Connection, stop: threading.Event) -> None:
    with contextlib.suppress(*PIPE_CLOSED):
        pipe.recv()
    stop.set()


def main(pipe: Connection, sent: tuple[str, StormRecord | None], output: Connection) -> None:
    if os.name == "posix":  # Solvers print. Elsewhere a pipe has no descriptor, and they share the worker's streams.
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sending = threading.Lock()  # Any of the solver's threads may log.

    def send(report: Report) -> None:
        message = report.model_dump_json().encode()
        with sending:
            pipe.send_bytes(message)

    solver_log = logging.getLogger("models")
    solver_log.addHandler(_Forwarder(send))
    solver_log.setLevel(logging.DEBUG)  # The worker's own level decides what is written.
    solver_log.propagate = False

    try:
        job_json, record = sent
        job = Job.model_validate_json(job_json)
        stop = threading.Event()
        threading.Thread(target=_listen, args=(pipe, stop), daemon=True).start()
        load_solvers()
        from models.solver import solve_problem

        problem = job.problem
        if record is not None:
            problem = with_heat_limit(problem, record)
            assert problem.options.gic_limit_a is not None
            added = [note for note in problem.notes if note not in job.problem.notes]
            send(Report(heat_limit=(problem.options.gic_limit_a, added)))
        result = solve_problem(
            problem,
            on_progress=lambda snapshot: send(Report(result=snapshot)),
            should_stop=stop.is_set,
            resume=job.resume,
            threads=job.threads,
        )
        send(Report(result=result))
    except Exception as error:
        traceback.print_exc()
        send(Report(crash=describe(error)))
