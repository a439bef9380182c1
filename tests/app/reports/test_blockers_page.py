import pytest

import models
from app.reports import render_report, render_runbook
from models.bundled import find_bundled
from models.requests.scenario import resolve_scenario
from models.solver import solve_problem
from tests.support.browser import assert_fits
from tests.support.data import shared_data
from tests.support.grids import small_grid
from tests.support.sitings import meshed_grid, siting

HOSTILE = "<img src=x onerror=alert(1)> | *a*\n# b"


def solved(request):
    problem = resolve_scenario(request, find_bundled).problem
    return problem, solve_problem(problem)


def test_the_page_maps_the_sites_plots_the_excess_and_names_what_is_raised(show):
    problem, result = solved(siting(meshed_grid(4, 20), max_blockers=5))
    page, last = show(render_report("1", problem, result)), result.blockers[-1]
    assert page.inner_text("h1").startswith("5 blockers lower the excess GIC from")
    assert "Each count's set is proven to be the best." in page.inner_text("#verdict")
    heights = [float(dot.get_attribute("cy")) for dot in page.locator("#counts .dot").all()]
    assert (len(heights), heights) == (6, sorted(heights))
    assert page.locator("#map .roomy .blocker").get_attribute("d").count("M") == 5
    assert sorted(page.locator("#map .roomy .step").all_text_contents()) == sorted(last.substations)
    assert {*page.locator("#raised td:first-child").all_text_contents()} == {unit.id for unit in last.raised} != set()
    assert "$" not in page.inner_text("main")
    assert "plan" not in page.inner_text("main")
    assert_fits(page)


def test_a_blocker_that_raises_a_public_grids_transformer_says_so():
    grid, _ = models.read_grid(shared_data("psse/uiuc150bus.raw"), shared_data("psse/uiuc150bus.gic"))
    site = next(bus.substation for bus in grid.buses if bus.id == "45")
    problem, result = solved(siting(grid, 3, max_blockers=1, blocker_candidates=[site], gic_limit_a=0))
    assert "most in 43-97-1: from 99 A to 145 A" in render_runbook("1", problem, result)


def test_an_open_gap_is_never_called_proven(show):
    problem, result = solved(siting(meshed_grid(1, 90), max_blockers=12, work_limit=1e-3))
    page = show(render_report("1", problem, result))
    assert "a better set is not ruled out" in page.inner_text("#verdict")
    assert "proven" not in page.inner_text("#verdict") + page.locator("#counts tr").last.inner_text()
    assert page.locator("#counts figure > svg .lower").count() == 1
    assert_fits(page)


@pytest.mark.parametrize(
    ("asked", "headline"),
    [
        (siting(small_grid(), 0.01), "No transformer is over its limit"),
        (siting(small_grid(), max_blockers=0), "No blocker was allowed"),
        (siting(small_grid(), blocker_candidates=[]), "No set of blockers would lower"),
        (siting(small_grid()) | {"out_of_service": {"branches": ["L1"]}}, "No current flows"),
        (siting(small_grid()), "1 blocker lowers the excess GIC from"),
    ],
)
def test_each_ending_has_its_headline(show, asked, headline):
    problem, result = solved(asked)
    assert show(render_report("1", problem, result)).inner_text("h1").startswith(headline)
    assert f"**{headline}" in render_runbook("1", problem, result)


@pytest.mark.parametrize("status", ["queued", "running", "failed", "cancelled"])
def test_a_solve_with_no_sites_has_a_page(status):
    problem = resolve_scenario(siting(small_grid()), find_bundled).problem
    for render in (render_report, render_runbook):
        assert "No sites" in render("1", problem, models.Result(status=status))


def test_users_text_stays_text(show):
    grid = meshed_grid(4, 20)
    for component in [grid, *grid["substations"], *grid["transformers"]]:
        component["name"] = HOSTILE
    problem, result = solved(siting(grid))
    assert show(render_report("1", problem, result)).locator("img").count() == 0
    markdown = render_runbook("1", problem, result)
    assert r"\<img src=x onerror=alert(1)\> \| \*a\*\\n# b" in markdown
    assert "<img" not in markdown.replace(r"\<", "")
