import json
import signal

import pytest

from tests.support.processes import eventually, is_alive, wait_gone
from tests.support.requests import endless, quick, quick_secure, severe, sweep


def streamed_events(service, scenario_id):
    with service.client.stream("GET", f"/results/{scenario_id}/events") as stream:
        return [json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: ")]


def test_the_severe_storm_gets_its_proven_plan_which_reads_the_same_after_a_restart(service):
    scenario_id = service.submit(severe(options={"ramp_fraction": 0.1}))
    *streamed, end = streamed_events(service, scenario_id)
    result = service.result(scenario_id)

    assert (result["status"], result["outcome"], result["attempts"]) == ("succeeded", "optimal", 1)
    assert result["upper_bound"] == pytest.approx(1_022_926, rel=0.001)
    assert 0.999 * result["upper_bound"] <= result["lower_bound"] <= result["upper_bound"]
    assert sum(vertex["probability"] for vertex in result["worst_case"]) == pytest.approx(1)
    assert (streamed, end["upper_bound"]) == (result["iterations"], result["upper_bound"])

    def logged():
        return {entry["message"] for entry in service.log_entries() if entry.get("scenario_id") == scenario_id}

    eventually(lambda: logged() >= {"Scenario queued", "Solve started", "Solve ended", "Request"}, "its log lines")

    paths = [f"/results/{scenario_id}{part}" for part in ("", "/report", "/runbook", "/case.m")]
    texts = [service.client.get(path).raise_for_status().text for path in paths]
    assert all(result["plan"]["open_branches"][0] in text for text in texts)

    started, own_workers = service.api.descendants(), service.api.descendants("worker")
    for server in set(service.fork_servers()) & set(started):
        server.suspend()  # so that it cannot end by its own doing
    assert service.api.end(signal.SIGTERM) == 0
    assert not any(map(is_alive, own_workers))
    wait_gone(*started)
    service.start()
    assert [service.client.get(path).text for path in paths] == texts


def test_a_killed_secure_solve_resumes_and_its_iterations_and_worst_case_are_stored(service, frozen_secure_solve):
    scenario_id, before, solver = frozen_secure_solve
    assert (before["case"], before["status"], before["verdict"]) == ("secure", "running", None)
    solver.kill()
    *streamed, end = streamed_events(service, scenario_id)
    result = service.result(scenario_id)

    assert (result["outcome"], result["attempts"], result["plan"]["open_branches"]) == ("converged", 2, ["L1"])
    assert end["verdict"] == result["verdict"] == "carry_out"
    assert [result[name]["rides_through"] for name in ("storm_check_before", "storm_check")] == [False, True]
    assert (result["lower_bound"], result["gap"]) == (None, None)
    assert sum(vertex["probability"] for vertex in result["worst_case"]) == pytest.approx(1)
    assert streamed == result["iterations"]
    assert streamed[: len(before["iterations"])] == before["iterations"]
    costs = [each["upper_bound"] for each in streamed]
    assert (costs[0], costs[-1]) == pytest.approx((result["baseline_cost"], result["upper_bound"]))
    assert max(costs[len(before["iterations"]) - 1 :]) <= before["upper_bound"] * (1 + 1e-6)


@pytest.mark.slow
def test_a_cancelled_secure_solve_has_a_verdict_and_a_runbook_even_if_it_is_deaf(service, frozen_secure_solve):
    scenario_id, before, solver = frozen_secure_solve
    result = service.cancel(scenario_id)
    assert (result["outcome"], result["verdict"], result["plan"]) == ("cancelled", "carry_out", before["plan"])
    assert "rides through" in result["verdict_reasons"][0]
    assert "L1" in service.client.get(f"/results/{scenario_id}/runbook").raise_for_status().text
    wait_gone(solver)


def test_a_study_is_secure_unless_it_says_otherwise(service):
    study_id = service.submit(sweep(quick_secure(), "/options/max_steps", [0, 1]), "/studies")
    rows = service.get(f"/studies/{study_id}", wait=140)["rows"]
    assert [(row["verdict"], row["open_branches"]) for row in rows] == [("not_enough", []), ("carry_out", ["L1"])]
    assert {service.result(row["scenario_id"])["case"] for row in rows} == {"secure"}


def test_a_cancel_stops_the_solver_and_keeps_its_plan_and_a_single_scenario_goes_before_a_study(service):
    running = service.submit(endless())
    eventually(lambda: service.result(running)["plan"], "a first plan")
    (solver,) = service.solvers()
    study_id = service.submit(sweep(quick(), "/grid/lines/1/rating_mva", [900]), "/studies")
    urgent = service.submit(quick())

    cancelled = service.cancel(running)
    assert (cancelled["status"], cancelled["outcome"]) == ("cancelled", "cancelled")
    assert cancelled["plan"] is not None
    assert cancelled["upper_bound"] >= 1_000_000
    wait_gone(solver)

    study = service.get(f"/studies/{study_id}", wait=140)
    assert (study["status"], [row["open_branches"] for row in study["rows"]]) == ("succeeded", [["L1"]])
    assert service.result(urgent)["finished_at"] < service.result(study["rows"][0]["scenario_id"])["started_at"]
    assert service.result(running) == cancelled


@pytest.mark.slow
def test_a_study_is_cancelled_even_if_its_solver_is_frozen(service):
    study_id = service.submit(sweep(endless(), "/load_scale", [1, 0.9]), "/studies")
    first = service.get(f"/studies/{study_id}")["rows"][0]["scenario_id"]
    eventually(lambda: service.result(first)["plan"], "a first plan")
    (solver,) = service.solvers()
    solver.suspend()
    study = service.client.post(f"/studies/{study_id}/cancel").json()
    assert [study["status"], *(row["status"] for row in study["rows"])] == ["cancelled"] * 3
    assert [row["upper_bound"] is not None for row in study["rows"]] == [True, False]
    wait_gone(solver)
