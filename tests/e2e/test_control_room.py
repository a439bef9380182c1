"""An operator's jobs in Chromium, by keyboard alone, with real solves."""

import json
import os
import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.backends import require
from tests.support.browser import DESK_PX, PHONE_PX, assert_fits, browser
from tests.support.data import shared_data
from tests.support.pages import Keyboard

pytestmark = pytest.mark.slow

__all__ = ["browser"]


@pytest.fixture
def visit(browser):
    """Gives the first page of a service, and its keyboard."""
    contexts, errors = [], []

    def visit(service, width_px):
        keys = service.settings.api_keys
        credentials = {"username": "operator", "password": keys[0]} if keys else None
        contexts.append(browser.new_context(viewport={"width": width_px, "height": 800}, http_credentials=credentials))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", errors.append)
        page.goto(service.url)
        return page, Keyboard(page)

    yield visit
    for context in contexts:
        context.close()
    assert errors == []


def id_of(page):
    return page.url.split("/")[-2]


def request_of(service, scenario_id):
    return service.get(f"/scenarios/{scenario_id}") | {"id": None, "created_at": None}


def coarsely(keyboard):
    keyboard.unfold("More options")
    keyboard.type("vertex_step_deg", "30")


@pytest.mark.parametrize(("deployment", "width_px"), [("distributed", DESK_PX), ("embedded", PHONE_PX)])
def test_a_plan_is_asked_for_partly_done_made_again_and_compared(request, visit, solves_frozen, deployment, width_px):
    require("curl")
    service, name = request.getfixturevalue(deployment), f"Kp 8 at {width_px}, the operator's"
    page, keyboard = visit(service, width_px)
    keyboard.follow("Describe the storm")
    keyboard.type("Branches that may return", "DUN-FEN, L99")
    keyboard.type("Generators that may start", "GRE-G1")
    keyboard.type("Name", name)
    coarsely(keyboard)
    keyboard.follow("Solve")
    expect(page.locator("#faults")).to_be_focused()
    assert_fits(page)
    keyboard.press(page.locator("#faults a"))
    expect(keyboard.field("Branches that may return")).to_be_focused()
    expect(keyboard.field("Branches that may return")).to_have_accessible_description(re.compile("L99"))

    keyboard.type("Branches that may return", "DUN-FEN")
    keyboard.reach(keyboard.field("Load scale"))
    expect(page.locator("#command")).not_to_contain_text("L99")
    command = page.inner_text("#command code")
    keyboard.go(keyboard.field("Load scale"))
    expect(page.locator("h1")).to_have_text("Carry out this plan")
    assert_fits(page)
    first, steps = id_of(page), service.result(id_of(page))["switching"]

    environment = os.environ | {"STORMSWITCH_API_KEY": "".join(service.settings.api_keys), "no_proxy": "*"}
    with solves_frozen():  # or it might be a third that succeeded
        by_curl = json.loads(subprocess.run(["sh", "-c", command], env=environment, capture_output=True).stdout)["id"]
        service.cancel(by_curl)
    assert request_of(service, by_curl) == request_of(service, first)

    keyboard.press(page.get_by_label("Step 1 is done"), "Space")
    keyboard.follow("Plan again with the ticked steps done")
    expect(keyboard.field("Its steps that are done")).to_have_value("1")
    keyboard.choose("A level")
    keyboard.pick("Level", "extreme")
    keyboard.type("Most steps", "0")
    keyboard.follow("Solve")
    expect(page.locator("header .status")).to_contain_text("succeeded")
    assert f"by an earlier plan: {steps[0]['action']} {steps[0]['id']}" in page.inner_text("#assumed")

    keyboard.follow("All results")
    keyboard.type("Search", name)
    keyboard.pick("Status", "succeeded")
    keyboard.follow("Filter")
    expect(ticks := page.get_by_role("checkbox")).to_have_count(2)
    assert_fits(page)
    for tick in ticks.all():
        keyboard.press(tick, "Space")
    keyboard.follow("Compare the two ticked")
    differing = set(page.locator("#inputs td:first-child").all_inner_texts())
    assert {"Storm", "Its steps that are done", "Most steps"} <= differing
    assert not differing & {"Load scale", "Generators that may start", "vertex_step_deg"}
    assert re.search(rf"{steps[0]['id']}.*, done already in the other", page.inner_text("#steps"))
    assert_fits(page)


@pytest.mark.parametrize(("deployment", "width_px"), [("embedded", DESK_PX), ("distributed", PHONE_PX)])
def test_the_same_jobs_on_150_buses(request, visit, solves_frozen, deployment, width_px):
    raw, gic = (shared_data(f"psse/uiuc150bus.{ending}") for ending in ("raw", "gic"))
    service, record = request.getfixturevalue(deployment), shared_data("storms/frd19890313_xyzf.min")
    page, keyboard = visit(service, width_px)
    keyboard.unfold("Upload a grid")
    keyboard.attach("Grid files", raw)
    expect(page.locator("#grid-command")).to_contain_text("-F file=@uiuc150bus.raw")
    keyboard.follow("Upload and read its notes")
    assert "needs its GIC file" in page.inner_text("#file-fault")
    keyboard.attach("Grid files", raw, gic)
    keyboard.follow("Upload and read its notes")
    assert "150 buses" in page.inner_text("#grid-facts")
    assert "98 substations: a grounding resistance" in page.inner_text("#notes")
    assert_fits(page)

    keyboard.choose("NERC TPL-007")
    keyboard.pick("Earth model", "PT1")
    keyboard.type("GIC limit, A per phase", "40")
    coarsely(keyboard)
    with solves_frozen():
        keyboard.follow("Solve")
        expect(page.locator("#progress progress")).to_be_visible()
        keyboard.follow("Cancel")
    assert "cancelled" in page.inner_text("#verdict")
    assert "NERC TPL-007 benchmark event" in page.inner_text("#assumed")

    keyboard.follow("Solve again with changes")
    keyboard.pick("What to solve", "evaluate")
    keyboard.type("Branches that it opens", "109-93-1")
    keyboard.pick("ac_check", "false")
    for load_scale in ("0.9", "1"):
        keyboard.type("Load scale", load_scale)
        keyboard.type("Name", f"At {load_scale}")
        keyboard.follow("Solve")
        expect(page.locator("header .status")).to_contain_text("succeeded")
        assert "gic_limit_a 40" in page.inner_text("#assumed")
        keyboard.follow("Solve again with changes" if load_scale == "0.9" else "All results")
    for load_scale in ("0.9", "1"):
        keyboard.press(page.get_by_label(f"Compare At {load_scale},"), "Space")
    keyboard.follow("Compare the two ticked")
    assert page.locator("#inputs td").all_inner_texts()[-3:] == ["Load scale", "0.9", "1"]
    assert_fits(page)

    keyboard.follow("At 0.9")
    assert_fits(page)
    keyboard.follow("Replay a record on it")
    keyboard.attach("Record files", record)
    keyboard.pick("Earth under it", "PT1")
    keyboard.follow("Upload the record")
    assert "109-93-1" in page.inner_text("#assumed")
    assert_fits(page)

    keyboard.follow("The plan's report")
    keyboard.press(page.get_by_label("Step 1 is done"), "Space")
    keyboard.follow("Plan again with the ticked steps done")
    keyboard.type("Branches that it opens", "150-93-1")
    keyboard.follow("Solve")
    expect(page.locator("header .status")).to_contain_text("succeeded")
    assert "open 150-93-1" in page.inner_text("#decision")
    assert "by an earlier plan: open 109-93-1" in page.inner_text("#assumed")
