import csv
import io

import pytest
from sqlalchemy import func, select

from app.store import tables
from app.store.scenarios import read_problem
from models.bundled import find_bundled
from models.requests.scenario import Resolver
from models.requests.study import expand_study
from models.schema.result import Result
from tests.support.data import paper_grid
from tests.support.grids import small_grid
from tests.support.requests import quick, severe, sweep
from tests.support.stores import claim, enqueue, save, succeeded

FAILED = Result(status="failed", outcome="infeasible", error_detail="L1 cannot carry it.")


def submit(client, body, **options):
    reply = client.post("/studies", json=body, **options)
    assert reply.status_code == 202, reply.text
    return reply.headers["location"]


def test_rows_follow_their_scenarios_and_one_failure_does_not_fail_the_study(client, database):
    body = sweep(severe(), "/name", ["=1+1", "b"])
    body["sweep"].append({"pointer": "/options/ramp_fraction", "values": [0, 0.1]})
    location = submit(client, body, headers={"Idempotency-Key": "k"})
    assert submit(client, body, headers={"Idempotency-Key": "k"}) == location
    study = client.get(location).json()
    assert study["status"] == "queued"
    assert [row["values"] for row in study["rows"]] == [["=1+1", 0], ["=1+1", 0.1], ["b", 0], ["b", 0.1]]

    save(database, claim(database), FAILED)
    assert client.get(location, params={"wait": 0.2}).json()["status"] == "running"
    for _ in range(3):
        save(database, claim(database), succeeded().model_copy(update={"stop_reason": "gap", "verdict": "review"}))
    study = client.get(location).json()
    assert study["status"] == "succeeded"
    assert (study["rows"][0]["status"], study["rows"][0]["error_detail"]) == ("failed", FAILED.error_detail)
    assert (study["rows"][1]["upper_bound"], study["rows"][1]["open_branches"]) == (99, ["L1"])
    assert (study["rows"][1]["stop_reason"], study["rows"][1]["verdict"]) == ("gap", "review")
    assert client.post(f"{location}/cancel").json() == study

    table = client.get(location, headers={"Accept": "application/json;q=0.5, text/csv"})
    cells = list(csv.reader(io.StringIO(table.text)))
    assert (table.headers["content-type"], len(cells)) == ("text/csv; charset=utf-8", 5)
    assert not any(cell.startswith("=") for row in cells for cell in row)


def test_a_study_in_which_nothing_succeeded_has_failed(client, database):
    location = submit(client, sweep(severe(), "/load_scale", [1]))
    save(database, claim(database), FAILED)
    assert client.get(location).json()["status"] == "failed"


def test_cancelling_a_study_keeps_the_rows_that_ended(client, database):
    location = submit(client, sweep(severe(), "/load_scale", [1, 0.9, 0.8]))
    save(database, claim(database), succeeded())
    study = client.post(f"{location}/cancel").json()
    assert study["status"] == "cancelled"
    assert [row["status"] for row in study["rows"]] == ["succeeded", "cancelled", "cancelled"]

    for row in study["rows"]:
        assert client.get(location).status_code == 200
        assert client.delete(f"/scenarios/{row['scenario_id']}").status_code == 204
    assert client.get(location).status_code == 404


def test_one_bad_combination_queues_none(client, database):
    reply = client.post("/studies", json=sweep(severe(), "/options/ramp_fraction", [0.1, 7]))
    assert [fault["pointer"] for fault in reply.json()["errors"]] == ["/sweep/0/values/1"]
    assert claim(database) is None


def test_a_single_scenario_goes_ahead_of_a_studys_backlog(client, database):
    rows = client.get(submit(client, sweep(severe(), "/load_scale", [1, 0.9]))).json()["rows"]
    urgent = enqueue(database, severe())
    assert [claim(database).result_id for _ in range(3)] == [urgent, *(row["scenario_id"] for row in rows)]


@pytest.mark.parametrize(
    ("pointer", "values"),
    [
        ("/load_scale", [0.5 + step / 400 for step in range(200)]),
        ("/grid/substations/1/grounding_ohm", [0.1, None, 5]),
        ("/grid", [small_grid(), paper_grid().model_dump(mode="json")]),
    ],
)
def test_a_study_stores_its_grid_once_and_each_row_gets_its_own_problem(client, database, pointer, values):
    body = sweep(quick(out_of_service={"branches": ["L2"]}), pointer, values)
    rows = client.get(submit(client, body)).json()["rows"]
    with database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(tables.grids)) == 1
        problems = [read_problem(connection, row["scenario_id"]).model_dump() for row in rows]
    assert problems == [
        resolved.problem.model_dump() for _, resolved in expand_study(body, Resolver(find_bundled)).rows
    ]
