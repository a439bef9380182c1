import csv

import numpy as np
import pytest

import models
from models import InvalidInputError
from models.bundled import find_bundled
from models.requests.assessment import Subject
from models.requests.scenario import Resolver, resolve_scenario
from models.requests.study import expand_study
from models.schema.assessment import DispatchedPlan
from models.storms.heat_limit import tolerable_peak_a
from models.storms.heating import HotSpots
from tests.support.data import shared_data
from tests.support.grids import small_grid
from tests.support.records import b3d, benchmark_waveform, mesh, read, series_csv, storm_field

GRID = "epri21-quebec"
STORM = read(series_csv(storm_field()))


def resolved(record=STORM, storm=None, **more):
    request = {"grid_id": GRID, "storm": {"record_id": record.id, **(storm or {})}, **more}
    return resolve_scenario(request, find_bundled, {record.id: record}.get)


def test_the_moments_are_the_stormiest_hours_folded_northward_and_the_peak_is_the_records():
    calm, stormy = [(0.1, 0)] * 90, [(3, 4), (-3, -4), (0, 0), (4, -3)] * 15
    record = read(series_csv([(0, -8), *calm, *stormy, *calm], step_s=60), jumps="keep")
    for scale, storm in ((1, {}), (2, {"peak_v_per_km": 16})):
        found = resolved(record, storm).problem.storm
        expected = scale * np.array([8, 2 / 4, 11 / 4, (75 / 4) ** 0.5])
        assert (found.peak_v_per_km, *found.mean, found.rms_v_per_km) == pytest.approx(expected)
    assert "begins 2024-05-10 01:31 UTC, scaled from a peak of 8 V/km" in found.description
    assert resolved(record, {"rms_v_per_km": 6}).problem.storm.rms_v_per_km == 6


@pytest.mark.parametrize(
    "record",
    [STORM, read(series_csv([(3.3, -4.1)] * 9)), read(b3d(mesh([45, 48], [-77, -73]), [np.arange(8).reshape(4, 2)]))],
    ids=["storm", "steady", "map"],
)
def test_a_resolved_scenario_sent_again_is_the_same_problem(record):
    first = resolved(record, options={"hot_spot_limit_c": 180, "vertex_step_deg": 30})
    again = resolve_scenario(first.scenario.model_dump(mode="json"), find_bundled, lambda _: record)
    assert again.problem == first.problem
    assert ("map_taken_as_uniform" in [note.code for note in first.problem.notes]) == (record.positions_deg is not None)


@pytest.mark.parametrize("model", "ABC")
def test_the_limit_is_the_peak_at_which_the_hottest_direction_reaches_it(model):
    """The table's worst is of every fifth degree, and misses hotter directions between them."""
    record, angles = benchmark_waveform(), np.radians(np.arange(180))
    shapes = np.c_[np.sin(angles), np.cos(angles)] @ record.waveform_v_per_km().T
    shapes /= abs(shapes).max(axis=1, keepdims=True)
    with shared_data("storms/expected_hot_spots_benchmark.csv").open() as file:
        for row in list(csv.DictReader(file))[::4]:
            rises_k = HotSpots(model, 10).rises_k(float(row["peak_a"]) * shapes).max(axis=1)
            assert 80 + rises_k[::5].max() == pytest.approx(float(row[f"{model}_worst_c"]), abs=0.3)
            assert tolerable_peak_a(record, model, rises_k.max()) == pytest.approx(float(row["peak_a"]), rel=1e-4)


@pytest.mark.parametrize("model", [None, "C", {"currents_a": [0, 9], "steady_rises_k": [5, 20], "heating_tau_s": 90}])
def test_no_transformer_that_a_screen_passes_overheats_in_the_replay(model):
    asked = {"hot_spot_limit_c": 170, "thermal_model": model, "open_branches": ["L2"]}
    screen = models.screen(GRID, {"storm": {"record_id": STORM.id}, **asked}, records=[STORM])
    assert screen.warnings[0].code == "limit_from_hot_spot"
    margins_k = []
    for unit in (unit for unit in screen.transformers if unit.effective_gic_a):
        at_its_limit = {"peak_v_per_km": STORM.peak_v_per_km * unit.limit_a / unit.effective_gic_a}
        replay = models.replay(GRID, STORM, asked | at_its_limit | {"transformers": [unit.id]})
        margins_k.append(170 - replay.transformers[0].hot_spot_c)
    assert min(margins_k) >= 0


def test_the_lower_of_two_limits_stands_and_a_transformers_own_wins():
    limit_a = resolved(options={"hot_spot_limit_c": 200}).problem.options.gic_limit_a
    for given_a in (limit_a - 5, limit_a + 5):
        options = {"hot_spot_limit_c": 200, "gic_limit_a": given_a}
        assert resolved(options=options).problem.options.gic_limit_a == min(limit_a, given_a)
    grid = small_grid()
    grid["transformers"][0]["gic_limit_a"] = 500
    screen = models.screen(grid, {"storm": {"record_id": STORM.id}, "hot_spot_limit_c": 200}, records=[STORM])
    assert [unit.limit_a for unit in screen.transformers] == [500, limit_a]


@pytest.mark.parametrize("case", ["robust", "mean", "mean_plan", "no_switching", "evaluate", "secure"])
def test_every_case_pays_for_heat_and_those_that_may_switch_avoid_it(case):
    options = {"hot_spot_limit_c": 85, "vertex_step_deg": 30, "outages": "none"}
    request = {"grid": small_grid(), "storm": {"record_id": STORM.id}, "case": case, "options": options}
    result = models.solve(request | ({"plan": {}} if case == "evaluate" else {}), records=[STORM])
    switches = case not in ("no_switching", "evaluate")
    replay = models.replay(small_grid(), STORM, {"open_branches": result.plan.open_branches, "hot_spot_limit_c": 85})
    assert [unit.over_limit for unit in replay.transformers] == [not switches] * 2
    assert [unit.over_limit for unit in result.transformers] == [not switches] * 2
    assert (result.cost.gic > 1) != switches


def codes(notes):
    return {note.code for note in notes}


def test_a_rare_peak_raises_the_default_price_and_no_other():
    def problem(case="robust", storm=None, **options):
        return resolved(
            storm={"peak_v_per_km": 8, "rms_v_per_km": 4, **(storm or {})}, case=case, options=options
        ).problem

    raised = problem(hot_spot_limit_c=200)
    assert (raised.options.gic_penalty_per_a, "penalty_raised" in codes(raised.notes)) == (4000, True)
    own = problem(hot_spot_limit_c=200, gic_penalty_per_a=50)
    assert (own.options.gic_penalty_per_a, "penalty_as_given" in codes(own.notes)) == (50, True)
    for plain in (
        problem(gic_limit_a=100),
        problem("blockers", hot_spot_limit_c=200),
        problem(storm={"rms_v_per_km": 8}, hot_spot_limit_c=200),
    ):
        assert plain.options.gic_penalty_per_a == 1000
    calm = {"rms_v_per_km": 0, "mean_east_v_per_km": 0, "mean_north_v_per_km": 0}
    assert problem(storm=calm, hot_spot_limit_c=200).options.gic_penalty_per_a == 1e7


def test_a_plan_pays_to_cool_a_unit_that_a_brief_peak_overheats():
    """Opening L1 stops all GIC, and sheds what L2 cannot carry. At the plain price, the peak is too rare for that."""
    grid = small_grid()
    grid["lines"][1]["rating_mva"] = 340.0
    for unit in grid["transformers"]:
        unit["k_pu"] = 0.0
    record = read(series_csv([(0, 0.05)] * 400 + [(8, 3)] * 12 + [(0, 0.05)] * 400, step_s=10))

    def hottest_c(**price):
        options = {"hot_spot_limit_c": 120, "vertex_step_deg": 30, "ac_check": False, **price}
        request = {"grid": grid, "storm": {"record_id": record.id}, "case": "robust", "options": options}
        result = models.solve(request, records=[record])
        assert result.outcome == "optimal"
        replay = models.replay(grid, record, {"open_branches": result.plan.open_branches})
        return max(unit.hot_spot_c for unit in replay.transformers)

    assert hottest_c() < 120 < hottest_c(gic_penalty_per_a=1001)


def test_what_is_doubtful_in_a_record_reaches_every_answer_and_no_other_storms():
    rows = "".join(f"{60 * minute},1,{minute % 7}\n" for minute in (*range(30), *range(50, 90)))
    record = read(f"time,east_v_per_km,north_v_per_km\n{rows}".encode())
    asked, doubts = {"storm": {"record_id": record.id}}, {"gap_filled", "coarse_step", "assumed_seconds"}
    assert doubts <= codes(models.screen(GRID, asked, records=[record]).warnings)
    assert doubts <= codes(models.assess(small_grid(), asked, records=[record]).warnings)
    assert "gaps_in_record" in codes(models.replay(GRID, record).warnings)
    planned = resolved(record, options={"hot_spot_limit_c": 200})
    assert doubts <= codes(planned.problem.notes)
    replaced = Subject(planned.problem, planned.scenario, DispatchedPlan()).exposed_to({"storm": {"peak_v_per_km": 1}})
    assert replaced.problem.notes == planned.grid.notes


def test_blockers_are_sited_against_heat_and_voltages_are_assessed_at_the_records_peak():
    storm, options = {"record_id": STORM.id}, {"hot_spot_limit_c": 150, "max_blockers": 1}
    result = models.solve({"grid_id": GRID, "storm": storm, "case": "blockers", "options": options}, records=[STORM])
    units = models.screen(GRID, {"storm": storm, "hot_spot_limit_c": 150}, records=[STORM]).transformers
    assert result.blockers[0].excess_a == pytest.approx(sum(max(0, u.effective_gic_a - u.limit_a) for u in units))
    assert models.assess(small_grid(), {"storm": storm}, records=[STORM]).storm.peak_v_per_km == STORM.peak_v_per_km


def test_a_study_may_sweep_the_limit():
    base = {"grid_id": GRID, "storm": {"record_id": STORM.id}}
    study = {"base": base, "sweep": [{"pointer": "/options/hot_spot_limit_c", "values": [160, 200]}]}
    cooler, hotter = (
        row.problem.options for _, row in expand_study(study, Resolver(find_bundled, lambda _: STORM)).rows
    )
    assert cooler.gic_limit_a < hotter.gic_limit_a


@pytest.mark.parametrize(
    ("storm", "options", "pointer"),
    [
        ({"record_id": "unknown"}, {}, "/storm/record_id"),
        ({"record_id": STORM.id, "level": "severe"}, {}, "/storm/record_id"),
        ({"record_id": STORM.id, "rms_v_per_km": 0.01}, {}, "/storm/rms_v_per_km"),
        ({"record_id": STORM.id, "by_latitude": True}, {}, "/storm/by_latitude"),
        ({"level": "severe"}, {"hot_spot_limit_c": 200}, "/options/hot_spot_limit_c"),
        ({"record_id": STORM.id}, {"hot_spot_limit_c": 80}, "/options/hot_spot_limit_c"),
        ({"record_id": STORM.id}, {"thermal_model": "A"}, "/options/thermal_model"),
    ],
)
def test_a_faulty_request_is_refused_at_its_field(storm, options, pointer):
    for call, request, place in (
        (models.solve, {"grid_id": GRID, "storm": storm, "options": options}, pointer),
        (
            lambda asked, records: models.screen(GRID, asked, records=records),
            {"storm": storm, **options},
            pointer.removeprefix("/options"),
        ),
    ):
        with pytest.raises(InvalidInputError) as refusal:
            call(request, records=[STORM])
        assert [fault.pointer for fault in refusal.value.faults] == [place]
