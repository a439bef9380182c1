import copy
import cProfile
import pstats
import tracemalloc

import pytest

from models.bundled import find_bundled
from models.requests.scenario import Resolver
from models.requests.study import expand_study
from models.schema.grid import Grid
from models.schema.study import study_status
from tests.support.faults import faults_of
from tests.support.grids import bus, repeated_grid, small_grid

BASE = {"grid_id": "epri21-quebec", "storm": {"level": "severe"}}


def study(*axes, base=BASE):
    return {"base": base, "sweep": [{"pointer": pointer, "values": values} for pointer, values in axes]}


def expand(data):
    return expand_study(data, Resolver(find_bundled))


def test_the_last_pointer_varies_fastest_and_may_name_a_default():
    data = study(("/storm/level", ["strong", "extreme"]), ("/options/ramp_fraction", [0, 0.2]))
    sent = copy.deepcopy(data)
    pointers, rows = expand(data)
    assert pointers == ["/storm/level", "/options/ramp_fraction"]
    assert [values for values, _ in rows] == [["strong", 0], ["strong", 0.2], ["extreme", 0], ["extreme", 0.2]]
    problems = [resolved.problem for _, resolved in rows]
    swept = [(each.storm.peak_v_per_km, each.options.ramp_fraction) for each in problems]
    assert swept == [(11.5, 0), (11.5, 0.2), (9.1, 0), (9.1, 0.2)]
    assert data == sent


def test_the_base_may_lack_what_is_swept():
    _, rows = expand(study(("/storm", [{"peak_v_per_km": 2}, {"level": "severe"}]), base={"grid_id": "epri21-quebec"}))
    assert [resolved.problem.storm.peak_v_per_km for _, resolved in rows] == [2, 6.6]


def test_an_empty_sweep_is_the_base_alone():
    assert [values for values, _ in expand(study()).rows] == [[]]


def test_cases_and_algorithms_are_swept_with_the_same_options_and_plan():
    base = BASE | {"plan": {"open_branches": ["L2"]}, "options": {"keep_closed": ["L1"], "max_open_branches": 3}}
    cases = ["robust", "mean", "mean_plan", "no_switching", "evaluate"]
    _, rows = expand(study(("/case", cases), ("/options/algorithm", ["ccg", "enumeration"]), base=base))
    assert [resolved.problem.plan is not None for _, resolved in rows] == [False] * 8 + [True] * 2


def test_a_pointer_reaches_into_an_inline_grid_which_is_otherwise_shared():
    base = {"grid": small_grid(), "storm": {"peak_v_per_km": 1}}
    _, rows = expand(study(("/grid/substations/1/grounding_ohm", [None, 2]), base=base))
    assert [resolved.problem.grid.substations[1].grounding_ohm for _, resolved in rows] == [None, 2]
    (_, first), (_, second) = expand(study(("/name", ["a", "b"]), base=base)).rows
    assert first.scenario.grid is second.scenario.grid


@pytest.mark.parametrize(
    ("pointer", "detail"),
    [
        ("/options/ramp", '/options has no field "ramp". Did you mean "ramp_fraction" or "ramp_cost_factor"?'),
        ("/ramp_fraction", 'a scenario has no field "ramp_fraction". It belongs inside "options".'),
        ("options/ramp_fraction", "it must begin with a slash"),
        ("", "it must begin with a slash"),
        ("/case/0", "/case is a single value"),
        ("/grid/buses/0/pd_mw", "/grid/buses has 0 items"),
        ("/options/keep_closed/-", 'none is "-".'),
    ],
)
def test_a_pointer_that_leads_nowhere(pointer, detail):
    found = faults_of(expand, study((pointer, [1])))
    assert list(found) == ["/sweep/0/pointer"]
    assert detail in found["/sweep/0/pointer"]


def test_faults_point_at_the_value_or_the_base_that_holds_them_once_each():
    axes = ("/options/ramp_fraction", [0, 7]), ("/options/keep_closed", [[], ["L1", "L0"]]), ("/nothing", [1])
    found = faults_of(expand, study(*axes, base=BASE | {"load_scale": -1}) | {"extra": 1})
    assert set(found) == {"/extra", "/base/load_scale", "/sweep/0/values/1", "/sweep/1/values/1/1", "/sweep/2/pointer"}
    assert found["/sweep/0/values/1"].count("must be a number from 0 to 1, not 7") == 1


def test_a_fault_of_some_combinations_names_the_first():
    found = faults_of(expand, study(("/options/vertex_step_deg", [2, 90])))
    assert found["/base/storm/level"].endswith("This is so in 1 of the 2 combinations, first with: 90.")


@pytest.mark.parametrize("second", ["/storm", "/storm/level"])
def test_pointers_may_not_overlap(second):
    assert "overlaps" in faults_of(expand, study(("/storm/level", ["severe"]), (second, [1])))["/sweep/1/pointer"]


def test_200_combinations_are_the_most_and_more_are_not_expanded():
    assert len(expand(study(("/name", list("abcdefghij")), ("/load_scale", list(range(20))))).rows) == 200
    vast = study(*((pointer, list(range(1000))) for pointer in ("/name", "/load_scale", "/case", "/grid_id")))
    assert faults_of(expand, vast) == {
        "/sweep": "The sweep has 1,000,000,000,000 combinations, and may have at most 200. Split the study."
    }


def test_a_study_has_a_limit_on_its_buses():
    grid = small_grid()
    grid["buses"] += [bus(f"b{n}", "S1", 500) for n in range(5000)]
    data = study(("/load_scale", [n / 100 for n in range(200)]), base={"grid": grid, "storm": BASE["storm"]})
    assert "at most 1,000,000 buses together" in faults_of(expand, data)["/sweep"]


@pytest.mark.parametrize(
    ("data", "pointer"),
    [
        (None, ""),
        ({"sweep": []}, "/base"),
        ({"base": 1, "sweep": []}, "/base"),
        ({"base": BASE}, "/sweep"),
        ({"base": BASE, "sweep": [None]}, "/sweep/0"),
        (study(("/name", [])), "/sweep/0/values"),
        (study(("/grid_id", [["a"]])), "/sweep/0/values/0"),
        (study(("/options/ac_check", [True]), base=BASE | {"options": 1}), "/base/options"),
    ],
)
def test_a_study_of_the_wrong_shape(data, pointer):
    assert pointer in faults_of(expand, data)


@pytest.mark.parametrize(
    ("of_rows", "cancelled", "status"),
    [
        ({"queued"}, False, "queued"),
        ({"queued", "succeeded"}, False, "running"),
        ({"failed", "succeeded"}, False, "succeeded"),
        ({"failed"}, False, "failed"),
        ({"cancelled", "succeeded"}, True, "cancelled"),
    ],
)
def test_a_studys_status(of_rows, cancelled, status):
    assert study_status(of_rows, cancelled) == status


@pytest.mark.parametrize("inline", [False, True])
def test_a_study_reads_its_grid_once_and_its_rows_hold_no_copies(inline):
    plain = repeated_grid(2000)
    stored = Grid.model_validate(plain)
    base = ({"grid": plain} if inline else {"grid_id": "large"}) | {"storm": {"peak_v_per_km": 5}}

    def cost(count):
        """The Python calls made, and the most bytes held."""
        scales = [1 + step / 100 for step in range(count)]
        outages = [[line["id"]] for line in plain["lines"][:count]]
        data = study(("/load_scale", scales), ("/out_of_service/branches", outages), base=base)
        tracemalloc.start()
        try:
            with cProfile.Profile() as profile:
                assert len(expand_study(data, Resolver(lambda _: (stored, []))).rows) == count**2
            return pstats.Stats(profile).total_calls, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    cost(1)  # Schemas are built at their first use.
    (calls, size), (calls_of_49, size_of_49) = cost(1), cost(7)
    assert calls_of_49 < 2 * calls
    assert size_of_49 < size + 1_000_000  # One copy of the buses takes more.


def test_grids_that_a_sweep_makes_share_what_it_leaves_and_each_is_checked():
    base = {"grid": small_grid(), "storm": {"peak_v_per_km": 1}}
    _, rows = expand(study(("/name", ["a", "b"]), ("/grid/lines/1/x_pu", [0.1, 0.2]), base=base))
    grids = [resolved.grid for _, resolved in rows]
    assert [grid.lines[1].x_pu for grid in grids] == [0.1, 0.2, 0.1, 0.2]
    assert grids[0] is grids[2]
    assert grids[0].lines[0] is grids[1].lines[0]

    assert list(faults_of(expand, study(("/grid/buses/3/id", ["4", "5"]), base=base))) == [
        "/base/grid/transformers/1/low_bus"
    ]
    base["grid"]["lines"][0]["r_pu"] = -1
    found = faults_of(expand, study(("/grid/lines/1/x_pu", ["x", 0.2]), base=base))
    assert list(found) == ["/base/grid/lines/0/r_pu", "/sweep/0/values/0"]
    assert "combinations" not in found["/base/grid/lines/0/r_pu"]
