"""Signing in through nginx, and an operator's main jobs there in Chromium and in Firefox. The test plays the worker."""

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.browser import DESK_PX, LAYOUT_FAULTS, NARROWEST_FIREFOX_PX
from tests.support.firefox import TAB, firefox
from tests.support.pages import api_alone
from tests.support.proxy import nginx
from tests.support.records import series_csv, storm_field
from tests.support.secure_results import secure_problem, secure_result
from tests.support.stores import claim, save

pytestmark = pytest.mark.slow

KEY = "key-for-the-tests"


@pytest.fixture
def proxied(tmp_path):
    with api_alone(tmp_path, api_keys=KEY) as (url, database), nginx(tmp_path / "nginx", url) as public_url:
        yield public_url, database


def test_a_service_with_no_keys_answers_no_proxy(tmp_path):
    with api_alone(tmp_path) as (url, _), nginx(tmp_path / "nginx", url) as public_url:
        assert [httpx.get(f"{each}/grids", trust_env=False).status_code for each in (url, public_url)] == [200, 403]


def test_chromium_signs_in_with_the_key_alone_and_stays_under_the_prefix(browser, proxied):
    url, _ = proxied
    with browser.new_context(http_credentials={"username": "operator", "password": "wrong"}) as context:
        assert context.new_page().goto(f"{url}/", timeout=120_000).status == 401
    with browser.new_context(http_credentials={"username": "operator", "password": KEY}) as context:
        context.set_default_timeout(120_000)
        (page := context.new_page()).goto(f"{url}/")
        for button in ("Describe the storm", "Solve", "Cancel"):
            page.get_by_role("button", name=button, exact=True).click()
        expect(page.locator("header .status")).to_have_text("cancelled")
        page.get_by_role("link", name="All results").click()
        page.wait_for_url(f"{url}/")


def test_firefox_signs_in_and_asks_for_follows_changes_compares_and_replays_a_plan(proxied, tmp_path):
    url, database = proxied
    (record := tmp_path / "storm.csv").write_text(series_csv(storm_field()))
    with firefox(tmp_path / "profile") as page:

        def assert_fits():
            for width in (NARROWEST_FIREFOX_PX, DESK_PX):
                page.send("SetWindowRect", width=width, height=900)
                assert page.evaluate(LAYOUT_FAULTS) == []

        page.open(f"{url.replace('//', f'//operator:{KEY}@')}/plan?grid_id=epri21-quebec")
        assert not page.send("IsElementDisplayed", id=page.field("Peak, V/km"))
        page.type("Name", "First")
        page.type("Latitude, °", "48")
        page.type("Load scale", "0,9")
        page.click("Solve")
        page.wait_for("“Load scale” has 0,9", "faults")
        assert_fits()
        page.type("Load scale", "0.9" + TAB)
        page.wait_for(": 0.9", "command")
        page.click("Solve")
        page.wait_for("No plan yet", "h1")
        save(database, claim(database), secure_result(secure_problem()))
        page.wait_for("Carry out this plan", "h1")

        page.click("Solve again with changes")
        page.click("extreme")
        page.type("Name", "Second")
        page.click("Solve")
        page.wait_for("up to 3.5 V/km", "assumed")
        save(database, claim(database), secure_result(secure_problem()))
        page.click("Replay a record on it")
        page.send("ElementSendKeys", id=page.field("Record files"), text=str(record))
        page.click("Upload the record")
        page.wait_for("Passes the limit", "heat")
        assert_fits()

        page.click("All results")
        page.click("Compare Second")
        page.type("Search", "First")
        page.click("Filter")
        page.wait_for("Second", "ticked")
        page.click("Compare First")
        assert_fits()
        page.click("Compare the two ticked")
        page.wait_for("extreme", "inputs")
        assert_fits()
