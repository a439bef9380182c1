import json
import os
import re
import threading
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import version

import pytest

import models
from app.reports import render_procedure
from models.requests.procedure import planned_procedure
from models.schema.base import Note
from tests.support.requests import quick_procedure
from tests.support.secure_results import move
from tests.support.swpc import at, warning

K7 = json.dumps([warning("12:00", 7, "15:00")])


@pytest.fixture(scope="module")
def planned():
    return models.plan_procedure(quick_procedure()).model_dump(mode="json")


@pytest.fixture
def noaa():
    """A loopback server's address, the replies that it will give in turn, and the headers that it was sent."""
    replies, seen = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = replies.pop(0)
            seen.append(str(self.headers))
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/alerts.json?token=secret", replies, seen
        server.shutdown()


def headlines(run):
    assert run.code == 0, run.err
    return [line for line in run.out.splitlines() if line.startswith(("Level", "Stay", "Stand", "No "))]


def printed(saved):
    return render_procedure(planned_procedure(saved))


def digest(text):
    return re.search(r"^Grid's digest: ([0-9a-f]{16})$", text, re.MULTILINE)[1]


def test_the_table_gives_the_load_and_the_orders_in_mw(planned):
    saved = deepcopy(planned)
    result = saved["results"]["2"]
    unit = result["plan"]["generators"][0]
    unit["dispatch_mw"], unit["voltage_pu"] = unit["present_mw"] - 25, unit["present_voltage_pu"]
    result["final_redispatch"] = [move(unit["id"], unit["present_mw"], unit["dispatch_mw"])]
    result["transformers"][0]["over_limit"] = True
    text = printed(saved)
    assert "V/km. Leaves 1 transformer over the GIC limit. Without" in text
    assert "- Load × 1, 400 MW: carry out. Open L1; give orders to 1 generator (25.0 MW down). Withstands" in text
    assert "\nLevel Act at load × 1, 400 MW\n" in text


def test_the_table_and_the_sheet_say_what_the_steps_gain(planned):
    saved = deepcopy(planned)
    result = saved["results"]["2"]
    for unit, before_a, after_a in zip(result["transformers"], (175, 95), (100, 60), strict=True):
        unit |= {"effective_gic_before_a": before_a, "effective_gic_a": after_a}
    result["storm_check"]["worst_contingency"] = {"id": "L2", "shortfall_mvar": 5, "withstood_v_per_km": 1.5}
    head, watch, act, _ = printed(saved).split("=" * 80)
    gain = "With the steps, the total excess over the GIC limits goes from 120 A to 25 A."  # over NERC's 75 A
    assert (gain in head, gain in act, "With the steps" in watch) == (True, True, False)
    assert "some contingencies, such as L2. Without these steps the grid does not ride through" in head
    result["storm_check_before"] |= {"rides_through": True, "withstood_v_per_km": 4}
    assert "Without these steps the grid still rides through, and withstands 4 V/km." in printed(saved)


def test_a_sheet_has_its_steps_and_their_abort_before_what_is_only_to_be_known(planned):
    act = printed(planned).split("=" * 80)[2]
    titles = ["TRIGGER", "STILL AT RISK", "STEPS", "STANDING DOWN, OR AN ABORT", "WHAT WAS ASSUMED"]
    assert [line for line in act.splitlines() if line in titles] == titles
    assert "Finish level Watch at this load first." in act


def test_a_saved_procedure_prints_each_note_on_its_input_once_and_never_as_an_instruction(planned):
    saved, note = deepcopy(planned), Note(code="whole_grid", detail="Subsystems are not known.").model_dump()
    saved["notes"].append(note)
    for result in saved["results"].values():
        result["warnings"].append(note)
    head, *sheets = printed(saved).split("=" * 80)
    assert [text.count(note["detail"]) for text in (head, *sheets)] == [1, 0, 0, 0]
    assert "It goes on from an earlier plan" in sheets[1].partition("NOTES ON THE INPUT")[2]
    assert render_procedure(planned_procedure(saved), page=True).count(note["detail"]) == 1


def test_a_list_that_is_cut_short_says_where_the_rest_is(planned):
    saved = deepcopy(planned)
    saved["results"]["2"]["verdict_reasons"].append("Branches are overloaded already: L1, L2 and 1,200 more.")
    assert ["For the rest of a list" in printed(each) for each in (planned, saved)] == [False, True]


def test_a_trigger_is_judged_on_the_grid_as_the_level_below_leaves_it(planned):
    saved = deepcopy(planned)
    for level in saved["levels"]:
        level["when"]["neutral_a_at_least"] = 10
    head, _, act, hold = printed(saved).split("=" * 80)
    never = "The trigger of 10 A is never reached at any substation."  # Act opens the one line that carries GIC.
    assert (never in head, never in act, never in hold) == (True, False, True)
    assert re.search(
        r"direction: substation S1 from [\d.]+ V/km\. At worst, at bearing \d+°, the trigger is never reached", act
    )
    assert f"<b>{never}</b>" in render_procedure(planned_procedure(saved), page=True)


def test_a_print_is_to_be_signed_and_its_digest_follows_the_grid(planned):
    saved, text = deepcopy(planned), printed(planned)
    assert re.findall(r"^(\w+) by +Name _+ +Date _+ +Signature _+$", text, re.M) == ["Prepared", "Checked", "Approved"]
    del saved["made_at"]
    saved["results"]["1"]["scenario"]["grid"]["lines"][0]["x_pu"] *= 1.01
    assert (digest(printed(saved)) == digest(text), "Made:" in printed(saved), "Made:" in text) == (False, False, True)


@pytest.mark.slow
def test_a_procedure_is_made_printed_and_checked(stormswitch, where, planned, tmp_path):
    year = datetime.now(UTC).year
    made = stormswitch("procedure", quick_procedure(), *where, "--json", "--report", "procedure.html")
    assert made.code == 0, made.err
    saved = json.loads(made.out)
    named = saved.get("id", saved)
    head, watch, act, hold = stormswitch("procedure", named, *where).out.split("=" * 80)
    assert "Level Act, on a warning or an alert of G3 (strong) on NOAA's scale, or higher." in head
    assert ("Open line L1" in act, "Close line L1" in act, "Stand down to level Watch" in act) == (True, True, True)
    assert "line L1" not in watch + hold.partition("STANDING DOWN")[2].partition("CONTINGENCIES")[0]
    years = f"({year}|{datetime.now(UTC).year})"
    assert re.search(rf"^Made: {years}-.* UTC\nMade by: Stormswitch {version('stormswitch')}$", head, re.M)
    assert digest(head) == digest(printed(planned))
    assert "Open line L1" in (tmp_path / "procedure.html").read_text(encoding="utf-8")

    (tmp_path / "alerts.json").write_text(K7)
    up = stormswitch("check", saved, *where, "--swpc", "alerts.json", "--at", at("13:00"))
    down = stormswitch("check", named, *where, "--swpc", "alerts.json", "--at", at("16:00"), "--level", "Hold")
    assert headlines(up) == ["Level Act is called for"]
    assert headlines(down) == ["Stand down from level Hold to the base case, after a review"]
    assert ("open L1." in up.out, "close L1." in down.out) == (True, True)
    assert stormswitch("check", named, *where, "--level", "act").code == 2
    assert stormswitch("check", quick_procedure(), *where).code == 2


def test_watching_an_address_prints_each_change_and_a_failure_is_one(stormswitch, planned, noaa, monkeypatch):
    monkeypatch.setenv("STORMSWITCH_API_KEY", "the-key")
    address, replies, seen = noaa
    quiet = json.dumps([warning("12:00", 4, "15:00")])
    replies += [(200, K7), (200, K7), (503, ""), (200, "<html>"), (200, "[]"), (0, ""), (200, quiet), (503, "")]
    flags = "--level", "Act", "--at", at("13:00"), "--every-s", 0.01, "--times", len(replies)
    run = stormswitch("watch", planned, "--swpc", address, *flags)
    stay = "Stay at level Act"
    assert headlines(run) == [*[stay] * 5, "Stand down from level Act to the base case", stay]
    for words in ("it answered 503", "not valid JSON", "none of NOAA's", "the storm is not known"):
        assert words in run.out
    assert ("secret" in run.out, "the-key" in "".join(seen)) == (False, False)


def test_watching_files_that_are_missing_old_or_of_another_grid_gives_no_all_clear(stormswitch, planned, tmp_path):
    def watch(*more):
        run = stormswitch("watch", planned, "--swpc", "alerts.json", "--every-s", 0.01, "--times", 2, *more)
        return headlines(run), run.out

    no_all_clear, alerts = ["No all-clear: input is stale or missing"], tmp_path / "alerts.json"
    assert watch()[0] == no_all_clear
    issued = datetime.now(UTC) - timedelta(days=1)
    alerts.write_text(json.dumps([{"issue_datetime": issued.isoformat(), "message": "ALERT: Type II Radio Emission"}]))
    assert watch()[0] == ["No level is called for"]
    (tmp_path / "monitors.csv").write_text("substation,neutral_a\nelsewhere,5\n")
    said, out = watch("--monitors", "monitors.csv")
    assert (said, "readings were left out" in out) == (no_all_clear, True)
    os.utime(alerts, (issued.timestamp(),) * 2)
    assert watch()[0] == no_all_clear
    assert stormswitch("watch", planned).code == 2
    assert stormswitch("watch", planned, "--swpc", "alerts.json", "--every-s", "nan").code == 2
