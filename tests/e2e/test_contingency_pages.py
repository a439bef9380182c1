"""A planner's contingency list in Chromium: from the form to the report's scripts and the page for TPL-007."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import DESK_PX, assert_fits, browser
from tests.support.grid_files import psse

pytestmark = pytest.mark.slow

__all__ = ["browser"]

BANK = b"CONTINGENCY <b>bank\nREMOVE SWSHUNT FROM BUS 4\nEND\nCONTINGENCY load\nSET BUS 4 LOAD TO 0 MW\nEND\nEND\n"
LINE = b"CONTINGENCY line\nOPEN LINE FROM BUS 2 TO BUS 3\nEND\nEND\n"


def files(*named):
    return [{"name": name, "mimeType": "text/plain", "buffer": content} for name, content in named]


def test_a_list_is_uploaded_chosen_planned_with_and_filed(embedded, browser):
    keys = embedded.settings.api_keys
    credentials = {"username": "operator", "password": keys[0]} if keys else None
    page = browser.new_page(viewport={"width": DESK_PX, "height": 800}, http_credentials=credentials)
    page.set_default_timeout(200_000)

    def upload(*named):
        page.get_by_label("Contingency file").set_input_files(files(*named))
        page.get_by_role("button", name="Upload the list").click()

    page.goto(f"{embedded.url}/plan?storm=field&field.peak_v_per_km=0.1&options.work_limit=1")
    page.get_by_text("Upload a contingency list").click()
    upload(("ours.con", BANK))
    expect(page.locator("#upload-list .fault")).to_contain_text("another grid's list")
    page.get_by_text("Upload a grid", exact=True).click()
    page.get_by_label("Grid files").set_input_files(files(*psse().encoded()))
    upload(("ours.con", BANK))
    expect(page.locator("#list-facts .alert")).to_contain_text("(load): left out")
    expect(page.locator("#list-facts option:checked")).to_have_text("ours.con, 1 contingency")
    assert_fits(page)

    page.get_by_role("button", name="Solve").click()
    script = page.get_by_role("link", name="PSS/E script")
    expect(page.locator("header .status")).to_contain_text("succeeded")
    expect(page.locator("#verdict")).to_contain_text("(load): left out")
    with page.expect_download() as download:
        script.click()
    assert download.value.suggested_filename == "changes.py"

    page.goto(page.url.replace("/report", "/tpl007?beta=0.05"))
    page.get_by_text("Change what is studied").click()
    page.get_by_label("Contingencies").select_option(label="ours.con, 1 contingency")
    page.get_by_role("button", name="Study again").click()
    for event in ("benchmark", "supplemental"):
        expect(page.locator(f"#{event}-contingencies td").first).to_have_text("<b>bank")
    assert_fits(page)
    page.get_by_text("Change what is studied").click()
    upload(("line.con", LINE))
    expect(page.locator("#benchmark-contingencies td").first).to_have_text("line")
    expect(page.locator("#benchmark-contingencies td").last).to_have_text("110.0")
    assert "beta=0.05" in page.url
