import re
from datetime import UTC, datetime, timedelta, timezone

import pytest

import models
from app.reports import IndexEntry, Origin, render_index, render_report, render_runbook
from app.reports.charts import transformer_chart
from app.reports.grid_map import GridMap
from app.reports.summary import Summary
from app.reports.text import percent, shortened
from models.schema.base import Note
from models.schema.result import Iteration, Result
from tests.support import grids
from tests.support.browser import assert_fits
from tests.support.data import shared_data
from tests.support.plans import assessed, given_result, problem_for, random_plan, seconds
from tests.support.secure_results import every_action, not_enough, old_result, secure_problem, secure_result

RELOADS = 'http-equiv="refresh"'


def assert_readable(page):
    assert_fits(page)
    assert not re.search(r"\b(None|nan|inf|undefined)\b(?![.:])", page.inner_text("main"))


def test_the_report_has_the_decision_and_then_every_section(show, severe):
    problem, result = severe
    page = show(render_report("abc", problem, result))
    assert re.findall(r"[LT]\d+", page.inner_text("#decision")) == [step.id for step in result.switching]
    assert "from 394 A to 222 A" in page.inner_text(".lead")
    assert f"In the relaxed model the expected cost is ${result.upper_bound:,.0f}" in page.inner_text("#cost")
    sections = "storm-check steps warnings map contingencies transformers dispatch ac-check cost directions bounds"
    assert page.eval_on_selector_all("section", "all => all.map(s => s.id)") == sections.split()
    assert page.locator("#directions figure > svg .worst").count() == len(result.worst_case)
    assert page.locator("#transformers td .bar.hot").count() == sum(t.over_limit for t in result.transformers)
    too_hot = page.locator("#transformers td.over").filter(has_text=re.compile("°C|off scale"))
    assert too_hot.all_text_contents() == ["off scale"] * 4 + ["235 °C"] * 2 + ["220 °C"] * 2
    assert page.locator("#ac-check tbody tr").count() == len(result.worst_case) + 1
    assert page.locator("#warnings .alert").count() == len(result.warnings)
    labels = ", ".join(page.locator("#map .roomy text.step").all_text_contents()).split(", ")
    assert sorted(labels) == [f"{step.step}: {step.id}" for step in result.switching]
    assert_readable(page)


def test_a_secure_report_leads_with_the_verdict_the_storm_checks_the_steps_and_the_risks(show):
    note = Note(code="no_costs", detail="Costs were assumed.")
    problem = secure_problem(reactive_allowance_mvar=100).model_copy(update={"notes": [note]})
    origin = Origin(made_at=datetime(2026, 3, 1, 7, 30, tzinfo=UTC))
    page = show(
        render_report(
            "abc", problem, secure_result(problem, warnings=[note, *secure_result(problem).warnings]), origin=origin
        )
    )
    headline, after, before, reason = page.inner_text("#verdict").split("\n")
    assert (headline, reason) == ("Carry out this plan", "Every state on the way keeps the rules.")
    assert re.match("With the plan the grid rides through .* 7.5 V/km, and fails first at substation S5", after)
    assert re.match("Without the plan the grid does not .* 5.2 V/km, and fails first at substation S6", before)
    assert page.inner_text("#decision") == "Open T12 and L2; give orders to 5 generators; absorb 120 MVAr."
    assert not re.search(r"\bsav(e|ing)", page.inner_text("main"))
    assert "over their GIC limit: T8" in page.inner_text("#risks")
    assert re.search("Made 2026-03-01 07:30:00 UTC.*reactive_allowance_mvar 100", page.inner_text("#assumed"))
    sections = page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert (*sections[:2], sections[-1]) == ("storm-check", "steps", "notes")
    first = page.locator("#steps tbody tr").first
    assert "lower the output of G1 from 700.0 to 640.0 MW.\nOpen transformer T12" in first.inner_text()
    assert first.locator(".over").inner_text() == "rises to 420 A"
    assert "The outage of L4 would overload L5." in page.inner_text("#ruled-out")
    assert "97.0% of its emergency rating" in page.inner_text("#contingencies")
    assert "bus 6: absorb 30 MVAr" in page.inner_text("#dispatch")
    assert_readable(page)


def test_the_chart_has_each_curve_cross_the_limit_on_its_own_side_of_the_peak(show):
    problem = secure_problem()
    page = show(render_report("abc", problem, secure_result(problem)))
    peak, limit = (
        page.locator(f"#storm-check .{mark}").evaluate("m => m.getPointAtLength(0).x + ',' + m.getPointAtLength(0).y")
        for mark in ("peak", "floor")
    )
    (peak_x, _), (zero_x, limit_y) = (map(float, point.split(",")) for point in (peak, limit))
    for curve, withstood in (("after", 7.5), ("before", 5.2)):
        x, y = map(float, page.get_attribute(f"#storm-check polyline.{curve}", "points").split()[1].split(","))
        assert (6.6 * (x - zero_x) / (peak_x - zero_x), y) == pytest.approx((withstood, limit_y), abs=0.02)


def test_a_plan_that_is_not_enough_says_so_and_what_more_it_would_take(show):
    problem = secure_problem()
    page = show(render_report("abc", problem, not_enough(problem)))
    assert page.inner_text("h1").startswith("Not enough: the grid withstands 6.1 V/km of the storm's 6.6 V/km")
    assert re.search("30.0 MVAr at .*\n.*generator G7.*\n.*last resort", page.inner_text("#more"))
    assert_readable(page)


def test_an_old_result_is_no_all_clear_and_its_schedules_are_those_that_it_ordered(show):
    problem = secure_problem()
    page = show(render_report("abc", problem, old_result(problem)))
    assert page.get_attribute("#verdict", "class") == "storm_not_checked"
    assert "Its verdict never looked at the storm" in page.inner_text("#verdict")
    # Its plan has every generator at 1.03 pu, which was the solved voltage.
    schedules = {row.split()[0]: row.split("\t")[5] for row in page.locator("#dispatch tbody tr").all_inner_texts()[:7]}
    assert [schedules[unit] for unit in ("G1", "G2", "G3", "G7")] == ["1.020", "1.040", "1.000", "1.020"]
    assert_readable(page)


def test_the_map_marks_every_action(show):
    problem, result = every_action()
    page = show(render_report("abc", problem, result))
    labels = ", ".join(page.locator("#map .roomy text.step").all_text_contents()).split(", ")
    assert sorted(labels) == ["1: L10", "2: G4", "3: C1", "4: L7", "5: G5"]
    marks = ("closed", "closed-unit", "opened", "stopped", "ordered")
    assert [page.locator(f"#map .roomy .{mark}").get_attribute("d").count("M") for mark in marks] == [1, 2, 1, 1, 2]
    assert_readable(page)


def test_the_transformer_that_was_worst_is_listed_though_the_plan_opens_it():
    problem = secure_problem(gic_limit_a=1000)
    units = [
        {
            "id": unit.id,
            "effective_gic_a": 10 * (unit.id != "T12"),
            "effective_gic_before_a": 10 + 500 * (unit.id == "T12"),
        }
        | {"bearing_deg": 0, "hot_spot_c": 90, "over_limit": False}
        for unit in problem.grid.transformers
    ]
    result = secure_result(problem, transformers=units)
    assert list(transformer_chart(result, Summary(problem, result)).groups.values())[-1][0].id == "T12"


def test_a_coarse_polygon_is_not_drawn_as_a_curve(severe):
    problem, result = severe
    coarse = problem.model_copy(update={"options": problem.options.model_copy(update={"vertex_step_deg": 90})})
    corners = result.model_copy(update={"cost_by_direction": result.cost_by_direction[::45]})
    assert "with a dot were evaluated" not in render_report("abc", problem, result)
    assert "with a dot were evaluated" in render_report("abc", coarse, corners)


def test_north_is_up_and_east_is_right(show, severe):
    problem, result = severe
    script = "all => all.map(c => [c.textContent.split(' ')[0], [c.cx.baseVal.value, c.cy.baseVal.value]])"
    page = show(render_report("abc", problem, result))
    at = dict(page.eval_on_selector_all("#map .roomy figure:first-child circle", script))
    sites = problem.grid.substations
    assert sorted(at, key=lambda name: at[name][0]) == [s.id for s in sorted(sites, key=lambda s: s.longitude_deg)]
    assert sorted(at, key=lambda name: at[name][1]) == [s.id for s in sorted(sites, key=lambda s: -s.latitude_deg)]


def test_it_fits_a_phone_and_prints_on_a_few_sheets(show, severe):
    page = show(render_report("abc", *severe))
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) in range(2, 8)
    assert_fits(page)


def test_a_saved_page_links_to_nothing_outside_itself(severe):
    assert not re.search(r'(?:href|src)="(?!#|data:,)', render_report("abc", *severe, served=False))


@pytest.mark.parametrize(
    ("result", "words", "reloads"),
    [
        (Result(status="queued"), "waiting for a worker", True),
        (Result(status="running"), "search has begun", True),
        (Result(status="failed", outcome="infeasible", error_detail="L1 conflicts."), "L1 conflicts.", False),
        (Result(status="cancelled", outcome="cancelled"), "cancelled before", False),
    ],
)
def test_a_result_with_no_plan_says_why(show, result, words, reloads):
    html = render_report("abc", problem_for(grids.small_grid()), result)
    assert (RELOADS in html) == reloads
    assert words in show(html).inner_text("main")


def test_a_running_solve_shows_its_progress_and_its_best_plan(show):
    problem = problem_for(grids.small_grid())
    bounds = [(None, 9e5), (2e5, 7e5), (6e5, 7e5)]
    iterations = [
        Iteration(number=n, elapsed_s=4 * n, lower_bound=lower, upper_bound=upper, vertices=[])
        for n, (lower, upper) in enumerate(bounds, 1)
    ]
    so_far = {"iterations": iterations, "lower_bound": 6e5, "upper_bound": 7e5, "gap": 1 / 7}
    result = given_result(problem.grid, ["L1"]).model_copy(update={"status": "running", "outcome": None, **so_far})
    page = show(render_report("abc", problem, result))
    assert page.inner_text("#decision").startswith("Best so far: open L1")
    assert "3 iterations in 12 s" in page.inner_text("#progress")
    assert "14.29%" in page.inner_text("#bounds")
    assert page.locator("#bounds polyline").count() == 2
    assert_readable(page)


def test_load_shed_before_the_storm_is_said_at_the_top(show):
    grid = grids.small_grid()
    grid["buses"][3]["pd_mw"] = 700.0
    problem = problem_for(grid)
    result = assessed(problem)
    alert = show(render_report("abc", problem, result)).inner_text("#risks")
    shed_mw = result.ac_check.fields[-1].shed_mw
    assert f"Even before the storm, the AC power flow balances only with {shed_mw:.1f} MW of load shed" in alert


def test_a_cancelled_plan_says_what_was_not_checked(show):
    problem = problem_for(grids.small_grid())
    result = assessed(problem, ["L1"], deadline=seconds(0))
    page = show(render_report("abc", problem, result.model_copy(update={"status": "cancelled", "ac_check": None})))
    assert "was cancelled" in page.inner_text("#verdict")
    assert "left out" in page.inner_text("#ac-check")
    assert "not checked" in page.inner_text("#contingencies")


@pytest.mark.parametrize("places", [[(46, -75), (46, -75)], [(-41, 179.5), (-42, -179.5)], [(0, 10), (80, 10)]])
def test_the_map_copes_with_one_spot_the_date_line_and_a_meridian(show, places):
    grid = grids.small_grid()
    grid["substations"] = [grids.substation(f"S{n}", *place) for n, place in enumerate(places, 1)]
    problem = problem_for(grid, ac_check=False)
    page = show(render_report("abc", problem, assessed(problem, ["L1"])))
    assert int(re.search(r"(\d+) km", page.text_content("#map svg"))[1]) <= 1000
    assert_readable(page)


@pytest.mark.parametrize(("sample", "openings"), [("uiuc150.m", 25), ("activsg2000_mod.m", 60)])
@pytest.mark.slow
def test_large_grids_stay_readable(show, sample, openings):
    problem = problem_for(models.read_grid(shared_data(f"matpower/{sample}"))[0], ac_check=False)
    result = assessed(problem, *random_plan(problem.grid, 0, openings, 3), deadline=seconds(0))
    html = render_report("abc", problem, result)
    page = show(html)
    assert_readable(page)
    assert len(html) < 600_000
    assert page.evaluate("document.documentElement.scrollHeight") < 6500
    assert page.locator("#steps tbody tr").count() == openings + 3
    page.emulate_media(media="print")
    assert page.eval_on_selector_all("tr", "rows => rows.filter(row => !row.checkVisibility()).length") == 0
    assert page.locator("details tr").count() > 20

    summary = Summary(problem, result)
    assert summary.over_before - summary.over_after
    assert set(page.locator("#transformers td b").all_text_contents()) >= summary.over_before | summary.over_after


def test_each_label_of_the_map_is_joined_to_its_own_substation():
    problem = problem_for(models.read_grid(shared_data("matpower/uiuc150.m"))[0], ac_check=False)
    result = assessed(problem, deadline=seconds(0))
    for narrow in (False, True):
        panel = GridMap(problem.grid, result, Summary(problem, result), narrow=narrow).before
        starts = {f"{shortened(site.name, 22)}: {site.gic}": f"M{site.x},{site.y}L" for site in panel.circles}
        assert len(panel.names) >= (3 if narrow else 4)
        assert all(label.leader.startswith(starts[label.text]) for label in panel.names)


def test_a_step_that_raises_the_largest_gic_and_the_hot_spots_are_said_at_the_top(show, severe):
    problem = secure_problem()
    risks = show(render_report("abc", problem, secure_result(problem))).inner_text("#risks")
    assert "After step 1 the largest GIC would be 420 A, against 394 A without the plan" in risks
    hot = "screening table gives 220 to 235 °C in transformers T8, T9, T10 and T11, and is off"
    assert hot in show(render_report("abc", *severe)).inner_text("#risks")
    assert hot in render_runbook("abc", *severe)


def test_warnings_come_gravest_first_and_an_overload_is_among_the_risks(show):
    problem = secure_problem()
    notes = [Note(code=code, detail=f"It is {code}.") for code in ("check_skipped", "unusual_voltage", "dc_overload")]
    page = show(render_report("abc", problem, secure_result(problem, warnings=notes)))
    assert page.locator("#warnings small").all_inner_texts() == ["dc_overload", "unusual_voltage", "check_skipped"]
    assert page.locator("#risks li").first.inner_text() == "It is dc_overload."


@pytest.mark.parametrize(
    ("status", "headline", "words"),
    [
        ("queued", "is not final", "waiting to be resumed"),
        ("cancelled", "has no verdict", "Do not act on it unchecked"),
    ],
)
def test_a_plan_that_was_cut_short_is_not_shown_as_final(show, status, headline, words):
    problem = secure_problem()
    page = show(render_report("abc", problem, secure_result(problem, status=status, verdict=None)))
    assert page.inner_text("h1") == f"This plan {headline}"
    assert words in page.inner_text("#verdict")
    assert ("may change" in page.inner_text("#steps h2")) == (status == "queued")


def test_the_clock_runs_between_iterations():
    html = render_report("abc", secure_problem(), Result(status="running"), origin=Origin(running_s=41.2))
    assert "0 iterations in 41 s" in html


def test_the_index_links_each_result_and_the_next_page(show):
    submitted = datetime(2026, 3, 1, 7, 30, tzinfo=timezone(timedelta(hours=-5)))
    done = IndexEntry(
        "a1", "Kp 8 watch", "succeeded", "optimal", submitted, 1022926.4, 0.0009, "gap", "do_not_carry_out", "robust"
    )
    waiting = IndexEntry("b2", None, "queued", None, submitted, None, None)
    page = show(render_index([done, waiting], "x&y=z"))
    assert page.locator("tbody tr").first.locator("td").all_inner_texts()[::2] == [
        'Kp 8 watch\n2026-03-01 12:30:00 UTC · a1 · case "robust"',
        "do not carry out succeeded: optimal",
        "$1,022,926\nrelaxed\ngap 0.09%",
    ]
    links = page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))")
    assert {"results/a1/report", "results/a1/runbook", "results/b2/report", "?cursor=x%26y%3Dz"} <= set(links)
    assert RELOADS in render_index([waiting], None)
    assert RELOADS not in render_index([done], None)
    assert "no results" in show(render_index([], None)).inner_text("main")


@pytest.mark.parametrize(
    ("status", "outcome", "stop_reason", "words"),
    [
        ("succeeded", "time_limit", "time_limit", "succeeded: time limit"),
        ("succeeded", "time_limit", "solver_failure", "succeeded: solver failure"),
        ("succeeded", "time_limit", None, "succeeded: unproven"),
        ("succeeded", "converged", "no_progress", "succeeded: stopped improving"),
        ("failed", "no_plan_in_time", None, "failed: no plan"),
        ("failed", "infeasible", "gap", "failed: infeasible"),
        ("cancelled", "cancelled", "gap", "cancelled"),
    ],
)
def test_the_index_says_why_a_search_ended(status, outcome, stop_reason, words):
    entry = IndexEntry("a1", None, status, outcome, datetime.now(UTC), None, None, stop_reason)
    assert f">{words}</span>" in render_index([entry], None)


@pytest.mark.parametrize(("gap", "words"), [(0, "0.01%"), (0.001, "0.10%"), (0.00101, "0.11%"), (0.3, "30.00%")])
def test_a_gap_is_never_rounded_down(gap, words):
    assert percent(gap) == words


def test_a_report_does_not_say_that_nothing_is_opened_after_an_earlier_plan():
    problem = secure_problem(done=["L8"])
    assert "nothing opened" not in render_report("abc", problem, secure_result(problem)).lower()


@pytest.mark.parametrize("by_ac", [0, 5, 28])
def test_outages_that_were_only_compared_with_the_base_case_are_no_all_clear(by_ac):
    problem = secure_problem()
    checked = {"count": 28, "solved_by_ac": by_ac, "unsolvable": [], "closest": []}
    words = Summary(problem, secure_result(problem, outage_summary=checked)).outages.coverage()
    assert "does not show that the grid survives" in words
    assert ("DC power flow alone" in words) == (by_ac == 0)


def test_the_lists_headings_are_not_broken_within_a_word(show):
    entry = IndexEntry("a", "Tonight", "succeeded", "optimal", datetime(2026, 3, 1, tzinfo=UTC), 1.0, 0.0)
    page = show(render_index([entry], None))
    lines = "th => { const all = new Range(); all.selectNodeContents(th); return all.getClientRects().length; }"
    assert page.locator("th", has_text="Compare").evaluate(lines) == 1
