"""Both deployments, as real processes. They are shared by the tests here, and put right after each."""

import os
from contextlib import contextmanager

import psutil
import pytest

from tests.support.processes import eventually, wait_gone
from tests.support.requests import quick_secure, unhurried
from tests.support.servers import QUICK_RECOVERY, distributed_service, embedded_service
from tests.support.stores import postgres

__all__ = ["postgres"]

KEY = "key-for-the-tests"
# Python runs this as it starts, so a process stops before it does any work, however late a test looks for it.
# Such a process's first act is to begin a session, and only a solve has none of the settings.
SITECUSTOMIZE = """
import os, signal
from multiprocessing.connection import Connection

def setsid(setsid=os.setsid):
    setsid()
    kind = "requests" if "STORMSWITCH_PORT" in os.environ else "solves"
    if os.path.exists(os.path.join(os.path.dirname(__file__), kind)):
        os.kill(os.getpid(), signal.SIGSTOP)

def send_bytes(pipe, message, *more, send=Connection.send_bytes):
    send(pipe, message, *more)
    flag = os.path.join(os.path.dirname(__file__), "first_plan")
    if os.path.exists(flag) and b'"verdict":"carry_out"' in message:
        os.remove(flag)
        os.kill(os.getpid(), signal.SIGSTOP)

os.setsid, Connection.send_bytes = setsid, send_bytes
"""


@pytest.fixture(scope="package")
def freeze_flags(tmp_path_factory):
    """While this folder has a file `solves` or `requests`, their processes stop as they start, in any later service."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield folder


@pytest.fixture
def solves_frozen(freeze_flags):
    @contextmanager
    def block():
        """A solve that starts in it stays `running`, and finds nothing, until it is resumed or cancelled."""
        (freeze_flags / "solves").touch()
        try:
            yield
        finally:
            (freeze_flags / "solves").unlink()

    return block


@pytest.fixture
def start_frozen(solves_frozen):
    def start(service):
        """A claimed scenario's id and its stopped process, which cannot have ended however late it is looked for."""
        with solves_frozen():
            scenario_id = service.submit(unhurried())
            (solver,) = eventually(service.solvers, "a solver")
            eventually(lambda: solver.status() == psutil.STATUS_STOPPED, "the solver to freeze")
        return scenario_id, solver

    return start


@pytest.fixture
def frozen_secure_solve(service, freeze_flags):
    """Its id, its result so far, and its process, which stopped as soon as it had reported a plan to carry out."""
    (freeze_flags / "first_plan").touch()
    scenario_id = service.submit(quick_secure())
    eventually(lambda: service.result(scenario_id)["switching"], "a plan with a step")
    (solver,) = service.solvers()
    eventually(lambda: solver.status() == psutil.STATUS_STOPPED, "the solver to freeze")
    return scenario_id, service.result(scenario_id), solver


@pytest.fixture(scope="package")
def embedded_deployment(tmp_path_factory, freeze_flags):
    with embedded_service(tmp_path_factory.mktemp("embedded"), **QUICK_RECOVERY) as service:
        yield service


@pytest.fixture(scope="package")
def distributed_deployment(tmp_path_factory, postgres, freeze_flags):
    folder = tmp_path_factory.mktemp("distributed")
    with distributed_service(folder, postgres, api_keys=KEY, **QUICK_RECOVERY) as service:
        yield service


def _lend(service):
    yield service
    service.start()
    for status in ("queued", "running"):
        for item in service.get("/results", status=status, limit=1000)["items"]:
            service.cancel(item["id"])
    wait_gone(*service.solvers())
    entries = service.log_entries()
    assert not [entry for entry in entries if entry.get("status") == 500]
    assert KEY not in str(entries)


@pytest.fixture
def embedded(embedded_deployment):
    yield from _lend(embedded_deployment)


@pytest.fixture
def distributed(distributed_deployment):
    yield from _lend(distributed_deployment)


@pytest.fixture(params=["embedded", pytest.param("distributed", marks=pytest.mark.slow)])
def service(request):
    return request.getfixturevalue(request.param)
