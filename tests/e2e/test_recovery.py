"""Each part is killed for real, and the scenario must go on by itself."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from sqlalchemy import text

from app.broker import QUEUE_NAME
from app.store.database import Database
from tests.support.processes import Program, eventually, wait_gone
from tests.support.requests import endless, quick, quick_procedure

pytestmark = pytest.mark.slow


def start_endless(service):
    """A scenario in mid-solve: its id, its result so far, and its process."""
    scenario_id = service.submit(endless())
    eventually(lambda: service.result(scenario_id)["plan"], "a first plan")
    (solver,) = service.solvers()
    return scenario_id, service.result(scenario_id), solver


def next_solver(service, scenario_id, attempt):
    def started():
        entries = service.log_entries()
        wanted = {"message": "Solve started", "scenario_id": scenario_id, "attempt": attempt}.items()
        return next((entry for entry in entries if wanted <= entry.items()), None)

    entry = eventually(started, f"attempt {attempt}")
    assert entry["resumed"]
    # A fork may be logged before it has run at all, and until then it looks like its server.
    (solver,) = eventually(lambda: [each for each in service.solvers() if each.pid == entry["pid"]], "its process")
    return solver


def assert_nothing_lost(service, scenario_id, before):
    after = service.result(scenario_id)
    assert after["plan"] is not None
    assert after["upper_bound"] <= before["upper_bound"] * (1 + 1e-6)
    assert after["started_at"] == before["started_at"]
    assert after["iterations"][: len(before["iterations"])] == before["iterations"]
    assert [each["number"] for each in after["iterations"]] == list(range(1, len(after["iterations"]) + 1))
    return after


def assert_solved_once(service, scenario_id):
    result = service.result(scenario_id, wait=140)
    assert (result["outcome"], result["attempts"], result["plan"]["open_branches"]) == ("optimal", 1, ["L1"])
    return result


def test_a_killed_solve_resumes_and_the_third_kill_ends_it_with_the_cause(service):
    scenario_id, before, solver = start_endless(service)
    solver.kill()
    solver = next_solver(service, scenario_id, 2)
    assert assert_nothing_lost(service, scenario_id, before)["status"] == "running"
    solver.kill()
    next_solver(service, scenario_id, 3).send_signal(signal.SIGSEGV)

    result = service.result(scenario_id, wait=140)
    assert (result["status"], result["outcome"], result["attempts"]) == ("failed", "error", 3)
    assert "SIGSEGV" in result["error_detail"]
    assert_nothing_lost(service, scenario_id, before)


def test_a_killed_worker_takes_its_solver_with_it_and_another_resumes(service):
    scenario_id, before, solver = start_endless(service)
    solver.suspend()  # so that it cannot end by its own doing
    assert not [name for name in solver.environ() if name.startswith("STORMSWITCH_")]
    servers = service.fork_servers()
    next(parent for parent in solver.parents() if "worker" in parent.cmdline()).kill()
    wait_gone(solver, *servers)
    if not service.settings.embedded:  # `serve` replaces its own worker.
        service.wait_for("/readyz", 503)
        service.start()
    next_solver(service, scenario_id, 2)
    assert_nothing_lost(service, scenario_id, before)


def test_sigterm_hands_the_solve_back_and_answers_waiting_clients(service):
    scenario_id, before, solver = start_endless(service)
    with service.client.stream("GET", f"/results/{scenario_id}/events") as stream:
        for program in (*service.workers, service.api):
            assert program.end(signal.SIGTERM) == 0
        assert "event: end" not in stream.read().decode()
    assert not solver.is_running()
    database = Database(service.settings.database)
    with database.read() as connection:
        query = text("SELECT status, lost_attempts FROM results WHERE id = :id")
        assert connection.execute(query, {"id": scenario_id}).one() == ("queued", 0)
    database.close()
    service.start()
    next_solver(service, scenario_id, 2)
    assert_nothing_lost(service, scenario_id, before)


def test_a_killed_api_loses_nothing_that_it_accepted(service):
    started = service.api.descendants()
    accepted = service.client.post("/scenarios", json=quick(), headers={"Idempotency-Key": "before the kill"}).json()
    service.api.end(signal.SIGKILL)
    wait_gone(*started)
    service.start()
    retried = service.client.post("/scenarios", json=quick(), headers={"Idempotency-Key": "before the kill"}).json()
    assert retried["id"] == accepted["id"]
    assert service.result(accepted["id"], wait=140)["outcome"] == "optimal"


def test_a_procedure_goes_on_when_every_part_is_killed_in_its_second_level(service, freeze_flags):
    (freeze_flags / "first_plan").touch()
    path = f"/procedures/{service.submit(quick_procedure(), '/procedures')}"
    eventually(lambda: service.get(path)["rows"][1]["steps"], "the second level's step")
    assert [row["status"] for row in service.get(path)["rows"]] == ["succeeded", "running", "queued"]
    for program in (*service.workers, service.api):
        program.destroy()
    service.start()
    procedure = service.get(path, wait=140)
    assert (procedure["status"], [row["steps"] for row in procedure["rows"]]) == (
        "succeeded",
        [[], [["open", "L1"]], []],
    )
    assert [service.result(row["result_id"])["attempts"] for row in procedure["rows"]] == [1, 2, 1]


def test_a_frozen_worker_loses_its_solve_and_drops_it_on_waking(distributed, tmp_path):
    (frozen,) = distributed.workers
    scenario_id, before, solver = start_endless(distributed)
    frozen.send(signal.SIGSTOP)
    other = Program(frozen.command, tmp_path / "other.log", distributed.environment)
    distributed.workers.append(other)
    try:
        other.start()
        successor = next_solver(distributed, scenario_id, 2)
        frozen.send(signal.SIGCONT)
        wait_gone(solver)
        assert distributed.solvers() == [successor]
        assert assert_nothing_lost(distributed, scenario_id, before)["attempts"] == 2
    finally:
        frozen.send(signal.SIGCONT)
        distributed.workers.pop().end()


def test_with_redis_down_a_solve_goes_on_and_a_new_scenario_is_stored_and_runs_when_it_is_back(
    distributed, start_frozen
):
    interrupted, solver = start_frozen(distributed)
    distributed.redis.destroy()
    solver.resume()
    assert_solved_once(distributed, interrupted)
    wait_gone(solver)

    scenario_id = distributed.submit(quick())
    assert "The broker does not answer." in distributed.client.get("/readyz").json()["detail"]
    distributed.redis.start()
    assert_solved_once(distributed, scenario_id)


def test_a_worker_takes_more_work_though_redis_would_take_no_acknowledgement(distributed, start_frozen):
    """A short crash does the same, if the worker's connection does not happen to notice it."""
    redis = distributed.redis.client
    interrupted, solver = start_frozen(distributed)
    usual = redis.config_get("maxclients")["maxclients"]
    redis.config_set("maxclients", 1)
    for client in redis.client_list():
        if client["cmd"] not in ("brpop", "client|list"):
            redis.client_kill_filter(_id=client["id"])
    try:
        solver.resume()
        assert_solved_once(distributed, interrupted)
        wait_gone(solver)
        time.sleep(1)  # Nothing shows that the task has been acknowledged.
    finally:
        redis.config_set("maxclients", usual)
    assert_solved_once(distributed, distributed.submit(quick()))


def test_a_message_lost_or_repeated_in_redis_changes_nothing(distributed):
    redis = distributed.redis.client
    distributed.workers[0].end()
    redis.flushall()
    scenario_id = distributed.submit(quick())
    (message,) = eventually(lambda: redis.lrange(QUEUE_NAME, 0, -1), "the message")
    redis.flushall()
    distributed.workers[0].start()
    eventually(lambda: distributed.result(scenario_id)["attempts"], "the solve to start with its message lost")
    redis.lpush(QUEUE_NAME, message, message)
    result = assert_solved_once(distributed, scenario_id)

    redis.lpush(QUEUE_NAME, message)
    eventually(lambda: not redis.exists(QUEUE_NAME), "every message to be consumed")
    assert distributed.result(scenario_id) == result


def test_a_solve_and_a_waiting_client_live_through_a_crash_of_postgres(distributed, start_frozen):
    scenario_id, solver = start_frozen(distributed)
    with ThreadPoolExecutor(1) as pool, distributed.client.stream("GET", f"/results/{scenario_id}/events") as stream:
        events = pool.submit(stream.read)
        try:
            distributed.postgres.destroy()
            solver.resume()
            wait_gone(solver)  # It has finished, and the worker alone holds its result.
            for reply in (distributed.client.post("/scenarios", json=quick()), distributed.client.get("/results")):
                assert (reply.status_code, reply.headers["retry-after"]) == (503, "5")
            assert "The database does not answer." in distributed.client.get("/readyz").json()["detail"]
            assert "stormswitch_database_up 0" in distributed.client.get("/metrics").text
            assert distributed.client.get("/healthz").status_code == 200
        finally:
            distributed.postgres.start()
        assert b"event: end" in events.result()
    assert_solved_once(distributed, scenario_id)


def test_the_embedded_queue_is_pruned_and_survives_being_emptied(embedded):
    queue = Database(embedded.settings.broker)

    def execute(statement):
        with queue.write() as connection:
            return connection.execute(text(statement)).all()

    (worker,) = embedded.api.descendants("worker")
    store = Database(embedded.settings.database)
    with store.write(), queue.write():  # so that it is not frozen with either file's lock in its hand
        worker.suspend()
        eventually(lambda: worker.status() == psutil.STATUS_STOPPED, "the worker to freeze")
    store.close()
    try:
        scenario_id = embedded.submit(quick())
        eventually(lambda: execute("DELETE FROM kombu_message WHERE visible RETURNING id"), "the message")
    finally:
        worker.resume()
    assert_solved_once(embedded, scenario_id)
    eventually(lambda: not execute("SELECT id FROM kombu_message"), "delivered messages to be deleted")
    queue.close()
