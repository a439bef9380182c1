"""Solves forked from a process that has the solvers loaded, and what becomes of them when that process is lost."""

import gc
import operator
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from app.settings import Settings
from tests.support.data import REPOSITORY
from tests.support.processes import eventually, is_alive, wait_gone
from tests.support.requests import endless, quick
from tests.support.servers import FORK_SERVER
from tests.support.stores import enqueue, stored
from worker import launcher
from worker.slots import Slots

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere every solve starts cold.")
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def is_forked():
    child, _ = launcher.launch()
    command = eventually(psutil.Process(child.pid).cmdline, "a command line")
    assert child.end() == -signal.SIGKILL
    return FORK_SERVER in " ".join(command)


def end_fork_server():
    servers = [
        child for child in psutil.Process().children() if is_alive(child) and FORK_SERVER in str(child.cmdline())
    ]
    launcher.end_fork_server()
    wait_gone(*servers)


def test_a_fork_has_no_pipe_of_another_solves(fork_server):
    assert fork_server.num_threads() == 1
    launched = [launcher.launch(), launcher.launch()]
    first, second = (psutil.Process(child.pid) for child, _ in launched)
    assert first.parent() == second.parent() == fork_server
    eventually(lambda: first.num_fds() == second.num_fds(), "both to have only their own pipes open")
    for child, _ in launched:
        child.pipe.close()
    wait_gone(first, second)


@on_sqlite
@pytest.mark.slow
def test_forks_solve_one_after_another_within_the_memory_limit_and_leave_nothing_behind(fork_server, database):
    def solved(request, **settings):
        scenario_id = enqueue(database, request)
        Slots(database, Settings(**settings), threading.Event()).solve_queued()
        return stored(database, scenario_id)

    def held():
        gc.collect()  # or it may close an earlier test's descriptor between the two counts
        return set(psutil.Process().children(recursive=True)), psutil.Process().num_fds(), fork_server.num_fds()

    first = solved(quick())
    before = held()
    assert "STORMSWITCH_MAX_SOLVE_MEMORY_MB" in solved(endless(), max_solve_memory_mb=40).error_detail
    second = solved(quick(options={"vertex_step_deg": 30}))
    assert (first.outcome, second.outcome) == ("optimal", "optimal")
    assert second.upper_bound == pytest.approx(first.upper_bound, rel=1e-5)
    assert second.ac_check.expected_cost is not None
    # Less is no fault: what an earlier test left, such as PostgreSQL's sessions, may have ended meanwhile.
    eventually(lambda: all(map(operator.le, held(), before)), "every process and descriptor to be given back")


def test_a_solve_that_starts_cold_leaves_no_semaphore_for_python_to_report_in_the_log():
    start = "import multiprocessing, os, worker.child; multiprocessing.set_start_method('spawn')"
    command = [sys.executable, "-c", f"{start}; worker.child.load_solvers(); os._exit(0)"]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_lost_fork_server_costs_no_solve_and_is_replaced(fork_server, fault, monkeypatch):
    running, _output = launcher.launch()
    process = psutil.Process(running.pid)
    fork_server.send_signal(fault)
    eventually(lambda: not is_alive(fork_server) or fork_server.status() == psutil.STATUS_STOPPED, "the fault")
    with monkeypatch.context() as patch:
        patch.setattr(launcher, "_ANSWER_S", 0.1)
        assert not is_forked()
    wait_gone(fork_server)
    assert is_alive(process)
    running.end()
    wait_gone(process)
    eventually(is_forked, "another fork server")


@on_sqlite
def test_if_the_solvers_cannot_be_imported_a_scenario_fails_with_the_cause(database, tmp_path, monkeypatch):
    (tmp_path / "pyomo.py").write_text("raise OSError('bad disk')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.syspath_prepend(tmp_path)
    end_fork_server()
    try:
        launcher.start_fork_server().result()
        assert is_forked()
        scenario_id = enqueue(database, quick())
        Slots(database, Settings(), threading.Event()).solve_queued()
    finally:
        end_fork_server()
    assert stored(database, scenario_id).error_detail == "The solver crashed: OSError: bad disk"
