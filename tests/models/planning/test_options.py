"""What each option does to a secure plan. Every plan is replayed under the same options."""

import pytest

from models import assess, solve
from models.schema.faults import InvalidInputError
from tests.support.grids import small_grid
from tests.support.plans import warning
from tests.support.secure import confirmed, equipped, meshed_grid, on_lines, secure, solved, steps_of


def switching_only(grid=None, **options):
    return on_lines(grid, **{"max_generator_moves": 0} | options)


def test_the_plan_says_what_it_and_each_step_are_worth():
    result, one_step = confirmed(switching_only()), confirmed(switching_only(max_steps=1))
    assert (steps_of(result), steps_of(one_step)) == (["L1", "L5"], ["L1"])
    costs = [one_step.upper_bound, result.upper_bound]
    assert [step.cost_after for step in result.switching] == pytest.approx(costs, rel=1e-3)
    assert result.switching[1].worth == pytest.approx(costs[0] - costs[1], rel=0.01)
    assert result.ac_check.expected_cost == pytest.approx(result.upper_bound)
    assert result.outage_summary.count == result.outage_summary.solved_by_ac == 7 + 2


def test_ruled_out_names_the_rule_in_the_way_and_what_it_costs():
    result, one_step = solved(switching_only()), solved(switching_only(max_steps=1))
    named = {(*each.branches, each.rule, each.outage) for each in result.ruled_out}
    assert named >= {("L4", "outages", "L2")}
    (budget,) = (each for each in one_step.ruled_out if each.rule == "steps")
    assert (budget.branches, budget.detail) == (["L5"], "It needs max_steps of 2, and that is 1.")
    assert budget.saving == pytest.approx(one_step.upper_bound - result.upper_bound, rel=0.01)


@pytest.mark.parametrize("budget", ["max_steps", "max_open_branches"])
def test_with_nothing_allowed_the_plan_is_the_baseline(budget):
    result = confirmed(switching_only(**{budget: 0}), "no_action")
    assert result.upper_bound == result.baseline_cost == pytest.approx(solved(on_lines()).baseline_cost)


def test_a_plan_may_be_orders_alone_and_each_limit_on_them_binds():
    def ordered(**options):
        return confirmed(equipped(6, max_steps=0, outages="none", min_voltage_pu=0.975, **options), None)

    free, one, least = ordered(), ordered(max_generator_moves=1), ordered(max_voltage_change_pu=0.0019)
    assert (free.verdict, free.storm_check_before.rides_through) == ("carry_out", False)
    assert len(free.final_redispatch) > len(one.final_redispatch) == 1
    assert all(move.to_voltage_pu == move.from_voltage_pu for move in least.final_redispatch)


@pytest.mark.parametrize("options", [{"max_redispatch_mw": 0}, {"max_redispatch_mw": 10}, {"ramp_fraction": 0.02}])
def test_a_limit_on_outputs_binds_and_the_losses_of_a_step_do_not_forbid_it(options):
    def most_mw(result):
        return max(abs(unit.dispatch_mw - unit.present_mw) for unit in result.plan.generators)

    stronger = {"storm": {"peak_v_per_km": 6.6}}
    result = confirmed(on_lines(**options) | stronger, "not_enough")
    assert most_mw(result) < 12.1 < most_mw(solved(on_lines() | stronger))
    assert len(result.switching) == 2


def test_only_what_is_available_returns_and_what_is_kept_stays():
    request = equipped(10, seed=4, max_generator_moves=1)
    used = set(steps_of(solved(equipped(10, seed=4))))
    assert used >= {"T7", "G4", "C1", "L6"}
    request["options"] |= {"keep_fixed": ["C1"], "keep_closed": ["L6"]}
    result = confirmed(request | {"available": {}}, "not_enough")
    assert {"L8", "G4", "T7", "C1", "L6"}.isdisjoint(steps_of(result))
    assert {("close", "L8"), ("start", "G4")} <= {(each.action, each.id) for each in result.storm_check.would_help}


def test_with_no_contingencies_a_plant_stops_unless_it_must_run():
    options = {"outages": "none", "ramp_fraction": 0.5, "keep_closed": ["L1", "L2", "L3", "L4", "L5", "T3", "T4"]}
    grid = meshed_grid()
    for unit in grid["generators"]:
        unit["qmax_mvar"] = 500.0
    result = confirmed(secure(grid, **options))
    assert [step.action for step in result.switching] == ["stop", "open"]
    assert any("No contingency was checked" in reason for reason in result.verdict_reasons)
    assert confirmed(secure(grid, must_run=["G1", "G2"], **options), None).switching == []


def test_only_the_listed_contingencies_bind():
    listed = [{"id": "both", "branches": ["L3", "L2"]}, {"id": "plant", "generators": ["G1"], "branches": ["T1"]}]
    result = confirmed(switching_only() | {"contingencies": listed})
    assert result.outage_summary.count == 2
    assert steps_of(result) != steps_of(solved(switching_only()))


def test_an_island_needs_leave_and_then_calls_for_a_review():
    grid = meshed_grid()
    grid["lines"] = [each for each in grid["lines"] if each["id"] in ("L1", "L3")]
    assert confirmed(on_lines(grid, outages="none", ramp_fraction=1), "no_action")
    given = on_lines(grid, "evaluate", outages="none", allow_islands=True) | {"plan": {"open_branches": ["L1"]}}
    result = confirmed(given, "review")
    assert warning(result, "islands")


def test_max_loading_binds():
    result, free = confirmed(switching_only(max_loading=0.1), None), solved(switching_only())
    assert result.final_state.max_loading <= result.today.max_loading + 1e-4 < free.final_state.max_loading


def test_no_branch_opens_that_could_not_close_again():
    assert confirmed(switching_only(angle_limit_deg=0.01), "no_action").ruled_out[0].rule == "balance"


def test_a_branchs_own_emergency_rating_wins_over_the_factor():
    result = confirmed(switching_only(emergency_rating_factor=0.1), "no_action")
    assert {each.rule for each in result.ruled_out} <= {"outages", "storm"}
    grid = meshed_grid()
    for branch in grid["lines"] + grid["transformers"]:
        branch["emergency_rating_mva"] = 1000.0
    assert steps_of(confirmed(switching_only(grid, emergency_rating_factor=0.1))) == ["L1", "L5"]


def test_voltage_limits_are_narrowed():
    state = confirmed(switching_only(min_voltage_pu=1.02) | {"storm": {"peak_v_per_km": 2}}, None).final_state
    assert solved(switching_only()).final_state.min_voltage_pu < 1.0199 <= state.min_voltage_pu


def test_the_allowance_absorbs_what_would_take_a_voltage_too_high():
    grid = meshed_grid()
    # Without L1 and its reactor, the generators cannot absorb enough.
    grid["lines"][0]["to_shunt_mvar"], grid["buses"][1]["bs_mvar"] = -80.0, 260.0
    for unit in grid["generators"]:
        unit["qmax_mvar"] = 2000.0  # The referee cannot follow the voltages' jump as the last unit reaches its limit.
    keep_closed = ["L2", "L3", "L4", "L5", "T1", "T2", "T3", "T4"]

    def request(allowance_mvar):
        options = {"reactive_allowance_mvar": allowance_mvar, "keep_closed": keep_closed, "outages": "none"}
        return switching_only(grid, max_voltage_pu=1.05, **options)

    assert {each.rule for each in confirmed(request(10), "no_action").ruled_out} == {"balance"}
    result = confirmed(request(100))
    assert 10 < -sum(bus.mvar for bus in result.final_state.unbalanced) < 100


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"out_of_service": {"branches": ["T3", "T4"]}}, "no running generator reaches {:,.1f} MW"),
        ({"load_scale": 3.5}, "MW short"),
    ],
)
def test_a_base_case_that_cannot_serve_its_load_is_infeasible_by_so_much(change, words):
    result = solved(on_lines(keep_closed=[]) | change)
    assert (result.status, result.outcome, result.plan, result.verdict) == ("failed", "infeasible", None, None)
    assert words.format(meshed_grid()["buses"][5]["pd_mw"]) in result.error_detail


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("max_steps", -1),
        ("max_steps", 1.5),
        ("outages", "n-2"),
        ("reactive_allowance_mvar", -1),
        ("max_loading", 0),
        ("emergency_rating_factor", 120),
        ("max_redispatch_mw", -1),
        ("min_voltage_pu", 1.2),
        ("max_voltage_pu", 0.8),
    ],
)
def test_a_senseless_option_is_refused_by_name(field, value):
    with pytest.raises(InvalidInputError, match=field):
        solve(on_lines(**{field: value}))


@pytest.mark.parametrize(
    ("done", "cause"),
    [({"branches": ["L9"]}, "L9"), ({"generators": ["G9"]}, "G9"), ({"branches": ["T1"]}, "keep_closed")],
)
def test_what_is_done_must_exist_and_not_be_kept_closed(done, cause):
    with pytest.raises(InvalidInputError, match=cause):
        solve(on_lines() | {"done": done})


def north(peak, load_scale=1, **options):
    available = {"branches": ["DUN-FEN"], "generators": ["GRE-G1"]}
    request = {"grid_id": "synthetic-north", "storm": {"peak_v_per_km": peak}, "available": available}
    return solved(request | {"load_scale": load_scale, "options": {"work_limit": 1.5} | options})


def test_the_orders_balance_so_that_each_unit_gives_what_it_is_told():
    result = north(6.6, load_scale=1.12)
    assert "start" in {step.action for step in result.switching}
    rises_mw = [unit.dispatch_mw - unit.present_mw for unit in result.plan.generators]
    assert max(rises_mw) >= 10
    assert abs(sum(rises_mw)) <= 0.002 * 1.12 * 1820


def test_riding_through_comes_first_however_cheap_a_shortfall_is():
    result = north(6.6, slack_penalty=1e-6, gic_penalty_per_a=0)
    assert result.verdict == "carry_out"
    assert result.storm_check_before.load_to_shed


def test_a_wider_limit_on_schedules_loses_no_plan():
    assert north(4.5, max_steps=0, ramp_fraction=0, max_voltage_change_pu=0.2).verdict == "carry_out"


def test_a_small_shortfall_is_met_by_shedding_the_load_that_does_most_good():
    """Shedding a quarter of either load would be more than enough, so that tells nothing of which is better."""
    grid = small_grid()
    grid["generators"][0] |= {"output_mw": 440.0, "voltage_pu": 1.03, "qmax_mvar": 900.0}
    grid["buses"][3] |= {"qd_mvar": 150.0, "vmin_pu": 0.95}
    grid["buses"][2] |= {"pd_mw": 40.0, "qd_mvar": 8.0}
    withstood = assess(grid, {"storm": {"peak_v_per_km": 1}}).first_violation.v_per_km
    options = {"max_steps": 0, "max_generator_moves": 0, "outages": "none"}
    check = solve({"grid": grid, "storm": {"peak_v_per_km": 1.003 * withstood}, "options": options}).storm_check
    assert [(load.id, load.mw < 2 * check.shortfall_mvar + 0.2) for load in check.load_to_shed] == [("4", True)]
