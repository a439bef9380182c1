import pytest

import models
from app.reports.tpl007 import render_tpl007
from models.assessment.assessor import assess
from models.requests.assessment import resolve_assessment
from tests.support.browser import words_broken_in_print
from tests.support.data import paper_grid
from tests.support.secure import meshed_grid


def page_for(grid, place, **request):
    subject = resolve_assessment(models.Grid.model_validate(grid), {"storm": {"peak_v_per_km": 0}, **request})
    events = subject.in_tpl007_events(place)
    return render_tpl007(events, assess(*events), "From a test.")


def column(page, table, number):
    return page.locator(f"{table} tbody td:nth-child({number})").all_inner_texts()


def test_it_has_the_screens_transformers_and_each_events_own_voltages(show):
    grid, place = meshed_grid(), {"beta": 0.5, "geomagnetic_latitude_deg": 60}
    page = show(page_for(grid, place, open_branches=["L4"], load_scale=0.9))
    needing = {}
    for event in ("benchmark", "supplemental"):
        request = {"storm": {"tpl007": event, **place}, "open_branches": ["L4"]}
        needing[event] = {unit.id for unit in models.screen(grid, request).transformers if unit.needs_thermal_study}
        state = models.assess(grid, request | {"load_scale": 0.9}).state
        table = f"#{event} .wide:has(th:text('Bus'))"
        shown = dict(zip(column(page, table, 1), map(float, column(page, table, 6)), strict=True))
        assert shown == pytest.approx({bus.id: bus.voltage_pu for bus in state.buses}, abs=1e-4)
    assert set(column(page, "#thermal", 1)) == needing["benchmark"] | needing["supplemental"] != set()
    assert column(page, "#assumptions", 3) == ["0.992", "0.992"]
    assumed = page.inner_text("#assumptions")
    assert all(words in assumed for words in ("opens branch L4", "0.9 times", "geomagnetic latitude 60.0°, as given"))
    assert "kind of problem" not in assumed
    assert all(words in page.inner_text("#not-modelled") for words in ("local enhancement", "Harmonics"))


def test_a_collapse_and_an_assumed_earth_come_first(show):
    page = show(page_for(paper_grid(), {}))
    assert all("no solution" in heading for heading in page.locator(".verdict h3").all_inner_texts())
    assert page.locator(".verdict.do_not_carry_out").count() == 2
    assert "This page uses PT1" in page.locator(".alert").first.inner_text()
    assert "weaker than the field asked for" in page.inner_text("#benchmark")


@pytest.mark.parametrize("request_", [{"load_scale": 30}, {"open_branches": ["T1", "T2"]}])
def test_a_grid_that_fails_with_no_field_gets_a_page(show, request_):
    assert show(page_for(meshed_grid(), {"beta": 1}, **request_)).locator(".verdict.do_not_carry_out").count() == 2


def test_its_tables_print_whole_words(show):
    grid = meshed_grid()
    for substation in grid["substations"]:
        substation["name"] = "The long name of a substation that lies beside the river, north of the town"
    page = show(page_for(grid, {"beta": 0.5, "geomagnetic_latitude_deg": 60}))
    assert column(page, "#thermal", 1)
    assert words_broken_in_print(page) == []


def test_users_text_stays_text(show):
    grid, text = meshed_grid(), "</td></title><b id='mine'>{{ 7 * 7 }}"
    grid["name"] = grid["substations"][0]["name"] = text
    grid["transformers"][0]["id"] = text
    page = show(page_for(grid, {"beta": 1}))
    assert (page.locator("#mine").count(), text in page.inner_text("h1")) == (0, True)
