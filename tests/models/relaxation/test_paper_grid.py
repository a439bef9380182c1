"""The paper's grid, against costs that two other programs computed."""

from functools import cache

import pytest

from models import solve

ROBUST_PLAN = "L2 L8 T12 T13"
# A cost is promised to 0.02%, and a search to its gap tolerance.
ACCURACY, GAP = 2e-4, 1e-3


@cache
def solved(case, level="severe", opened=None, **options):
    storm = {"level": level} if level else {"peak_v_per_km": 0}
    request = {"grid_id": "epri21-quebec", "storm": storm, "case": case, "options": {"ac_check": False} | options}
    result = solve(request | ({} if opened is None else {"plan": {"open_branches": opened.split()}}))
    assert (result.status, result.outcome) == ("succeeded", "optimal")
    return result


def assert_proven_at(result, cost, opened):
    assert result.upper_bound == pytest.approx(cost, rel=GAP)
    assert result.upper_bound * (1 - GAP) <= result.lower_bound <= cost * (1 + 2e-5)
    assert result.plan.open_branches == opened.split()
    assert all(unit.on for unit in result.plan.generators)


@pytest.mark.parametrize(
    ("opened", "cost", "on_half_disc"),
    [
        ("", 1_283_172, 1_283_495),
        (ROBUST_PLAN, 1_022_926, 1_023_079),
        ("L2 T6 T7", 1_048_441, 1_048_661),
        ("L2 L8 T2 T4 T5 T7 T12 T13", 1_150_016, 1_150_184),
    ],
)
def test_given_plans(opened, cost, on_half_disc):
    result = solved("evaluate", opened=opened)
    assert result.upper_bound == pytest.approx(cost, rel=ACCURACY)
    # The two columns differ by less than a cost's accuracy, so it is their difference that tests the second.
    assert result.half_disc_upper_bound - result.upper_bound == pytest.approx(on_half_disc - cost, abs=10)
    assert result.baseline_cost == pytest.approx(1_283_172, rel=ACCURACY)
    assert result.gap <= 1e-4


def test_the_worst_distribution_has_the_storms_mean_and_the_plans_cost():
    result = solved("evaluate", opened=ROBUST_PLAN)
    by_bearing = {round(vertex.bearing_deg): vertex.probability for vertex in result.worst_case}
    assert set(by_bearing) == {62, 64, 326}
    assert by_bearing[326] == pytest.approx(0.29, abs=0.005)

    def expected(field):
        return sum(vertex.probability * getattr(vertex, field) for vertex in result.worst_case)

    assert (expected("east_v_per_km"), expected("north_v_per_km")) == pytest.approx((3.1, 3.7))
    assert result.cost.generation + expected("recourse_cost") == pytest.approx(result.upper_bound)
    assert len(result.cost_by_direction) == 91


@pytest.mark.parametrize(
    ("level", "opened", "options", "cost"),
    [
        ("severe", ROBUST_PLAN, {"vertex_step_deg": 20}, 1_015_796),
        ("severe", ROBUST_PLAN, {"vertex_step_deg": 60}, 964_385),
        ("extreme", ROBUST_PLAN, {}, 1_308_013),
        ("extreme", ROBUST_PLAN, {"ramp_fraction": 0}, 1_375_530),
        ("strong", "L2 L8 T6 T7 T12 T13", {}, 1_457_069),
    ],
)
def test_the_best_plans_under_other_options(level, opened, options, cost):
    assert solved("evaluate", level, opened, **options).upper_bound == pytest.approx(cost, rel=ACCURACY)


@pytest.mark.parametrize(
    ("level", "options", "cost"),
    [
        ("severe", {}, 1_283_172),
        ("extreme", {}, 1_779_828),
        ("strong", {}, 2_115_450),
        ("severe", {"relaxation": "lossless"}, 320_731),
        ("extreme", {"relaxation": "lossless"}, 589_455),
        ("strong", {"relaxation": "lossless"}, 910_848),
        ("severe", {"gic_limit_a": 75}, 2_385_735),
        (None, {"ramp_fraction": 0}, 403_828),
    ],
)
def test_no_switching(level, options, cost):
    result = solved("no_switching", level, **options)
    assert result.upper_bound == pytest.approx(cost, rel=ACCURACY)
    assert (result.baseline_cost, result.switching) == (result.upper_bound, [])


@pytest.mark.parametrize(
    ("level", "options", "cost", "opened"),
    [
        ("severe", {}, 1_022_926, ROBUST_PLAN),
        ("severe", {"gic_limit_a": 75}, 1_337_554, "L2 L8 T6 T7 T12 T13"),
    ],
)
def test_robust(level, options, cost, opened):
    assert_proven_at(solved("robust", level, **options), cost, opened)


def test_each_worth_is_a_separate_evaluation_without_that_step():
    result = solved("robust", "severe")
    assert len(result.switching) == 4
    for step in result.switching:
        without = solved("evaluate", opened=" ".join(each for each in ROBUST_PLAN.split() if each != step.id))
        assert step.worth == pytest.approx(without.upper_bound - result.upper_bound, abs=10)
        assert step.worth > 1000


def test_a_steps_worth_keeps_the_setpoints_that_the_request_fixes():
    units = [{"id": unit.id, "setpoint_mw": 0.9 * unit.setpoint_mw} for unit in solved("robust").plan.generators]
    options = {"ac_check": False, "vertex_step_deg": 30}
    request = {"grid_id": "epri21-quebec", "storm": {"level": "severe"}, "case": "evaluate", "options": options}
    planned, without = (solve(request | {"plan": {"open_branches": ids, "generators": units}}) for ids in (["L2"], []))
    added = without.upper_bound - planned.upper_bound
    assert planned.switching[0].worth == pytest.approx(added, abs=ACCURACY * without.upper_bound)


@pytest.mark.parametrize(("level", "cost"), [("severe", 617_108), ("extreme", 675_323), ("strong", 907_842)])
def test_mean(level, cost):
    result = solved("mean", level)
    assert_proven_at(result, cost, "L2 T6 T7")
    assert result.half_disc_upper_bound is None


@pytest.mark.parametrize(
    ("ramp", "cost", "in_the_paper"),
    [
        (0, 386_390, 386_091),
        (0.05, 351_448, 351_066),
        (0.1, 320_731, 320_363),
        (0.15, 294_240, 294_022),
        (0.2, 271_974, 271_696),
    ],
)
def test_lossless_mean_follows_the_paper_and_opens_nothing(ramp, cost, in_the_paper):
    result = solved("mean", relaxation="lossless", ramp_fraction=ramp)
    assert_proven_at(result, cost, "")
    assert result.upper_bound == pytest.approx(in_the_paper, rel=0.003)
