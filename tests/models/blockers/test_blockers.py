"""The case blockers, through the library."""

from itertools import pairwise

import pytest

import models
from models.blockers.settings import BlockerSettings
from models.bundled import find_bundled
from models.relaxation.settings import PostsolveSettings, Settings
from models.requests.scenario import resolve_scenario
from models.solver import solve_problem
from tests.support.brute_force import with_options
from tests.support.data import paper_grid, shared_data
from tests.support.grids import repeated_grid, small_grid
from tests.support.requests import quick, quick_secure
from tests.support.sitings import excess_a, least_by_count, meshed_grid, siting

PAPER = "epri21-quebec"
EVERY_CHANGE = BlockerSettings(report_every_s=0)


def figures(result, field):
    return [getattr(entry, field) for entry in result.blockers]


def codes(result):
    return {note.code: note.ids for note in result.warnings}


def test_the_papers_grid():
    result = models.solve(siting(PAPER, 6.6))
    assert figures(result, "count") == [0, 1, 2, 3]
    assert figures(result, "substations") == [[], ["S6"], ["S5", "S6"], ["S5", "S6", "S8"]]
    assert figures(result, "excess_a") == pytest.approx([1902.8, 1180.8, 563.1, 293.2], abs=0.06)
    assert figures(result, "lower_bound_a") == figures(result, "excess_a")
    assert (result.status, result.outcome, result.stop_reason, result.gap) == ("succeeded", "optimal", "gap", 0)
    assert (result.plan, result.verdict, result.baseline_cost) == (None, None, result.blockers[0].excess_a)
    last = result.iterations[-1]
    assert result.upper_bound == result.lower_bound == last.upper_bound == last.lower_bound


@pytest.mark.parametrize(
    ("name", "expected_a"),
    [
        ("uiuc150", [2834.3, 2507.8, 2264.7, 2109.4]),
        ("rts_gmlc_gic_east", [336.1, 261.9, 194.9, 158.1]),
        ("activsg200", [262.3, 173.0, 137.3, 102.1]),
    ],
)
def test_public_grids(name, expected_a):
    grid, _ = models.read_grid(shared_data(f"matpower/{name}.m"))
    result = models.solve(siting(grid, 9.1, max_blockers=3, gic_limit_a=75))
    assert figures(result, "excess_a") == pytest.approx(expected_a, abs=0.1)
    assert figures(result, "lower_bound_a") == figures(result, "excess_a")


@pytest.mark.parametrize("seed", range(12))
def test_each_count_equals_brute_force_and_has_no_idle_blocker(seed):
    grid = models.Grid(**meshed_grid(seed, 6))
    result = models.solve(siting(grid, max_blockers=7))
    assert figures(result, "excess_a") == pytest.approx(least_by_count(grid, 7), abs=1e-5)
    assert figures(result, "lower_bound_a") == figures(result, "excess_a")
    for entry in result.blockers:
        assert len(entry.substations) <= entry.count
        assert excess_a(grid, entry.substations) == pytest.approx(entry.excess_a, abs=1e-6)
        assert all(excess_a(grid, set(entry.substations) - {one}) > entry.excess_a for one in entry.substations)


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_transformers_excess_equals_brute_force(seed):
    grid = models.Grid(**meshed_grid(seed, 6))
    result = models.solve(siting(grid, max_blockers=4, blocker_objective="worst"))
    assert figures(result, "excess_a") == pytest.approx(least_by_count(grid, 4, total=max), abs=1e-5)
    assert figures(result, "lower_bound_a") == figures(result, "excess_a")


def test_the_best_three_for_the_sum_raise_the_worst_transformer_and_those_for_the_worst_lower_it():
    grid, _ = models.read_grid(shared_data("matpower/uiuc150.m"))
    by_sum, by_worst = (models.solve(siting(grid, 9.1, blocker_objective=each)) for each in ("sum", "worst"))
    assert by_worst.blockers[3].max_gic_a < by_sum.blockers[0].max_gic_a < by_sum.blockers[3].max_gic_a
    assert by_worst.lower_bound == by_worst.upper_bound == pytest.approx(by_worst.blockers[3].max_gic_a - 75)


def test_a_counts_set_need_not_contain_the_last():
    grid, _ = models.read_grid(shared_data("matpower/rts_gmlc_gic_east.m"))
    sets = figures(models.solve(siting(grid, 9.1, max_blockers=9)), "substations")
    assert any(not set(smaller) <= set(larger) for smaller, larger in pairwise(sets))


def test_the_figures_are_a_screens_and_the_voltage_is_that_across_a_very_large_resistance():
    result = models.solve(siting(PAPER, 6.6, max_blockers=2))
    entry, storm = result.blockers[2], {"storm": {"peak_v_per_km": 6.6}}
    screened = models.screen(PAPER, storm | {"blocked_substations": entry.substations}).transformers
    assert [unit.effective_gic_a for unit in result.transformers] == [unit.effective_gic_a for unit in screened]
    assert entry.max_gic_a == max(unit.effective_gic_a for unit in screened)
    assert entry.transformers_over_limit == sum(unit.over_limit for unit in screened)

    grid = paper_grid().model_dump()
    for each in grid["substations"]:
        each["grounding_ohm"] = 1e6 if each["id"] in entry.substations else each["grounding_ohm"]
    east, north = (
        models.screen(grid, {"field": {axis: 6.6}}).substations for axis in ("east_v_per_km", "north_v_per_km")
    )
    volts = [
        1e6 * abs(complex(e.ground_a, n.ground_a))
        for e, n in zip(east, north, strict=True)
        if e.id in entry.substations
    ]
    assert entry.neutral_v_by_substation == pytest.approx(volts, rel=1e-4)
    assert figures(result, "neutral_v")[::2] == [0, max(entry.neutral_v_by_substation)]


def test_a_raised_transformer_is_named_with_the_blocker_that_raises_it():
    grid = models.Grid(**meshed_grid(4, 20))
    entry = models.solve(siting(grid, max_blockers=5)).blockers[5]

    def currents_a(blocked):
        screened = models.screen(grid, {"storm": {"peak_v_per_km": 8}, "blocked_substations": list(blocked)})
        return {unit.id: unit.effective_gic_a for unit in screened.transformers}

    before, after = currents_a([]), currents_a(entry.substations)
    without = {one: currents_a(set(entry.substations) - {one}) for one in entry.substations}
    assert {unit.id for unit in entry.raised} == {unit for unit in before if after[unit] >= before[unit] + 1}
    assert len({unit.raised_by for unit in entry.raised}) > 1
    assert all(unit.raised_by == min(without, key=lambda one: without[one][unit.id]) for unit in entry.raised)


def test_only_candidates_are_blocked_and_those_that_can_do_nothing_are_named():
    candidates = ["S2", "S4", "S7", "S8", "S5"]
    result = models.solve(siting(PAPER, blocker_candidates=candidates) | {"blocked_substations": ["S5"]})
    expected = least_by_count(paper_grid().with_blockers(["S5"]), 3, candidates)
    assert figures(result, "excess_a") == pytest.approx(expected)
    assert codes(result)["idle_candidates"] == ["S7", "S5"]


def test_outages_and_the_limit_apply():
    request = siting(PAPER, gic_limit_a=150, max_blockers=1) | {"out_of_service": {"branches": ["L2", "T8"]}}
    grid = paper_grid().with_service(["L2", "T8"], [], in_service=False)
    least_a = min(excess_a(grid, [each.id], limit_a=150) for each in grid.substations)
    assert models.solve(request).upper_bound == pytest.approx(least_a)


@pytest.mark.parametrize(
    ("asked", "warning"),
    [
        (siting(PAPER, max_blockers=0), None),
        (siting(PAPER, 0), None),
        (siting(PAPER, gic_limit_a=1e6), None),
        (siting(PAPER, blocker_candidates=[]), "idle_candidates"),
        (siting(small_grid()) | {"out_of_service": {"branches": ["L1"]}}, "no_current"),
        (siting(small_grid()) | {"out_of_service": {"branches": ["T1", "T2"]}}, None),
    ],
)
def test_with_nothing_to_gain_nothing_is_blocked(asked, warning):
    result = models.solve(asked)
    assert (result.outcome, result.gap, len(result.iterations)) == ("optimal", 0, 1)
    assert not any(figures(result, "substations"))
    assert warning is None or warning in codes(result)


def test_near_short_circuits_between_earths_give_sets_but_no_proof():
    grid = meshed_grid(0, 8, lambda _, usual: usual * 1e-6)
    result = models.solve(siting(grid, max_blockers=1))
    assert (result.status, result.stop_reason, result.lower_bound) == ("succeeded", "no_progress", 0)
    assert result.upper_bound == pytest.approx(excess_a(models.Grid(**grid), result.blockers[1].substations))
    assert "no_proof" in codes(result)


@pytest.mark.parametrize(
    ("asked", "pointer", "words"),
    [
        (siting(PAPER, blocker_candidates=["S6", "S66"]), "/options/blocker_candidates/1", "is not a substation"),
        (siting(PAPER, max_blockers=-1), "/options/max_blockers", "0"),
        (siting(PAPER, max_blockers=101), "/options/max_blockers", "100"),
        (siting(PAPER, max_blockers=1.5), "/options/max_blockers", "whole"),
    ],
)
def test_bad_options_are_refused(asked, pointer, words):
    with pytest.raises(models.InvalidInputError) as refusal:
        models.solve(asked)
    assert [(fault.pointer, words in fault.detail) for fault in refusal.value.faults] == [(pointer, True)]


def test_too_large_a_grid_needs_a_list_of_candidates():
    grid = repeated_grid(14_000)
    with pytest.raises(models.InvalidInputError, match="List at most that many"):
        resolve_scenario(siting(grid), find_bundled)
    placed = []
    result = models.solve(
        siting(grid, blocker_candidates=["S6.7"]),
        on_progress=lambda snapshot: placed.extend(snapshot.blockers[1].substations),
        should_stop=lambda: bool(placed),  # or it would go on to the power flow
    )
    assert result.blockers[1].substations == ["S6.7"]


def test_the_storm_is_checked_with_and_without_the_blockers_unless_the_time_runs_out():
    problem = resolve_scenario(siting(quick_secure()["grid"], max_blockers=1), find_bundled).problem
    result = solve_problem(problem)
    assert (result.storm_check_before.rides_through, result.storm_check.rides_through) == (False, True)
    no_time = Settings(postsolve=PostsolveSettings(min_check_s=0))
    hurried = solve_problem(with_options(problem, time_limit_s=1e-9), settings=no_time)
    assert (hurried.status, hurried.storm_check, "check_skipped" in codes(hurried)) == ("succeeded", None, True)


def test_another_case_says_that_it_places_none_and_there_is_no_pyomo_model():
    problem = resolve_scenario(quick() | {"options": {"max_blockers": 2}}, find_bundled).problem
    assert [note.code for note in problem.notes] == ["blockers_not_placed"]
    with pytest.raises(models.InvalidInputError, match="no Pyomo model"):
        models.build_model(siting(PAPER))


@pytest.fixture(scope="module")
def searched():
    """A problem, each snapshot of its solve, and its result."""
    problem, snapshots = resolve_scenario(siting(meshed_grid(1, 40), max_blockers=5), find_bundled).problem, []
    return problem, snapshots, solve_problem(problem, on_progress=snapshots.append, blocker_settings=EVERY_CHANGE)


def test_every_snapshot_holds_and_the_bounds_only_close(searched):
    _, snapshots, result = searched
    assert (result.outcome, len(snapshots) > 10) == ("optimal", True)
    assert [iteration.number for iteration in result.iterations] == list(range(1, len(snapshots) + 1))
    for earlier, later in pairwise(snapshots):
        for was, now, best in zip(earlier.blockers, later.blockers, result.blockers, strict=True):
            assert was.lower_bound_a <= now.lower_bound_a <= best.excess_a <= now.excess_a <= was.excess_a


def test_a_resumed_solve_goes_on_from_its_sets_and_bounds(searched):
    problem, snapshots, result = searched
    stored, later = models.Result.model_validate_json(snapshots[-4].model_dump_json()), []
    resumed = solve_problem(problem, resume=stored, on_progress=later.append, blocker_settings=EVERY_CHANGE)
    assert resumed.blockers == result.blockers
    assert resumed.iterations[: len(stored.iterations)] == stored.iterations
    for was, now in zip(stored.blockers, later[0].blockers, strict=True):
        assert was.lower_bound_a <= now.lower_bound_a <= now.excess_a <= was.excess_a

    cancelled = solve_problem(problem, resume=stored, should_stop=lambda: True)
    assert (cancelled.status, cancelled.blockers) == ("cancelled", stored.blockers)


def test_the_easy_counts_are_proven_while_the_hard_ones_are_still_searched():
    problem, proven = resolve_scenario(siting(meshed_grid(1, 90), max_blockers=30), find_bundled).problem, []
    result = solve_problem(
        problem,
        on_progress=lambda snapshot: proven.append(snapshot.blockers[2].lower_bound_a == snapshot.blockers[2].excess_a),
        should_stop=lambda: any(proven),
        blocker_settings=BlockerSettings(report_every_s=0.05, greedy_first_entries=0),
    )
    assert (result.status, result.gap > 0) == ("cancelled", True)


def test_a_cancel_and_a_time_limit_keep_the_sets_with_a_true_gap():
    grid, seen = meshed_grid(1, 90), []
    cancelled = models.solve(siting(grid, max_blockers=20), on_progress=seen.append, should_stop=lambda: bool(seen))
    problem = resolve_scenario(siting(grid, max_blockers=20, time_limit_s=1e-3), find_bundled).problem
    # Greedy choice, which may overrun the limit, then ends by its own count on a machine of any speed.
    hurried = solve_problem(problem, blocker_settings=BlockerSettings(greedy_overrun_s=600))
    assert (cancelled.status, cancelled.outcome, cancelled.stop_reason) == ("cancelled",) * 3
    assert (hurried.status, hurried.outcome, hurried.stop_reason) == ("succeeded", "time_limit", "time_limit")
    for result in (cancelled, hurried):
        assert result.lower_bound < result.upper_bound < result.baseline_cost
        assert result.gap == pytest.approx(1 - result.lower_bound / result.upper_bound)
