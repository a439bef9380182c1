import re
from datetime import UTC, datetime

import pytest

from app.reports import Origin, render_runbook
from models.bundled import find_bundled
from models.requests.scenario import resolve_scenario
from models.results.warnings import over_limit
from models.schema.base import Note
from models.schema.result import Result
from tests.support import grids
from tests.support.plans import assessed, given_result, problem_for
from tests.support.requests import severe
from tests.support.secure_results import (
    every_action,
    move,
    northern,
    not_enough,
    old_result,
    secure_problem,
    secure_result,
    state,
)

UNORDERED = {"final_redispatch": None, "final_state": None, "way_back": None}


def instructions(text):
    found = re.findall(r"^(R?\d+\.\d+) (.*)$", text, re.MULTILINE)
    assert len(dict(found)) == len(found)
    return dict(found)


def under(number, text):
    """An instruction's own lines, with their spaces squeezed."""
    block = re.search(rf"^{re.escape(number)} .*\n((?:    .*\n)*)", text, re.MULTILINE)[1]
    return [" ".join(line.split()) for line in block.splitlines()]


def headings(text):
    return re.findall(r"^\n([A-Z][A-Z ,-]+)(?:$|:)", text, re.MULTILINE)


def unordered(result, **changes):
    """As a result is when no sequence of its steps is known to keep the rules."""
    steps = [step.model_copy(update=dict.fromkeys(["redispatch", "before", "after"])) for step in result.switching]
    return result.model_copy(update={**UNORDERED, "switching": steps, **changes})


@pytest.fixture(scope="module")
def secure():
    problem = secure_problem()
    return render_runbook("abc", problem, secure_result(problem))


def test_the_verdict_and_the_storm_checks_come_first_and_dollars_last(secure):
    assert headings(secure) == [
        *("CARRY OUT THIS PLAN", "STILL AT RISK", "WHAT WAS ASSUMED", "BEFORE YOU START", "STEPS", "IN THE STORM"),
        *("RESTORATION, AFTER THE STORM OR AN ABORT", "CONTINGENCIES TO WATCH", "RULED OUT", "COST"),
    ]
    before, _, cost = secure.partition("\nCOST\n")
    assert before.splitlines()[4:8] == [
        "- With the plan the grid rides through the storm's 6.6 V/km, with no voltage under 0.930 pu. "
        "It withstands 7.5 V/km, and fails first at substation S5, bus 5, in a field at bearing 80°.",
        "- Without the plan the grid does not ride through the storm's 6.6 V/km. "
        "It withstands 5.2 V/km, and fails first at substation S6, bus 6, in a field at bearing 80°.",
        "- Every state on the way keeps the rules.",
        "Open T12 and L2; give orders to 5 generators; absorb 120 MVAr.",
    ]
    assert "$" not in before
    assert "$1,200,000 for the hour, of which $1,000,000 is penalties, against $1,500,000 with no plan" in cost
    assert "ended by itself after 7.0 s" in cost
    assert not re.search(r"\bsav(e|ing)|today|calm|way back", secure, re.IGNORECASE)


def test_a_plan_that_is_not_enough_says_what_more_it_would_take_and_orders_none_of_that(secure):
    problem = secure_problem()
    text = render_runbook("abc", problem, not_enough(problem))
    assert "\nNOT ENOUGH: the grid withstands 6.1 V/km of the storm's 6.6 V/km, and would need 45.0 MVAr more\n" in text
    more = text.partition("WHAT MORE IT WOULD TAKE\n")[2].partition("\n\n")[0].splitlines()
    assert "30.0 MVAr at substation S5, bus 5; 15.0 MVAr at substation S6, bus 6" in more[0]
    assert more[1].startswith("- Starting generator G7 would leave it 12.0 MVAr short.")
    assert "no part of the plan, is to shed 80.0 MW of customers' load: 60.0 MW at substation S5, bus 5;" in more[2]
    assert instructions(text) == instructions(secure)


@pytest.mark.parametrize("verdict", ["carry_out", "no_action", "review", "do_not_carry_out", None])
def test_a_result_with_no_storm_check_is_no_all_clear(verdict, secure):
    problem = secure_problem()
    text = render_runbook("abc", problem, old_result(problem, verdict=verdict))
    assert "never looked at the storm: the grid may collapse in it" in text.splitlines()[4]
    assert headings(text)[0] not in ("CARRY OUT THIS PLAN", "TAKE NO ACTION")
    assert "\nThe plan would open T12" in text
    assert instructions(text) == instructions(secure)


def test_generators_move_before_each_step_and_the_restoration_mirrors_it(secure):
    said = {number: " ".join(words.split()[:3]) for number, words in instructions(secure).items()}
    moves, covers, s6, s8 = "Give orders together", "As you switch:", "At substation S6,", "At substation S8,"
    assert said == {
        **{"1.1": moves, "1.2": "Open transformer T12,", "1.3": covers},
        **{"2.1": s6, "2.2": "Open line L2,", "2.3": covers, "3.1": s8, "3.2": "Keep the dispatch"},
        **{"R1.1": s8, "R1.2": "Close line L2,", "R1.3": covers},
        **{"R2.1": s6, "R2.2": "Close transformer T12,", "R2.3": covers, "R3.1": moves},
    }
    assert under("1.1", secure)[:2] == [
        "At substation S6, raise the output of G2 from 600.0 to 660.0 MW; "
        "raise the voltage schedule of G2 from 1.020 to 1.040 pu.",
        "At substation S1, lower the output of G1 from 700.0 to 640.0 MW.",
    ]
    assert secure.partition("\nRESTORATION")[0].count("G1") == 1


def test_a_plants_units_share_one_order_and_what_does_not_balance_is_said():
    problem = secure_problem()
    moves = [move("G2", 600, 600, 1.02, 1.04), move("G1", 700, 640), move("G3", 800, 800, 1.02, 1.04)]
    assert under("1.1", render_runbook("abc", problem, secure_result(problem, moves)))[1] == (
        "At substation S6, raise the voltage schedule of G2 and G3 each from 1.020 to 1.040 pu. "
        "Automatic generation control makes up the net 60.0 MW."
    )


def test_every_action_is_worded_as_an_operator_would():
    said = list(instructions(render_runbook("abc", *every_action())).values())
    assert [words.partition(", ")[0] for words in said] == [
        *("Close line L10", "Start generator G4"),
        "Switch reactors out and capacitors in: take shunt C1 from -20 to 30 MVAr",
        *("Open line L7", "Run generator G5 down", "Stop generator G5", "Go to the plan's dispatch:"),
    ]


def test_shed_load_is_called_that():
    problem = secure_problem()
    shedding = state() | {"unbalanced": [{"id": "5", "mw": 226, "mvar": 0}]}
    text = render_runbook("abc", problem, old_result(problem, final_state=shedding))
    assert under("3.2", text)[0] == "At substation S5, bus 5: shed 226 MW of customers' load."
    assert instructions(text)["3.2"] == "With that:"
    assert "; shed 226 MW of load." in text.partition("STILL AT RISK")[0]


def test_a_step_says_what_to_cover_and_expect_and_when_to_abort(secure):
    means = "with reactors or taps that the grid does not list"
    assert under("1.3", secure) == [
        f"At substation S5, bus 5: absorb 120 MVAr {means}, where until now you absorb 54 MVAr.",
        "Expect 0.980 to 1.050 pu, and loadings up to 72.0%, on L5. "
        "Abort outside 0.960 to 1.070 pu or over 82%: go to R2.2.",
        "The largest GIC at the storm's peak would now rise to 420 A.",
        "Do not pause here: later steps bring it down.",
    ]
    assert under("2.1", secure)[-1].endswith(": go to R2.1.")
    assert under("1.1", secure)[-1].endswith(": take the orders back.")
    # Here the rules' limits are nearer than the margins.
    assert "outside 0.900 to 1.100 pu or over 100%: go to R1.2." in under("2.3", secure)[-2]
    assert "A voltage will be at its limit" in secure
    assert f"At substation S5, bus 5: no longer absorb 120 MVAr {means}." in under("2.3", secure)
    assert under("3.1", secure) == [under("2.3", secure)[-2].replace("R1.2", "R1.1")]


def test_each_instruction_of_the_restoration_has_its_readings_though_they_do_not_change():
    problem = secure_problem()
    back = secure_result(problem).way_back.model_dump()
    back["steps"] = [step | {"before": state(), "after": state()} for step in back["steps"]]
    text = render_runbook("abc", problem, secure_result(problem, way_back=back, today=state(), final_state=state()))
    readings = "Expect 0.980 to 1.050 pu, and loadings up to 60.0%, on L5. Abort outside 0.960 to 1.070 pu or over 70%."
    last_lines = {number: under(number, text)[-1] for number in instructions(text) if number.startswith("R")}
    assert last_lines == dict.fromkeys(["R1.1", "R1.2", "R2.1", "R2.2", "R3.1"], readings)


def test_every_transformer_left_over_its_limit_is_named_with_its_current_and_what_to_do():
    problem = secure_problem(gic_limit_a=100)
    ids, unit = [each.id for each in problem.grid.transformers[:12]], secure_result(problem).transformers[0]
    units = [
        dict(unit) | {"id": name, "effective_gic_a": 89 + 10 * at, "over_limit": at > 1} for at, name in enumerate(ids)
    ]
    units[0]["hot_spot_c"], units[1]["hot_spot_c"] = 190.0, 210.0  # Both are under their limit, but one may overheat.
    result = secure_result(problem, transformers=units)
    result = result.model_copy(update={"warnings": list(over_limit(problem, result.transformers))})
    text = render_runbook("abc", problem, result)
    section = text.partition("\nIN THE STORM\n")[2].partition("\n\n")[0]
    rows = [line.split()[:4] for line in section.splitlines() if line.startswith("  ")][1:]
    assert rows == [[ids[at], f"{89 + 10 * at}.0", "100.0", "394.0"] for at in range(11, 0, -1)]
    assert "Monitor the GIC and the temperatures of each transformer below, and follow its owner's limits." in section
    assert "Do not take one out unchecked" in section
    assert f"over their GIC limit: {', '.join(ids[:1:-1])}.\n" in text
    assert not re.search(r"and \d+ more", text)


def replayed(text, settings):
    """Follows the words alone. Each must start from where the last left its element."""
    for line in text.splitlines():
        for what, names, old, new in re.findall(r"(output|schedule|shunt)(?: of)? (.+?) from (\S+) to (\S+) ", line):
            for name in re.split(", | and ", re.sub(r" each$| \(.*", "", names)):
                assert float(old.replace(",", "")) == pytest.approx(
                    settings[what, name], abs=1e-3 + 0.05 * (what == "output")
                )
                settings[what, name] = float(new.replace(",", ""))
        if step := re.match(r"R?\d+\.\d+ (Open|Close|Start|Stop) (?:synchronous )?\w+ ([^ ,]+)", line):
            assert settings["in", step[2]] == (step[1] in ("Open", "Stop"))
            settings["in", step[2]] ^= True
            if step[1] in ("Start", "Stop"):
                assert settings["output", step[2]] == 0
                settings["schedule", step[2]] = float(re.findall(r"of (\S+) pu", line)[0]) if step[1] == "Start" else 0
    return dict(settings)


def test_a_searched_plans_instructions_lead_to_the_plan_and_back():
    problem, result = northern()
    grid, plan, text = problem.grid, result.plan, render_runbook("abc", problem, result)
    assert len({step.action for step in result.switching}) >= 3
    assert text.count("It withstands") == 2
    assert set(re.findall(r"go to (R\d+\.\d+)", text)) <= set(instructions(text))

    base = {("in", each.id): each.in_service for each in (*grid.lines, *grid.transformers, *grid.generators)}
    base |= {("shunt", shunt.id): shunt.present_mvar for shunt in plan.shunts}
    planned = base | {("shunt", shunt.id): shunt.mvar for shunt in plan.shunts}
    planned |= {("in", name): name in plan.close_branches for name in (*plan.open_branches, *plan.close_branches)}
    for unit in plan.generators:
        base |= {("output", unit.id): unit.present_mw, ("schedule", unit.id): unit.present_voltage_pu or 0}
        planned |= {("output", unit.id): unit.dispatch_mw, ("schedule", unit.id): unit.voltage_pu or 0}
        planned["in", unit.id] = unit.on
    there, back = text.partition("\nSTEPS")[2].partition("\nCONTINGENCIES TO")[0].split("\nRESTORATION")
    settings = dict(base)
    for words, expected in ((there, planned), (back, base)):
        for key, value in replayed(words, settings).items():
            assert float(value) == pytest.approx(float(expected[key]), abs=6e-4 if key[0] == "schedule" else 0.06), key


def test_an_overload_in_the_base_case_is_no_cause_to_abort_nor_leave_for_another():
    problem = secure_problem(max_loading=0.9)
    result = secure_result(problem, today=state(1.183), final_state=state(1.12, 0.8949, 1.1004, bus_6=-30))
    text = render_runbook("abc", problem, result)
    assert under("3.1", text)[-1].endswith("Abort outside 0.895 to 1.100 pu or over 119%: go to R1.1.")
    assert "abort if the step, and not the storm, causes a new violation" in text


def test_it_says_which_contingencies_to_watch_and_what_was_ruled_out(secure):
    assert "If line L4 trips, line L5 goes to 97.0% of its emergency rating (80.0% without the plan)" in secure
    assert "- Opening transformer T6 and transformer T7: The outage of L4 would overload L5." in secure
    assert "the grid cannot hold 0.9 pu after contingency L1" in secure


@pytest.mark.parametrize(
    ("listed", "name", "words"),
    [
        ("all", "G1", "generator G1"),
        ("all", "generator G1", "generator G1"),
        ([], "Tower 7", "Tower 7"),
        ([], "L4", "L4"),
    ],
)
def test_a_contingency_need_not_be_a_branch(listed, name, words):
    problem = secure_problem().model_copy(update={"contingencies": listed})
    result = secure_result(problem, contingencies=[{"id": name, "lost_load_mw": 5, "overloads": []}])
    assert f"- If {words} trips, 5.0 MW of load is lost." in render_runbook("abc", problem, result)


def test_a_dangerous_outage_is_set_beside_the_base_case():
    problem = secure_problem()
    overload = {"id": "L5", "flow_mw": 204, "rating_mva": 100, "flow_today_mw": 117, "by_ac": True}
    outages = [
        {"id": "L4", "lost_load_mw": 0, "overloads": [overload]},
        {"id": "L6", "lost_load_mw": 0, "overloads": [], "no_ac_solution": True},
    ]
    text = render_runbook("abc", problem, secure_result(problem, contingencies=outages, verdict="do_not_carry_out"))
    assert "trips, line L5 goes to 204.0% of its rating (117.0% without the plan, by AC power flow)." in text
    assert "trips, the grid cannot hold 0.9 pu (in the base case it can)." in text


@pytest.mark.parametrize("checked", [True, False])
def test_the_restoration_undoes_what_an_earlier_plan_did(checked):
    problem = secure_problem(done=["L8"])
    back = secure_result(problem).way_back.model_dump()
    back["steps"][-1] |= {} if checked else {"before": None, "after": None}
    text = render_runbook("abc", problem, secure_result(problem, way_back=back))
    closed = [words.split()[2] for words in instructions(text).values() if words.startswith("Close")]
    assert closed == ["L2,", "T12,", "L8,"]
    assert "by an earlier plan: open L8." in text
    assert under("R4.1", text)[-1].startswith("This result has no readings for that state.")
    assert "In an abort, leave those: stop after step R2, and" in text
    assert ("No power flow confirms R3:" in text, "Each R step keeps the limits" in text) == (not checked, checked)


@pytest.mark.parametrize(("cost_after", "said"), [(1_500_100, False), (1_520_000, True)])
def test_it_says_not_to_pause_where_the_steps_so_far_do_harm(cost_after, said):
    problem = secure_problem()
    first, last = (step.model_dump() for step in secure_result(problem).switching)
    result = secure_result(problem, switching=[first | {"max_gic_after_a": 300, "cost_after": cost_after}, last])
    assert ("Do not pause here" in render_runbook("abc", problem, result)) == said


def test_an_abort_goes_to_this_plans_own_step_though_an_earlier_plan_switched_the_same():
    problem = secure_problem(done=["L8"])
    back = secure_result(problem).way_back.model_dump()
    back["steps"][-1]["id"] = "T12"
    assert "go to R2.2." in under("1.3", render_runbook("abc", problem, secure_result(problem, way_back=back)))[1]


def test_a_small_move_of_voltage_shows():
    problem = secure_problem()
    text = render_runbook("abc", problem, secure_result(problem, [move("G1", 700, 700, 1.0561, 1.0564)]))
    assert instructions(text)["1.1"].endswith("raise the voltage schedule of G1 from 1.0561 to 1.0564 pu.")


def test_a_generator_starts_with_its_schedule():
    problem = secure_problem()
    back = secure_result(problem).way_back.model_dump()
    start = {"step": 3, "action": "start", "id": "G7", "redispatch": [move("G7", 0, 0, None, 1.04)]}
    back["steps"].append(back["steps"][-1] | start | {"before": back["steps"][-1]["after"]})
    said = instructions(render_runbook("abc", problem, secure_result(problem, way_back=back)))
    assert (
        said["R3.1"] == "Start generator G7, at substation S2, bus 19, at no output and a voltage schedule of 1.040 pu."
    )


def test_many_orders_are_read_out_in_an_order_that_keeps_the_balance():
    grid = secure_problem().grid.model_dump()
    grid["substations"] += [grids.substation(f"P{n}", 46, -75) for n in range(200)]
    grid["buses"] += [grids.bus(f"P{n}", f"P{n}", 22.0) for n in range(200)]
    grid["generators"] += [grid["generators"][0] | {"id": f"U{n}", "bus": f"P{n}"} for n in range(200)]
    problem = secure_problem(grid)
    moves = [move(f"U{n}", 300, 300 + (n + 1 if n < 100 else 99 - n)) for n in range(200)]
    text = render_runbook("abc", problem, secure_result(problem, moves))
    assert instructions(text)["1.1"] == "Give orders together to 200 generators (5,050.0 MW up, 5,050.0 MW down):"
    rows = re.findall(r"of (U\d+) from 300.0 to (\S+)", "\n".join(under("1.1", text)))
    assert {name: float(mw) for name, mw in rows} == {each["id"]: each["to_mw"] for each in moves}
    assert max(abs(sum(float(mw) - 300 for _, mw in rows[:n])) for n in range(200)) <= 100


def test_with_no_step_it_says_so_and_a_plan_of_orders_alone_is_a_plan():
    problem = secure_problem()
    plan = secure_result(problem).plan.model_dump() | {"open_branches": []}
    nothing = {"switching": [], "final_redispatch": [], "way_back": {"steps": [], "final_redispatch": []}}
    result = secure_result(problem, plan=plan, verdict="no_action", today=state(), final_state=state(), **nothing)
    text = render_runbook("abc", problem, result)
    assert "\nTAKE NO ACTION\n- As it stands the grid rides through" in text
    assert [words.split()[0] for words in instructions(text).values()] == ["Keep"]
    assert "RESTORATION" not in text
    orders = {"verdict": "carry_out", "final_redispatch": secure_result(problem).final_redispatch}
    text = render_runbook("abc", problem, result.model_copy(update=orders))
    assert "\nGive orders to 2 generators.\n" in text
    assert instructions(text)["1.1"].startswith("At substation S8, raise the output of G4")


def test_a_plan_that_breaks_the_rules_says_so_first_and_is_not_passed_off_as_checked():
    problem = secure_problem().model_copy(update={"case": "robust"})
    result = unordered(secure_result(problem), verdict="do_not_carry_out", verdict_reasons=["It overloads L5."])
    text = render_runbook("abc", problem, result)
    assert headings(text)[0] == "DO NOT CARRY OUT THIS PLAN"
    assert "- It overloads L5.\nThe plan would open T12 and L2" in text
    assert "STEPS, FOR STUDY ONLY, NOT CHECKED" in headings(text)
    assert 'ask for the case "secure"' in text
    assert "Abort" not in text
    assert "In the relaxed model the expected cost is $1,200,000" in text
    assert "No power flow confirms a restoration" in text


def test_it_states_what_was_assumed_and_when():
    options = {"gic_limit_a": 75, "keep_closed": ["L1"], "ramp_fraction": 0.1, "allow_islands": True}
    changed = {"out_of_service": {"branches": ["T3"], "generators": ["G7"]}, "done": {"branches": ["L8"]}}
    resolved = resolve_scenario(severe(case="secure", load_scale=0.8, **changed) | {"options": options}, find_bundled)
    origin = Origin(resolved.scenario, datetime(2026, 3, 1, 7, 30, tzinfo=UTC))
    text = render_runbook("abc", resolved.problem, Result(status="failed"), origin=origin)
    assert text.splitlines()[1] == "Made 2026-03-01 07:30:00 UTC. Result abc."
    assert "3,760 MW of load, which is 0.8 times its own." in text
    assert "- Out of service: branch T3, and generator G7.\n" in text
    assert 'kind of problem named "secure", with these options changed: gic_limit_a 75, keep_closed (L1), ' in text
    assert "is secure" not in text


def test_dangers_come_before_the_steps_and_notes_on_the_input_after_them():
    note, danger = (
        Note(code="no_costs", detail="Costs were assumed."),
        Note(code="islands", detail="It makes an island."),
    )
    problem = secure_problem().model_copy(update={"notes": [note]})
    text = render_runbook("abc", problem, secure_result(problem, warnings=[note, danger]))
    assert text.index(danger.detail) < text.index("\n1.1") < text.index("R3.1") < text.index(note.detail)


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        ("time_limit", "stopped after 7.0 s, as too little of its 600 s was left"),
        ("work_limit", "at its work limit of 3 after 7.0 s"),
        ("no_progress", "stopped improving"),
        ("solver_failure", "A failure of the solver ended the search"),
        (None, "a reason that was not recorded"),
    ],
)
def test_a_search_that_ended_early_did_not_end_at_its_time_limit(reason, words):
    problem = secure_problem(work_limit=3)
    text = render_runbook("abc", problem, secure_result(problem, outcome="time_limit", stop_reason=reason))
    assert words in text
    assert "time limit" not in text


def test_a_search_that_used_its_time_says_so():
    problem = secure_problem(time_limit_s=7.2)
    assert "at its time limit of 7.2 s" in render_runbook(
        "1", problem, secure_result(problem, stop_reason="time_limit")
    )


def test_it_names_substations_buses_circuits_and_outages():
    grid = grids.small_grid()
    grid["substations"][0]["name"], grid["buses"][1]["name"] = "Rapides", "RAP 500"
    grid["lines"][0] |= {"name": "River line", "circuit": "B"}
    problem = problem_for(grid)
    text = render_runbook("abc", problem, unordered(assessed(problem, ["L1"])))
    assert instructions(text)["1.1"] == (
        "Open line L1 (River line), 500 kV, from Rapides, bus 2 (RAP 500), to substation S2, bus 3, circuit B."
    )
    assert "If line L2 trips, 400.0 MW of load is lost" in text


def test_a_generator_runs_down_before_it_stops_and_that_before_its_step_up_opens():
    problem = problem_for(grids.random_grid(0))
    said = instructions(render_runbook("abc", problem, unordered(assessed(problem, ["T2"], ["G2"]))))
    starts = [" ".join(words.split()[:3]) for words in said.values()]
    assert starts == ["Run generator G2", "Stop generator G2,", "Open transformer T2,", "Go to the"]


def test_a_setpoint_is_not_passed_off_as_a_dispatch():
    problem = problem_for(grids.small_grid())
    text = render_runbook("abc", problem, given_result(problem.grid).model_copy(update={"switching": []}))
    assert instructions(text)["1.1"].startswith("Balance the load")
    assert under("1.1", text)[1] == "G1 340.0 to 460.0 at substation S1, bus 1"
    assert "need not meet the load" in text


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (Result(status="queued"), "waiting for a worker"),
        (Result(status="failed", outcome="infeasible", error_detail="L1 conflicts."), "L1 conflicts."),
        (Result(status="cancelled", outcome="cancelled"), "cancelled before"),
    ],
)
def test_with_no_plan_there_is_a_reason_and_no_instruction(result, words):
    text = render_runbook("abc", problem_for(grids.small_grid()), result)
    assert words in text
    assert instructions(text) == {}


@pytest.mark.parametrize("status", ["running", "queued"])
def test_a_plan_that_may_still_change_is_not_read_out(status):
    problem = secure_problem()
    text = render_runbook("abc", problem, secure_result(problem, status=status))
    assert headings(text)[0] == "THIS PLAN IS NOT FINAL"
    assert "do not carry it out yet" in text
    assert instructions(text) == {}


def test_a_plan_with_no_verdict_is_not_ordered():
    problem = secure_problem()
    text = render_runbook("abc", problem, secure_result(problem, status="cancelled", verdict=None))
    assert headings(text)[0] == "THIS PLAN HAS NO VERDICT"
    assert "The plan would open" in text


def test_the_proof_names_the_limits_within_which_it_holds():
    problem = problem_for(grids.small_grid(), max_open_branches=1, keep_closed=["L2", "T1"], must_run=["G1"])
    text = render_runbook(None, problem, given_result(problem.grid, ["L1"]).model_copy(update={"gap": 0.001}))
    assert (
        "no plan that opens at most 1 branch, keeps branches L2 and T1 closed and keeps generator G1 running "
        "is more than 0.10% cheaper."
    ) in text
    assert "None" not in text


def test_load_that_one_outage_would_cut_off_is_said_with_the_decision():
    problem = problem_for(grids.small_grid(), ac_check=False)
    opening = render_runbook("abc", problem, assessed(problem, ["L1"])).partition("BEFORE YOU START")[0]
    assert "The worst loses 400.0 MW of load" in opening


def test_a_blackout_is_said_with_the_decision():
    grid = grids.small_grid()
    grid["buses"][0]["name"] = "Bus 1"
    problem = problem_for(grid, ac_check=False)
    text = render_runbook("abc", problem, assessed(problem, stopped=["G1"]))
    assert "No running generator reaches 400.0 MW" in text.partition("BEFORE YOU START")[0]
    assert "the others" not in text
    assert instructions(text)["1.1"] == "Stop generator G1, at substation S1, bus 1."


def test_it_says_that_the_states_on_the_way_were_not_checked_against_outages(secure):
    in_a_field, between_steps = secure.partition("\nSTEPS\n")[2].splitlines()[:2]
    assert "lower abort limits do not apply" in in_a_field
    assert between_steps.startswith("Contingencies were checked only with the whole plan in place")
