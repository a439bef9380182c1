"""The served pages in Chromium. The test plays the worker, so that it decides what changes and when."""

import http.server
import json
import threading
from functools import partial

import httpx
import pytest
from playwright.sync_api import expect

import models
from models.schema.result import Result
from tests.support.browser import PHONE_PX, assert_fits
from tests.support.pages import Keyboard, api_alone
from tests.support.requests import quick, severe, sweep
from tests.support.secure_results import secure_problem, secure_result
from tests.support.stores import claim, save
from tests.support.swpc import warning

pytestmark = pytest.mark.slow

KEY = "key-for-the-tests"
MARKUP = "</textarea></code></title>\"'><b id=mine>{{ 7 * 7 }}&amp;"
FINAL = secure_result(secure_problem())
SO_FAR = secure_result(secure_problem(), status="running", outcome=None, stop_reason=None, solve_time_s=None)


class Site:
    def __init__(self, url, database, page):
        self.url, self.database, self.page = url, database, page
        self.client = httpx.Client(base_url=url, auth=("", KEY), timeout=60, trust_env=False)

    def post(self, body, path="/scenarios"):
        return self.client.post(path, json=body).raise_for_status().json()["id"]

    def open(self, path):
        self.page.goto(self.url + path)
        return self.page

    def finish(self, result=FINAL):
        save(self.database, claim(self.database), result)


@pytest.fixture
def site(browser, tmp_path):
    """With a key set. The test fails if a page throws, asks, or fetches from elsewhere."""
    with api_alone(tmp_path, api_keys=KEY) as (url, database):
        context = browser.new_context(http_credentials={"username": "", "password": KEY})
        context.set_default_timeout(120_000)
        page, complaints = context.new_page(), []
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or complaints.append(sent))
        opened = Site(url, database, page)
        yield opened
        opened.client.close()
        context.close()
    assert complaints == []


def test_a_report_opened_at_a_fragment_follows_the_solve_to_its_end(site):
    result_id, held = site.post(severe(case="secure")), claim(site.database)
    page = site.open(f"/results/{result_id}/report#warnings")
    expect(page.locator("#progress")).not_to_contain_text(page.inner_text("#progress p").split(".")[0] + ".")
    Keyboard(page).reach(page.get_by_role("button", name="Cancel"))
    save(site.database, held, SO_FAR)
    expect(page.locator("h1")).to_have_text("This plan is not final")
    expect(page.get_by_role("button", name="Cancel, and keep the best plan so far")).to_be_focused()
    assert_fits(page)
    save(site.database, held, FINAL)
    expect(page).to_have_title("epri21-quebec: Carry out this plan · Stormswitch")
    followed = page.locator("main").aria_snapshot()
    page.reload()
    assert followed == page.locator("main").aria_snapshot()


def test_a_page_says_when_it_has_stopped_following(site):
    page = site.open(f"/results/{site.post(severe())}/report")
    page.context.set_offline(True)
    expect(page.locator("#stale")).to_contain_text("The service does not answer. This page is as it was at")
    page.context.set_offline(False)
    expect(page.locator("#stale")).to_be_empty()


def test_the_list_keeps_the_focus_the_ticks_and_the_typing_as_rows_come_and_go(site):
    gone, kept = site.post(severe(name="gone")), site.post(severe(name="kept"))
    grid_id = site.post(quick()["grid"] | {"name": "mine"}, "/grids")
    keyboard = Keyboard(page := site.open("/"))
    keyboard.pick("Grid", "mine")
    site.post(quick()["grid"] | {"name": "another's"}, "/grids")
    keyboard.type("Search", "half a wo")
    keyboard.press(tick := page.get_by_label("Compare kept"), "Space")
    site.post(severe(name="newest"))
    site.client.post(f"/scenarios/{gone}/cancel")
    site.client.delete(f"/scenarios/{gone}")
    expect(page.locator("tbody td:first-child a")).to_have_text(["newest", "kept"])
    expect(tick).to_be_focused()
    assert page.eval_on_selector_all(":checked[name=result]", "all => all.map(each => each.value)") == [kept]
    assert (page.input_value("#search"), page.input_value("#grid_id")) == ("half a wo", grid_id)
    assert page.locator("#grid_id option").count() == 4
    keyboard.press(compare := page.get_by_role("button", name="Compare the two"))
    assert compare.evaluate("button => button.validationMessage") == "Tick two results. You have ticked 1."


def test_a_procedure_is_made_by_the_form_printed_a_level_a_sheet_and_checked(site, tmp_path):
    keyboard = Keyboard(page := site.open("/plan?grid_id=epri21-quebec"))
    keyboard.unfold("Make it a procedure")
    for label, typed in {"Level 1": MARKUP, "Storm 1": "3", "Storm 2": "severe", "Trigger 2, A": "90"}.items():
        keyboard.type(label, typed)
    keyboard.pick("Trigger 1, by NOAA", "G3")
    keyboard.type("Load scales", "0.6, 0.7, 0.8, 0.9, 1")
    assert_fits(page)
    keyboard.follow("Solve")
    assert "not final" in page.inner_text("main")
    for _ in range(9):
        site.finish()
    site.finish(Result(status="failed", outcome="infeasible", error_detail="L1 conflicts."))
    expect(page.locator(".sheet")).to_have_count(10)
    assert page.locator("#lookup th").all_inner_texts()[-3:] == ["Load × 0.9, 4,230 MW", "Level", "Load × 1, 4,700 MW"]
    for words in ("G3 (strong) on NOAA's scale", "90 A or more", "not NOAA's G scale", MARKUP):
        assert words in page.inner_text("#lookup")
    for words in ("at load × 0.7", "CARRY OUT THIS PLAN", "Open line L2", "T8 can go over", "R1.1", "to the base case"):
        assert words in page.inner_text("#plan-2")
    assert "L1 conflicts." in page.inner_text("#plan-10")
    assert_fits(page)
    assert page.pdf(format="A4").count(b"/Type /Page\n") >= 11
    assert page.locator("#approval th").all_inner_texts()[2:] == [
        "Signature",
        "Prepared by",
        "Checked by",
        "Approved by",
    ]
    page.emulate_media(media="print")
    expect(running := page.locator("#plan-2 .running")).to_have_css("display", "table-header-group")
    expect(running).to_contain_text(f"Level {MARKUP} at load × 0.7, 3,290 MW Plan 2 of the procedure")
    page.emulate_media(media="screen")

    (alerts := tmp_path / "alerts.json").write_text("<html>")
    keyboard.attach("NOAA's files", alerts)
    keyboard.type("Time, UTC", "2024-05-10 13:00")
    keyboard.type("Load scale now", "0.65")
    keyboard.follow("Check")
    assert "alerts.json: This is not valid JSON" in page.inner_text("#swpc-fault")
    alerts.write_text(json.dumps([warning("12:00", 7, "15:00")]))
    keyboard.attach("NOAA's files", alerts)
    keyboard.follow("Check")
    assert page.inner_text("#answer h2") == f"Level {MARKUP} is called for"
    assert page.eval_on_selector_all(".sheet", "all => all.map(each => each.id)") == ["plan-2"]
    assert page.locator("#mine").count() == 0
    assert_fits(page)


def test_a_tick_outlasts_a_filter_and_the_way_to_a_study(site):
    single, _ = (
        site.post(severe(name="single")),
        site.post(sweep(severe(name="several"), "/load_scale", [1]), "/studies"),
    )
    keyboard = Keyboard(page := site.open("/"))
    keyboard.press(page.get_by_label("Compare single"), "Space")
    keyboard.type("Search", "several")
    keyboard.follow("Filter")
    expect(page.locator("#ticked").get_by_label("Compare single")).to_be_checked()
    keyboard.follow("several")
    keyboard.press(page.get_by_label("Compare 1,"), "Space")
    keyboard.follow("Compare the two ticked")
    assert (single in page.url, page.url.count("result=")) == (True, 2)
    expect(site.open("/").get_by_label("Compare single")).not_to_be_checked()


def test_the_command_stays_selected_when_it_is_clicked_just_after_typing(site):
    page = site.open("/plan")
    page.get_by_label("Load scale", exact=True).press_sequentially("0.85")
    page.click("#command code")
    expect(page.locator("#command")).to_contain_text("0.85")
    assert page.evaluate("getSelection().toString()").strip() == page.inner_text("#command code")


def test_on_a_phone_the_runbook_is_legible_and_a_refused_upload_is_in_sight(site, browser, record):
    result_id = site.post(severe(case="secure"))
    site.finish()
    text = site.client.get(f"/results/{result_id}/runbook").text
    phone = {"is_mobile": True, "viewport": {"width": PHONE_PX, "height": 600}}
    with browser.new_context(http_credentials={"username": "", "password": KEY}, **phone) as context:
        context.set_default_timeout(120_000)
        (page := context.new_page()).goto(f"{site.url}/results/{result_id}/runbook")
        assert page.inner_text("#text").split() == text.split()
        assert page.evaluate("[visualViewport.scale, document.documentElement.scrollWidth]") == [1, PHONE_PX]
        page.goto(f"{site.url}/results/{result_id}/replay")
        page.get_by_label("Record files").set_input_files(record)
        page.get_by_role("button", name="Upload the record").click()
        expect(page.locator("#faults")).to_be_in_viewport(ratio=1)


def test_users_text_stays_text_on_every_page(site):
    grid = quick()["grid"] | {"name": MARKUP, "notes": [{"code": MARKUP, "detail": MARKUP}]}
    grid["lines"][0]["id"] = MARKUP
    asked = quick(name=MARKUP, grid=None, grid_id=site.post(grid, "/grids"), options={"keep_closed": [MARKUP]})
    asked["storm"] = asked["storm"] | {"description": MARKUP}
    first, second = site.post(asked), site.post(severe())
    study = {"base": asked, "sweep": [{"pointer": at, "values": [MARKUP]} for at in ("/storm/description", "/name")]}
    study_id = site.post(study, "/studies")
    site.client.post(f"/studies/{study_id}/cancel")
    searched = httpx.QueryParams(search=MARKUP)
    paths = [
        "/",
        f"/?{searched}",
        f"/compare?result={first}&result={second}",
        f"/studies/{study_id}/playbook?runbooks=true",
    ]
    for path in [*paths, f"/results/{first}/report", f"/plan?from={first}"]:
        page = site.open(path)
        assert MARKUP in page.inner_text("main"), path
        assert page.locator("#mine").count() == 0
        assert_fits(page)
    keyboard = Keyboard(page)
    keyboard.type("Load scale", MARKUP)
    keyboard.follow("Solve")
    typed = [keyboard.field(label).input_value() for label in ("Name", "Load scale", "Branches that must stay closed")]
    assert typed == [MARKUP, MARKUP, json.dumps(MARKUP)]
    assert page.locator("#mine").count() == 0


def test_another_site_can_neither_post_a_form_nor_frame_a_page(site, tmp_path):
    result_id = site.post(severe())
    site.open("/")  # The browser now remembers the key.
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "index.html").write_text(
        f'<form method=post enctype=multipart/form-data action="{site.url}/plan">'
        "<input name=grid_id value=epri21-quebec><button>Plan</button></form>"
        f'<form method=post action="{site.url}/scenarios/{result_id}/cancel"><button>Cancel</button></form>'
        f'<iframe src="{site.url}/results/{result_id}/report"></iframe>'
    )
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "other")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other:
        threading.Thread(target=other.serve_forever).start()
        try:
            for button in ("Plan", "Cancel"):
                site.page.goto(f"http://127.0.0.1:{other.server_port}/")
                assert site.page.frames[1].locator("#cancel").count() == 0
                site.page.get_by_role("button", name=button).click()
                expect(site.page.locator("main")).to_contain_text("A page of another site may not change anything")
        finally:
            other.shutdown()
    assert [item["status"] for item in site.client.get("/results").json()["items"]] == ["queued"]


def test_a_form_that_is_come_back_to_queues_again_and_shows_another_grids_notes(site):
    site.post(quick()["grid"] | {"name": "mine", "notes": [{"code": "mine", "detail": "It is made up."}]}, "/grids")
    keyboard = Keyboard(page := site.open("/plan"))
    keyboard.pick("Grid", "mine")
    expect(page.locator("#notes")).to_contain_text("It is made up.")
    for _ in range(2):
        keyboard.follow("Solve")
        page.go_back()
        expect(keyboard.field("Grid").locator(":checked")).to_contain_text("mine")
        expect(page.locator("#notes")).to_contain_text("It is made up.")
    assert len(site.client.get("/results").json()["items"]) == 2


def test_the_form_works_with_scripts_turned_off(site, browser):
    context = browser.new_context(http_credentials={"username": "", "password": KEY}, java_script_enabled=False)
    page = context.new_page()
    page.goto(f"{site.url}/plan?grid_id=epri21-quebec", timeout=120_000)
    page.get_by_label("Load scale", exact=True).fill("0.9")
    page.get_by_role("button", name="Show the command").click()
    expect(page.locator("#command")).to_contain_text('"load_scale": 0.9')
    page.get_by_role("button", name="Solve").click()
    expect(page.locator("h1")).to_have_text("No plan yet")
    site.finish()
    expect(page.locator("h1")).to_have_text("Carry out this plan")
    context.close()


@pytest.fixture
def record(tmp_path):
    """2 V/km for half an hour, in a file that does not name its units."""
    path = tmp_path / "field.csv"
    path.write_text("time,east,north\n" + "".join(f"2024-05-10T00:{minute:02}:00Z,2000,0\n" for minute in range(30)))
    return path


def test_a_record_is_uploaded_as_the_storm_and_what_was_typed_is_kept(site, record):
    keyboard = Keyboard(page := site.open("/plan"))
    keyboard.type("Or a hot-spot limit, °C", "150")
    keyboard.choose("A record")
    keyboard.attach("Record files", record)
    keyboard.unfold("What the files leave unsaid")
    keyboard.pick("units", "mV/km")
    keyboard.follow("Solve")
    assert "peaks at 2.00 V/km.\n\nSamples 60 s apart" in page.inner_text("#record-facts")
    assert site.client.get("/results").json()["items"] == []
    assert_fits(page)
    keyboard.type("Scale it to a peak, V/km", "5")
    keyboard.follow("Solve")
    first = site.client.get(f"/scenarios/{page.url.split('/')[-2]}").json()
    assert first["storm"]["record_id"] == site.client.get("/records").json()["items"][0]["id"]
    assert (first["storm"]["peak_v_per_km"], first["options"]["hot_spot_limit_c"]) == (5, 150)
    keyboard.follow("Solve again with changes")
    keyboard.follow("Solve")
    again = site.client.get(f"/scenarios/{page.url.split('/')[-2]}").json()
    assert again["id"] != first["id"]
    assert (again["storm"], again["options"]) == (first["storm"], first["options"])


def test_a_record_is_uploaded_and_replayed_on_a_plan(site, record):
    today = {"out_of_service": {"branches": ["L9"]}, "done": {"branches": ["T3"]}, "blocked_substations": ["S2"]}
    result_id = site.post(severe(case="secure", **today))
    site.finish()
    keyboard = Keyboard(page := site.open(f"/results/{result_id}/report"))
    keyboard.follow("Replay a record on it")
    keyboard.attach("Record files", record)
    keyboard.follow("Upload the record")
    expect(keyboard.field("units")).to_have_attribute("aria-invalid", "true")
    assert_fits(page)
    keyboard.attach("Record files", record)
    keyboard.pick("units", "mV/km")
    expect(page.locator("#record-command")).to_contain_text("-F file=@field.csv --form-string units=mV/km")
    keyboard.follow("Upload the record")
    assert "in field.csv, at a peak of 2 V/km" in page.inner_text("header")
    assert "opened" in page.locator("#heat tr", has_text="T12").inner_text()
    keyboard.unfold("Change the record")
    keyboard.type("Scale it to a peak, V/km", "0.5")
    keyboard.follow("Replay")
    assert "no transformer exceeds" in page.inner_text("h1")
    assert "at a peak of 0.5 V/km, and for no stronger storm" in page.inner_text("#verdict")
    assert "opened already: branches L9 and T3." in page.inner_text("#assumed")
    assert "blocked already: substation S2." in page.inner_text("#assumed")
    assert_fits(page)


def test_blockers_are_asked_for_listed_compared_and_planned_with(site):
    plan_id = site.post(severe(case="secure"))
    site.finish()
    keyboard = Keyboard(page := site.open("/plan"))
    keyboard.pick("Grid", "epri21")
    keyboard.pick("What to solve", "blockers")
    keyboard.type("Most blockers", "2")
    keyboard.follow("Solve")
    sites_id = page.url.split("/")[-2]
    assert_fits(page)
    site.finish(result := models.solve(site.client.get(f"/scenarios/{sites_id}").json()))
    first, second = result.blockers[-1].substations
    keyboard.follow("Plan with these blockers in place")
    assert f'"blocked_substations": ["{first}", "{second}"], "case": "secure"}}' in page.inner_text("#command")

    row = site.open("/").inner_text(f"#row-{sites_id}")
    assert f"Block substations {first} and {second}\nlowers the excess from" in row
    assert "$" not in row
    site.open(f"/compare?result={plan_id}&result={sites_id}")
    assert f"Block substation {first}, only in this one" in page.inner_text("#steps")
    assert page.locator("#figures tr", has_text="Excess GIC").inner_text().endswith(f"–\t{result.upper_bound:,.0f} A")
    assert_fits(page)

    study_id = site.post(sweep(severe(case="blockers"), "/options/max_blockers", [2]), "/studies")
    site.finish(result)
    assert f"{first} and {second}" in site.open(f"/studies/{study_id}/report").inner_text("#results")
