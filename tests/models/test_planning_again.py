"""A plan that goes on from an earlier one, and from readings."""

import json

import pytest

import models
from models.assessment.assessor import assess
from models.bundled import find_bundled
from models.requests.after import going_on_from
from models.requests.assessment import Subject
from models.requests.scenario import Resolver, resolve_scenario
from models.requests.study import expand_study
from tests.support.grids import generator, line, random_grid, small_grid

STORM = {"peak_v_per_km": 1}
OPTIONS = {"vertex_step_deg": 90, "outages": "none"}
NO_ACTION = OPTIONS | {"max_steps": 0, "max_generator_moves": 0}
WHOLE = {"steps_done": "all"}


def grid():
    """A doubled ring with a capacitor bank, and a line and a generator that are out."""
    grid = random_grid(0)
    grid["lines"] += [line("L4", "1", "2"), line("L5", "2", "3"), line("L6", "3", "1", in_service=False)]
    load_mw = sum(bus.get("pd_mw", 0) for bus in grid["buses"])
    for unit in grid["generators"]:
        unit |= {"output_mw": load_mw / 2, "voltage_pu": 1.03, "pmax_mw": 600.0, "qmax_mvar": 200.0}
    grid["generators"].append(generator("G3", "6", pmin_mw=20.0, pmax_mw=100.0, in_service=False))
    return grid | {
        "shunts": [{"id": "C1", "bus": "6", "mvar": 0, "min_mvar": 0, "max_mvar": 60, "steps_mvar": [0, 20, 40, 60]}]
    }


def evaluated(plan, earlier=None, **request):
    request = {"storm": STORM, "case": "evaluate", "plan": plan, "options": OPTIONS} | request
    return models.solve(request, earlier=earlier, threads=1)


def again(earlier, after=WHOLE, **request):
    return models.solve({"after": after, "storm": STORM, "options": NO_ACTION} | request, earlier=earlier, threads=1)


def resolved(earlier, after=WHOLE, **request):
    data, find_result = going_on_from({"after": after, "storm": STORM} | request, earlier)
    return resolve_scenario(data, find_bundled, find_result=find_result)


@pytest.fixture(scope="module")
def first():
    """It has every kind of action but a stop."""
    generators = [
        {"id": "G1", "dispatch_mw": 260, "voltage_pu": 1.04},
        {"id": "G3", "dispatch_mw": 30, "voltage_pu": 1.03},
    ]
    plan = {"open_branches": ["L1"], "close_branches": ["L6"], "shunts": [{"id": "C1", "mvar": 20}]}
    result = evaluated(plan | {"generators": generators}, grid=grid())
    assert result.verdict != "do_not_carry_out", result.verdict_reasons
    return result


@pytest.fixture(scope="module")
def second(first):
    plan = {"open_branches": ["T2"], "shunts": [{"id": "C1", "mvar": 40}], "generators": [{"id": "G2", "on": False}]}
    result = evaluated(plan, first, after=WHOLE)
    assert result.verdict != "do_not_carry_out", result.verdict_reasons
    return result


def way_back(result):
    return [(step.action, step.id, step.to_mvar) for step in result.way_back.steps]


def end_of_the_way_back(result):
    """Each running generator's output and schedule."""
    units = {unit.id: (unit.dispatch_mw, unit.voltage_pu) for unit in result.plan.generators if unit.on}
    for step in result.way_back.steps:
        units |= {move.id: (move.to_mw, move.to_voltage_pu) for move in step.redispatch}
        assert step.action != "stop" or units.pop(step.id)[0] == 0
    return units | {move.id: (move.to_mw, move.to_voltage_pu) for move in result.way_back.final_redispatch}


def assert_same_state(state, other):
    for figure in ("max_loading", "min_voltage_pu", "max_voltage_pu"):
        assert getattr(state, figure) == pytest.approx(getattr(other, figure), abs=1e-5)


def assert_ends_at_the_base_case_of(earlier, result):
    present = {
        each.id: (each.present_mw, each.present_voltage_pu)
        for each in earlier.plan.generators
        if each.present_voltage_pu
    }
    end = end_of_the_way_back(result)
    assert end.keys() == present.keys()
    for name, (mw, pu) in present.items():
        assert end[name] == (pytest.approx(mw, abs=1), pytest.approx(pu))


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4])
def test_it_starts_where_the_runbook_stood_and_goes_back_to_the_first_base_case(first, count):
    result = again(first, {"steps_done": count, "final_orders_done": False})
    assert_same_state(result.today, first.switching[count - 1].after if count else first.today)
    assert way_back(result) == way_back(first)[4 - count :]
    assert all(step.before and step.after for step in result.way_back.steps)
    assert_ends_at_the_base_case_of(first, result)
    assert result.verdict == "no_action", result.verdict_reasons


def test_a_chain_goes_back_through_each_plan(first, second):
    result = again(json.loads(second.model_dump_json()))
    assert_same_state(result.today, second.final_state)
    assert way_back(result) == way_back(second)
    assert way_back(result)[:3] == [("close", "T2", None), ("start", "G2", None), ("set_shunt", "C1", 20)]
    assert way_back(result)[3:] == way_back(first)
    assert_ends_at_the_base_case_of(first, result)


def test_a_plan_of_orders_alone_is_done_only_if_that_is_said():
    orders = evaluated({"generators": [{"id": "G1", "voltage_pu": 1.045}]}, grid=grid())
    afters = {"steps_done": 0}, WHOLE, {"steps_done": 0, "final_orders_done": True}
    assert [resolved(orders, after).problem.grid.generators[0].voltage_pu for after in afters] == [1.03, 1.045, 1.045]


def test_the_last_step_brings_the_final_orders_with_it(first):
    assert resolved(first, {"steps_done": 4}).problem.grid == resolved(first).problem.grid


def test_readings_go_over_what_the_plan_left_and_only_its_orders_are_undone(first):
    point = {
        "generators": [{"id": "G1", "voltage_pu": 1.035}, {"id": "G2", "voltage_pu": 1.025}],
        "shunts": [{"id": "C1", "mvar": 40}],
    }
    result = again(first, operating_point=point)
    assert [unit.present_voltage_pu for unit in result.plan.generators] == [1.035, 1.025, 1.03]
    assert [pu for _, pu in end_of_the_way_back(result).values()] == [1.03, 1.025]
    assert [(step.from_mvar, step.to_mvar) for step in result.way_back.steps if step.id == "C1"] == [(40, 0)]


def test_the_way_back_is_to_the_first_base_case_at_todays_load(first):
    lighter = models.solve({"grid": grid(), "storm": STORM, "options": NO_ACTION, "load_scale": 0.8})
    assert_ends_at_the_base_case_of(lighter, again(first, load_scale=0.8))


def test_the_load_outages_and_blockers_carry_over_and_no_reading_is_scaled():
    request = {"load_scale": 0.5, "out_of_service": {"branches": ["L5"]}, "blocked_substations": ["S1"]}
    earlier = models.solve({"grid": grid(), "storm": STORM, "options": NO_ACTION} | request)
    today = resolved(earlier, operating_point={"buses": [{"id": "2", "pd_mw": 77}]}).problem.grid
    assert (today.buses[1].pd_mw, today.buses[5].pd_mw) == (77, 0.5 * grid()["buses"][5]["pd_mw"])
    assert (today.lines[4].in_service, today.substations[0].grounding_ohm) == (False, None)


def test_what_has_failed_since_is_out_and_is_not_restored(first):
    result = again(first, out_of_service={"branches": ["L1", "L6"]})
    assert {name for _, name, _ in way_back(result)} == {"G3", "C1"}
    assert not resolved(first, out_of_service={"branches": ["L6"]}).problem.grid.lines[5].in_service


def test_a_request_may_still_offer_what_an_earlier_plan_returned():
    offer = {"out_of_service": {"branches": ["L5"]}, "available": {"branches": ["L5"]}}
    problem = resolved(evaluated({"close_branches": ["L5"]}, grid=grid(), **offer), **offer).problem
    assert (problem.grid.lines[4].in_service, problem.available.branches) == (True, [])


@pytest.mark.parametrize(
    ("plan", "undoes"),
    [
        ({"shunts": [{"id": "C1", "mvar": 0}]}, True),
        ({"shunts": [{"id": "C1", "mvar": 40}]}, False),
        ({"open_branches": ["L6"]}, True),
        ({"close_branches": ["L1"]}, True),
    ],
)
def test_keep_steps_forbids_undoing_one(first, plan, undoes):
    assert evaluated(plan, first, after=WHOLE).verdict != "do_not_carry_out"
    kept = evaluated(plan, first, after=WHOLE | {"keep_steps": True})
    assert (kept.verdict == "do_not_carry_out", "keep_steps" in kept.verdict_reasons[0]) == (undoes, undoes)


def test_schedules_do_not_creep():
    weak = grid()
    for bus in weak["buses"]:
        bus["vmin_pu"] = 1.0
    request = {"storm": {"peak_v_per_km": 30}, "options": OPTIONS | {"max_steps": 0, "max_voltage_change_pu": 0.005}}
    for unit in weak["generators"]:
        unit["qmax_mvar"] = 5000.0
    raised = models.solve(request | {"grid": weak})
    assert [unit.voltage_pu for unit in raised.plan.generators] == [1.035, 1.035]
    assert [unit.voltage_pu for unit in again(raised, **request).plan.generators] == [1.035, 1.035]


def two_lines(**line_data):
    """G1 sends 250 MW over two lines to a load of 400 MW, at which G2 gives the rest."""
    grid = small_grid()
    grid["generators"] = [
        generator("G1", "1", output_mw=250.0, voltage_pu=1.03),
        generator("G2", "4", output_mw=150.5, voltage_pu=1.03),
    ]
    return grid | {"lines": [each | line_data for each in grid["lines"]]}


def test_plans_that_follow_one_another_share_the_margin_after_a_contingency():
    """Either line alone is overloaded already, and may carry 4 MVA more."""
    request = {"options": OPTIONS | {"outages": "n-1"}, "contingencies": [{"id": "L2", "branches": ["L2"]}]}

    def raised(mw):
        return {"generators": [{"id": "G1", "dispatch_mw": 250 + mw}, {"id": "G2", "dispatch_mw": 150.5 - mw}]}

    once = evaluated(raised(3), grid=two_lines(rating_mva=200.0), **request)
    twice = evaluated(raised(6), once, after=WHOLE, **request)
    assert once.verdict != "do_not_carry_out"
    assert (twice.verdict, [each.id for each in twice.contingencies]) == ("do_not_carry_out", ["L2"])


def test_what_is_done_and_breaks_a_limit_at_todays_load_calls_for_a_review():
    opened = evaluated({"open_branches": ["L2"]}, grid=two_lines(rating_mva=270.0))
    assert again(opened).verdict == "no_action"
    result = again(opened, load_scale=1.3)
    assert (result.verdict, "done already breaks a rule" in result.verdict_reasons[0]) == ("review", True)
    assert way_back(result) == [("close", "L2", None)]


def test_the_search_leaves_a_kept_step_alone():
    """Without L1 there is no GIC."""
    out = {"grid": two_lines(), "out_of_service": {"branches": ["L1"]}}
    closed, request = evaluated({"close_branches": ["L1"]}, **out), {"options": OPTIONS | {"gic_limit_a": 1}}
    assert again(closed, **request).plan.open_branches == ["L1"]
    assert "L1" not in again(closed, WHOLE | {"keep_steps": True}, **request).plan.open_branches


def test_what_the_operator_absorbs_for_an_earlier_plan_stays_absorbed():
    high = two_lines() | {"shunts": [{"id": "C1", "bus": "3", "mvar": 0, "min_mvar": 0, "max_mvar": 100}]}
    high["buses"][2]["vmax_pu"] = 1.032
    allowance = {"reactive_allowance_mvar": 100}
    earlier = evaluated({"shunts": [{"id": "C1", "mvar": 100}]}, grid=high, options=OPTIONS | allowance)
    result = again(earlier, options=NO_ACTION | allowance)
    assert result.today.unbalanced[0].mvar == pytest.approx(earlier.final_state.unbalanced[0].mvar, abs=0.01)
    assert result.verdict == "no_action", result.verdict_reasons
    problem = resolved(earlier, options=NO_ACTION | allowance).problem
    (unaided,) = assess(Subject.of_result(problem, None, result))
    assert (unaided.verdict, unaided.first_violation.bus) == ("outside_limits", "3")


def test_an_assumed_operating_point_stays_assumed_until_it_is_read():
    blank = grid()
    for unit in blank["generators"]:
        unit |= {"output_mw": None, "voltage_pu": None}
    earlier = again(models.solve({"grid": blank, "storm": STORM, "options": NO_ACTION}))
    assert again(earlier).verdict == "review"
    read = [{name: unit[name] for name in ("id", "output_mw", "voltage_pu")} for unit in grid()["generators"][:2]]
    assert again(earlier, operating_point={"generators": read}).verdict == "no_action"


def test_a_resolved_scenario_needs_the_earlier_result_no_more(second):
    own = resolved(second, operating_point={"generators": [{"id": "G1", "output_mw": 400}]})
    sent_again = resolve_scenario(own.scenario.model_dump(mode="json"), find_bundled)
    assert (sent_again.problem.grid, sent_again.problem.done) == (own.problem.grid, own.problem.done)


def test_done_and_after_make_one_way_back():
    earlier = evaluated({"open_branches": ["L2"]}, grid=grid(), done={"branches": ["L1"]})
    result = again(earlier, done={"branches": ["T3"]})
    assert [name for _, name, _ in way_back(result)] == ["T3", "L2", "L1"]


def test_monitors_are_fitted_after_the_steps(first):
    today = resolved(first).problem.grid
    screened = models.screen(today, {"field": {"east_v_per_km": 2}})
    measured = [{"substation": each.id, "neutral_a": each.ground_a} for each in screened.substations]
    assert resolved(first, storm={"measured": measured}).problem.storm.peak_v_per_km == pytest.approx(3)
    assert models.estimate(
        grid(), {"measured": measured, "after": WHOLE}, earlier=first
    ).east_v_per_km == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "request_", "words"),
    [
        ({"status": "running"}, {}, "/after/result_id: The earlier result is still running"),
        ({"status": "failed", "plan": None}, {}, "no plan"),
        ({}, {"after": {"steps_done": 5}}, "/after/steps_done: after.steps_done is 5, and the earlier plan has 4"),
        ({}, {"after": {"steps_done": -1}}, "/after/steps_done"),
        ({}, {"after": {"steps_done": "most"}}, '"all"'),
        ({}, {"after": {"steps_done": 1, "final_orders_done": True}}, "follow step 4"),
        ({}, {"grid_id": "epri21-quebec"}, "another grid"),
        ({}, {"operating_point": {"generators": [{"id": "G9"}]}}, "/operating_point/generators/0/id"),
        ({}, {"operating_point": {"buses": [{"id": "2"}, {"id": "2"}]}}, "repeated"),
        ({}, {"operating_point": {"shunts": [{"id": "C1", "mvar": 99}]}}, "from 0 to 60"),
    ],
)
def test_what_cannot_be_gone_on_from_is_refused(first, changes, request_, words):
    with pytest.raises(models.InvalidInputError) as caught:
        resolved(first.model_copy(update=changes), **request_)
    assert words in str(caught.value)


def test_the_operators_limits_stay_unless_they_are_given_anew():
    listed = [{"id": "both", "branches": ["L2", "L5"]}]
    options = {"vertex_step_deg": 90, "max_steps": 0, "keep_closed": ["L1", "L4"], "emergency_rating_factor": 1.2}
    request = {"grid": grid(), "storm": STORM, "options": options, "contingencies": listed}
    earlier = models.solve(request | {"available": {"branches": ["L6"], "generators": ["G3"]}}, threads=1)

    kept = resolved(earlier, out_of_service={"branches": ["L4"], "generators": ["G3"]}).scenario
    assert (kept.options.keep_closed, kept.options.emergency_rating_factor, kept.options.max_steps) == (["L1"], 1.2, 10)
    assert (kept.available.branches, kept.available.generators) == (["L6"], [])
    assert [each.id for each in kept.contingencies] == ["both"]

    anew = resolved(earlier, options={"keep_closed": []}, contingencies="all", available={})
    assert (anew.scenario.options.keep_closed, anew.scenario.contingencies) == ([], "all")
    assert anew.scenario.available.branches == []
    assert "options_dropped" in {note.code for note in anew.problem.notes}


def test_contingencies_that_are_given_anew_are_not_dropped_by_an_earlier_none(first):
    assert resolved(first).problem.options.outages == "none"
    assert resolved(first, contingencies=[{"id": "one", "branches": ["L2"]}]).problem.options.outages != "none"


def test_a_study_counts_the_buses_of_a_grid_that_comes_through_after(first, monkeypatch):
    monkeypatch.setattr("models.requests.study.MAX_STUDY_BUSES", len(grid()["buses"]))
    base, find_result = going_on_from({"after": WHOLE, "storm": STORM}, first)
    study = {"base": base, "sweep": [{"pointer": "/load_scale", "values": [0.9, 1]}]}
    with pytest.raises(models.InvalidInputError, match="buses together"):
        expand_study(study, Resolver(find_bundled, find_result=find_result))
