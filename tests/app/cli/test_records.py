import json
from pathlib import Path

import pytest

import models
from tests.support.records import iaga, series_csv, storm_field
from tests.support.requests import quick, quick_procedure

GRID = "epri21-quebec"


@pytest.fixture(autouse=True)
def files(stormswitch):
    Path("storm.csv").write_text(series_csv(storm_field()))
    Path("bare.csv").write_text(series_csv(storm_field(), header="time,east,north"))
    Path("day.min").write_text(iaga("XYZF", [(2e4 + east, north, 0, 0) for east, north in 90 * storm_field(60)]))


def test_a_record_is_read_here_or_stored_on_a_service(stormswitch, where):
    layers = [{"resistivity_ohm_m": 1000}]
    Path("earth.json").write_text(json.dumps(layers))
    run = stormswitch("record", "day.min", "--earth-model", "earth.json", "--max-gap-s", 60, "--json", *where)
    assert json.loads(run.out) == models.read_record("day.min", earth_model=layers).summary().model_dump(mode="json")
    run = stormswitch("record", "bare.csv", *where)
    assert (run.code, run.out, run.err.split(":")[0]) == (2, "", "--units")


def test_a_procedures_record_is_refused_at_its_flag(stormswitch):
    run = stormswitch("procedure", quick_procedure(), "--record", "day.min")
    assert (run.code, run.err.split(":")[0]) == (2, "--earth-model")


def test_a_magnetometers_record_converts_to_the_same_one(stormswitch):
    Path("field.csv").write_text(stormswitch("record", "day.min", "--earth-model", "QUE", "--csv").out)
    assert models.read_record("day.min", earth_model="QUE").id in stormswitch("record", "field.csv").out


def test_a_replay_is_a_table_a_page_json_or_csv(stormswitch):
    flags = GRID, "--record", "bare.csv", "--units", "V/km", "--open", "L2,T8", "--peak", 8, "--thermal-model", "a"
    asked = {"open_branches": ["L2", "T8"], "peak_v_per_km": 8, "thermal_model": "A"}
    expected = models.replay(GRID, models.read_record("bare.csv", units="V/km"), asked)
    assert json.loads(stormswitch("replay", *flags, "--json").out) == expected.model_dump(mode="json")
    headline = f"With the plan, {sum(unit.over_limit for unit in expected.transformers)} transformers exceed 200 °C"
    assert headline in stormswitch("replay", *flags, "--report", "page.html").out
    assert headline in Path("page.html").read_text()
    header, *rows = stormswitch("replay", *flags, "--csv", "--transformers", "T6,T9").out.splitlines()
    assert (header, len(rows)) == ("time,T6_gic_a,T6_hot_spot_c,T9_gic_a,T9_hot_spot_c", 720)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--record", "day.min"], "--earth-model"),
        (["--record", "storm.csv", "--open", "L99"], "--open"),
        (["--record", "storm.csv", "--thermal-model", {"currents_a": [0, 1]}], "--thermal-model"),
        (["--record", "absent.csv"], "Cannot read absent.csv"),
    ],
)
def test_a_replays_fault_names_its_flag(stormswitch, flags, named):
    run = stormswitch("replay", GRID, *flags)
    assert (run.code, run.out, run.err.split(":")[0]) == (2, "", named)


def test_a_plan_is_made_against_a_records_heat(stormswitch, where):
    request = quick()
    del request["storm"]
    request["options"] |= {"hot_spot_limit_c": 100}
    run = stormswitch("solve", request, "--record", "storm.csv", *where)
    assert run.code == 0
    assert "Open line L1" in run.out
    assert "heats a transformer to 100 °C" in " ".join(run.out.split())


def test_a_screen_takes_a_record_and_a_limit_by_heat(stormswitch):
    record = models.read_record("day.min", earth_model="QUE")
    asked = {"storm": {"record_id": record.id, "peak_v_per_km": 4}, "hot_spot_limit_c": 180, "thermal_model": "C"}
    flags = "--record", "day.min", "--earth-model", "QUE", "--peak", 4, "--hot-spot-limit-c", 180
    run = stormswitch("screen", GRID, *flags, "--thermal-model", "C", "--json")
    assert json.loads(run.out) == models.screen(GRID, asked, records=[record]).model_dump(mode="json")
    assert "`stormswitch record --units" in stormswitch("screen", GRID, "--record", "bare.csv").err
    assert stormswitch("screen", GRID, "--peak", 4, "--hot-spot-limit-c", 180).err.startswith("--hot-spot-limit-c")
