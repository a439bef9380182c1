import csv
import io

import pytest

from app.csv_tables import screen_csv, study_csv
from models.gic.screening import screen
from models.schema.grid import Grid
from models.schema.study import StudyRow
from tests.support.faults import faults_of
from tests.support.grids import small_grid


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", '=A1,"b"\n=c'])
def test_text_that_would_be_a_formula_stays_text(name):
    row = StudyRow(values=[name], scenario_id="1", name=name, status="failed", error_detail=name, open_branches=[name])
    (cells,) = rows_of(study_csv(["/name"], [row]))
    assert {cells[column] for column in ("/name", "name", "error_detail", "open_branches")} == {"'" + name}

    grid = small_grid()
    grid["transformers"][0] |= {"id": name, "name": name}
    cells = rows_of(screen_csv(screen(Grid(**grid), {"field": {"east_v_per_km": 1}})))[0]
    assert cells["id"] == cells["name"] == "'" + name
    assert float(cells["effective_gic_a"]) < 0  # a number stays one


def test_a_study_has_a_column_for_each_pointer():
    values = [-0.5, None, True, {"level": "severe"}]
    row = StudyRow(values=values, scenario_id="7", status="succeeded", upper_bound=2.5, open_branches=["L1", "T2"])
    row = row.model_copy(update={"stop_reason": "gap", "verdict": "review"})
    row = row.model_copy(update={"stopped_generators": ["G1", "G2"], "stopped_mw": 679.0})
    header, cells = study_csv(["/a", "/b", "/c", "/d"], [row]).splitlines()
    # Later releases add columns only after these.
    assert header.startswith(
        "/a,/b,/c,/d,scenario_id,name,status,outcome,error_detail,lower_bound,upper_bound,open_branches,"
        "stop_reason,verdict,stopped_generators,stopped_mw,baseline_cost,"
    )
    assert cells.startswith('-0.5,,true,"{""level"": ""severe""}",7,,succeeded,,,,2.5,L1 T2,gap,review,G1 G2,679.0,,')


def test_a_screens_tables():
    grid = Grid(**small_grid())
    field = screen(grid, {"field": {"east_v_per_km": 1}})
    assert [float(row["gic_a"]) for row in rows_of(screen_csv(field, "lines"))] == [line.gic_a for line in field.lines]
    assert [row["id"] for row in rows_of(screen_csv(field, "substations"))] == ["S1", "S2"]
    assert faults_of(screen_csv, screen(grid, {"storm": {"peak_v_per_km": 1}}), "lines") == {
        "": 'A screen for a storm has no table "lines". Ask for transformers.'
    }
