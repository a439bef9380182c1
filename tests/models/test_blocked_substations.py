import pytest

import models
from app.reports import render_case, render_report, render_runbook
from models.bundled import find_bundled
from models.requests.scenario import Resolver, resolve_scenario
from models.requests.study import expand_study
from tests.support.data import paper_grid, shared_data
from tests.support.requests import quick, severe, sweep

FIELD = {"field": {"east_v_per_km": 1, "north_v_per_km": 2}}


def unearthed(*ids):
    grid = paper_grid().model_dump()
    return grid | {"substations": [s | {"grounding_ohm": None} if s["id"] in ids else s for s in grid["substations"]]}


def test_a_screen_with_blockers_is_that_of_the_grid_with_those_neutrals_unearthed():
    found = models.screen("epri21-quebec", FIELD | {"blocked_substations": ["S6", "S5", "S6"]})
    expected = models.screen(unearthed("S5", "S6"), FIELD)
    assert found.blocked_substations == ["S6", "S5"]
    assert (found.transformers, found.lines) == (expected.transformers, expected.lines)
    assert found.transformers != models.screen("epri21-quebec", FIELD).transformers
    assert [each.ground_a for each in found.substations if each.id in ("S5", "S6")] == [0, 0]


def test_with_every_neutral_blocked_nothing_enters_the_earth_and_no_data_is_said_to_be_missing():
    found = models.screen("epri21-quebec", FIELD | {"blocked_substations": [s.id for s in paper_grid().substations]})
    assert {each.ground_a for each in found.substations} == {0}
    assert found.warnings == []


def test_a_blocker_can_raise_another_transformers_current():
    grid, _ = models.read_grid(shared_data("psse/uiuc150bus.raw"), shared_data("psse/uiuc150bus.gic"))
    site = next(bus.substation for bus in grid.buses if bus.id == "45")

    def current_a(blocked):
        found = models.screen(grid, {"storm": {"peak_v_per_km": 3}, "blocked_substations": blocked})
        return {unit.id: round(unit.effective_gic_a) for unit in found.transformers}

    assert (current_a([])["43-97-1"], current_a([site])["43-97-1"]) == (99, 145)


def test_an_unknown_substation_is_refused_by_its_place():
    for ask in (lambda more: models.screen("epri21-quebec", FIELD | more), lambda more: models.solve(severe(**more))):
        with pytest.raises(models.InvalidInputError) as refusal:
            ask({"blocked_substations": ["S6", "S66"]})
        (fault,) = refusal.value.faults
        assert fault.pointer == "/blocked_substations/1"
        assert '"S66" is not a substation' in fault.detail


def test_a_study_sweeps_the_blockers():
    _, rows = expand_study(sweep(severe(), "/blocked_substations", [[], ["S6"]]), Resolver(find_bundled))
    assert [row.problem.grid for _, row in rows] == [paper_grid(), models.Grid(**unearthed("S6"))]


def test_a_plan_is_made_with_the_blockers_in_place_and_says_so():
    site = quick()["grid"]["substations"][0]["id"]
    request = quick(blocked_substations=[site])
    result, problem = models.solve(request), resolve_scenario(request, find_bundled).problem
    assert result.plan.open_branches == []
    for page in (render_report("1", problem, result), render_runbook("1", problem, result)):
        assert f"blockers are in service at substation {site}." in " ".join(page.split())
    assert "neutral blockers" in render_case(problem, result)
