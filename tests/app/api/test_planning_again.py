"""Going on from a stored result, and monitors, through the service."""

import json
import threading

import pytest

from app.api.reader import Reader
from app.api.routes.forms import _again
from app.settings import Settings
from tests.app.api.test_releases import restore
from tests.models.test_planning_again import NO_ACTION, OPTIONS, STORM, grid
from tests.support.release import RELEASES
from worker.slots import Slots

FIRST = {"storm": STORM, "case": "evaluate", "plan": {"open_branches": ["L1", "L2"]}, "options": OPTIONS}


def submitted(client, request):
    reply = client.post("/scenarios", json=request)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def solved(client, result_id):
    Slots(client.app.state.context.database, Settings(), threading.Event()).solve_queued()
    return client.get(f"/results/{result_id}").json()


def after(result_id, steps_done):
    return {"after": {"result_id": result_id, "steps_done": steps_done}, "storm": STORM, "options": NO_ACTION}


def test_a_plan_goes_on_from_one_that_has_ended_and_outlives_it(client):
    first_id = submitted(client, FIRST | {"grid": grid()})
    assert "still queued" in client.post("/scenarios", json=after(first_id, 1)).text
    taken = solved(client, first_id)["switching"][0]["id"]
    second_id = submitted(client, after(first_id, 1))
    assert client.delete(f"/scenarios/{first_id}").status_code == 204
    assert [step["id"] for step in solved(client, second_id)["way_back"]["steps"]] == [taken]
    assert client.post("/scenarios", json=client.get(f"/scenarios/{second_id}").json()).status_code == 202
    reply = client.post("/scenarios", json=after(first_id, 1))
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/after/result_id")


def test_an_estimate_and_a_study_go_on_from_a_result_too(sqlite_client):
    client = sqlite_client
    grid_id = client.post("/grids", json=grid()).json()["id"]
    file = {"file": ("ours.con", b"SINGLE BRANCH IN SUBSYSTEM all\nEND\n")}
    list_id = client.post(f"/grids/{grid_id}/contingencies", files=file).json()["id"]
    first_id = solved(client, submitted(client, FIRST | {"grid_id": grid_id, "contingencies": list_id}))["id"]
    screened = client.post(f"/grids/{grid_id}/screen", json={"field": {"north_v_per_km": 2}, **FIRST["plan"]}).json()
    measured = [{"substation": each["id"], "neutral_a": each["ground_a"]} for each in screened["substations"]]
    request = {"measured": measured, "after": after(first_id, 2)["after"]}
    assert client.post(f"/grids/{grid_id}/estimate", json=request).json()["north_v_per_km"] == pytest.approx(2)
    assert client.post(f"/grids/{grid_id}/estimate", json={"measured": measured[:1]}).status_code == 422
    assert "another grid" in client.post("/grids/epri21-quebec/estimate", json=request).text
    study = {"base": after(first_id, 0), "sweep": [{"pointer": "/after/steps_done", "values": [0, 1, 2]}]}
    rows = client.get(client.post("/studies", json=study).headers["location"]).json()["rows"]
    done = [client.get(f"/scenarios/{row['scenario_id']}").json()["done"] for row in rows]
    assert [len(each["plans"][0]["steps"]) for each in done] == [0, 1, 2]


@pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda path: path.name)
@pytest.mark.slow
def test_a_plan_goes_on_from_what_a_release_stored(release, connect, tmp_path):
    restore(release / "stormswitch.sqlite", url := Settings(data_dir=tmp_path, database_url=None).database)
    client = connect(database_url=url)
    replies = json.loads((release / "replies.json").read_text())["replies"]
    earlier = [reply for path, reply in replies.items() if path.startswith("/results/") and reply["switching"]]
    ids = [submitted(client, after(each["id"], "all")) for each in earlier]
    assert ids
    for each, result_id in zip(earlier, ids, strict=True):
        result = solved(client, result_id)
        if result["outcome"] != "infeasible":
            assert {step["id"] for step in each["switching"]} <= {step["id"] for step in result["way_back"]["steps"]}
            assert result["verdict"] in ("review", "not_enough") or each.get("storm_check")


def test_solving_again_keeps_a_default_that_overrode_the_earlier_plans_option(sqlite_client):
    client, overridden = sqlite_client, {"emergency_rating_factor": 1.0, "gic_limit_a": None, "keep_closed": []}
    options = OPTIONS | {"emergency_rating_factor": 1.3, "gic_limit_a": 40, "keep_closed": ["L3"], "max_loading": 0.9}
    first = solved(client, submitted(client, FIRST | {"grid": grid(), "options": options}))
    second = submitted(client, after(first["id"], 1) | {"options": overridden})
    form = _again(Reader(client.app.state.context.database), second, [], False, False)
    third = client.post("/plan", files={name: (None, text) for name, text in form.typed.items()}).url.path.split("/")[2]
    options = client.get(f"/scenarios/{third}").json()["options"]
    assert third != second
    assert options.items() >= (overridden | {"max_loading": 0.9}).items()


@pytest.mark.slow
def test_the_form_goes_on_after_the_ticked_steps_with_a_file_of_readings(sqlite_client):
    client = sqlite_client
    plan = FIRST["plan"] | {"shunts": [{"id": "C1", "mvar": 20}]}
    first = solved(client, submitted(client, FIRST | {"grid": grid(), "plan": plan, "load_scale": 0.9}))
    reader = Reader(client.app.state.context.database)

    def form(*steps, is_whole=False):
        return _again(reader, first["id"], list(steps), is_whole, False)

    assert form(1, 2).request()["after"] == {"result_id": first["id"], "steps_done": 2}
    assert form(is_whole=True).request()["after"]["steps_done"] == "all"
    assert form(1, 3).request()["done"] == {"branches": [first["switching"][2]["id"]]}
    assert client.get("/plan", params={"from": first["id"], "step": 4}).status_code == 422
    assert first["id"] in client.get("/plan", params={"from": first["id"], "done": "all"}).text

    file = "now.csv", b"bus,pd_mw\n2,77\nsubstation,neutral_a\nS1,10\nS2,-8\n"
    typed = {name: (None, text) for name, text in form(1).typed.items()}
    sent = client.post("/plan", files=typed | dict.fromkeys(["upload.readings", "upload.monitors"], file))
    scenario = client.get(f"/scenarios/{sent.url.path.split('/')[2]}").json()
    assert (scenario["load_scale"], "2 monitors" in scenario["storm"]["description"]) == (0.9, True)
    assert scenario["operating_point"]["buses"] == [{"id": "2", "pd_mw": 77, "qd_mvar": None}]
    solved(client, scenario["id"])
    assert "by an earlier plan: set shunt C1" in client.get(sent.url.path).text
    for page in ("/", f"/plan?from={scenario['id']}", f"/compare?result={first['id']}&result={scenario['id']}"):
        assert client.get(page, headers={"Accept": "text/html"}).status_code == 200, page
    refused = client.post("/plan", files=typed | {"upload.readings": ("bad.csv", b"bus,pd_mw\n2,much\n")})
    assert (refused.status_code, "bad.csv, line 2" in refused.text) == (422, True)
