"""What a file says of generators' and shunts' controls, and of ratings."""

import math

import pytest

from models import read_grid
from models.formats import read_grid as read_files
from tests.support.data import shared_data
from tests.support.grid_files import LOOP_A, by_id, effective_a, matpower, psse

SHUNT = "4, 1, 0, 1, 1.05, 0.95, 0, 100.0, '            ', 15.0, 2, 15.0"
SWING = "110.0, 0.0, 900.0, -800.0, 1.0, 0,"
TANGENT = math.tan(math.acos(0.9))


def with_unit(tail="", raw=33, bus_type=2, head="50, 12, 150, -50, 1.02, 0", status=1):
    """A third generator, at bus 5."""
    added = ", 0" * (raw == 35)
    row = f"5, 'W', {head}{added}, 100, 0, 0.2, 0, 0, 1, {status}, 100, 90, 5{added}{', 0, 1' * 4}, {tail}"
    return psse(raw).add("0 / END OF GENERATOR", row).swap("13.8, 1,", f"13.8, {bus_type},")


def range_mvar(unit):
    return unit.qmin_mvar, unit.qmax_mvar


def shunt(row):
    return psse().swap(SHUNT, row)


@pytest.mark.parametrize("raw", [32, 33, 34, 35])
@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("1, 0.9", (-50, 150)),
        ("2, 0.9", (-50 * TANGENT, 50 * TANGENT)),
        ("3, 0.9", (50 * TANGENT,) * 2),
        ("3, -0.9", (-50 * TANGENT,) * 2),
        ("3", (0, 0)),
        ("4", (12, 12)),
    ],
)
def test_a_wind_units_mode_sets_its_reactive_range(raw, mode, expected):
    assert range_mvar(with_unit(mode, raw).grid.generators[2]) == pytest.approx(expected)


def test_a_power_factor_must_be_one():
    assert "WPF is 95, and with WMOD 2 must be a power factor" in with_unit("2, 95").refusal()


def test_only_a_running_unit_is_fixed_by_a_type_1_bus():
    files = with_unit(bus_type=1)
    assert (range_mvar(files.grid.generators[2]), files.notes["fixed_reactive_output"]) == ((12, 12), ["5-W"])
    assert range_mvar(with_unit(bus_type=1, status=0).grid.generators[2]) == (-50, 150)


@pytest.mark.parametrize(("named", "regulated"), [(4, "4"), (5, None), (1, None), (77, None)])
def test_a_remote_bus_must_be_there_and_no_swing(named, regulated):
    files = with_unit(head=f"50, 12, 150, -50, 1.02, {named}")
    unit = files.grid.generators[2]
    assert (unit.regulated_bus, unit.voltage_pu) == (regulated, 1.02)
    assert files.notes.get("regulates_own_bus") == (["5-W"] if named in (1, 77) else None)


@pytest.mark.parametrize(("solved_pu", "schedule_pu"), [(1.0, 1.04), (1.021, 1.02)])
def test_units_for_one_bus_have_one_schedule(solved_pu, schedule_pu):
    files = with_unit().add("0 / END OF GENERATOR", "5, 'X', 1, 0, 9, -9, 1.04", "5, 'Y', 1, 0, 0, 0, 1.021")
    files = files.changed(".raw", lambda text: text.replace("13.8, 2, 1, 1, 1, 1.0,", f"13.8, 2, 1,1,1, {solved_pu},"))
    assert [unit.voltage_pu for unit in files.grid.generators[2:]] == [schedule_pu] * 3


@pytest.mark.parametrize(
    ("solved_most_least", "expected", "code"),
    [
        ((56, 0, 0), (-9999, 9999), "placeholder_swing_limits"),
        ((0, 0, 0), (-9999, 9999), "placeholder_swing_limits"),
        ((56, 1, -1), (-9999, 9999), "placeholder_swing_limits"),
        ((520, 500, -300), (-300, 520), "widened_swing_limits"),
        ((-310, 500, -300), (-310, 500), "widened_swing_limits"),
        ((500, 500, -300), (-300, 500), None),
    ],
)
def test_the_swing_units_limits(solved_most_least, expected, code):
    values = " ".join(map(str, solved_most_least))
    for files in (psse().swap(SWING, f"110 {values} 1.0, 0,"), matpower().swap("1 110 0 900 -800", f"1 110 {values}")):
        grid, notes = files.read()
        assert range_mvar(grid.generators[0]) == expected
        named = [note.code for note in notes if f"({grid.generators[0].id})" in note.detail]
        assert named == ([code] if code else [])


@pytest.mark.parametrize(
    ("mode", "blocks", "span", "steps"),
    [
        ("1, 0", "1, -20, 2, -5, 1, 30, 2, 10", (-30, 50), [-30, -25, -20, 0, 30, 40, 50]),
        ("1, 1", "1, -20, 1, 30, 1, 5", (-20, 35), [-20, -15, 0, 5, 10, 15, 30, 35]),
        ("1, 0", "1, 30, 0, 0, 1, 10", (0, 30), [0, 30]),
        ("2, 0", "1, -20, 3, 10", (-20, 30), None),
        ("0, 0", "3, 10", (0, 30), [0, 10, 20, 30]),
        ("1, 0", "1, 10", (0, 15), [0, 10, 15]),
        ("1, 0", "", (15, 15), [15]),
        ("1, 0", "1000000, 0.001", (0, 1000), None),
        ("1, 1", "9, 0.1, 9, 1, 9, 10, 9, 100", (0, 999.9), None),
    ],
)
def test_the_values_that_a_shunts_blocks_can_take(mode, blocks, span, steps):
    (found,) = shunt(f"4, {mode}, 1, 1.05, 0.95, 0, 100, '', 15, {blocks}").grid.shunts
    assert (found.mvar, (found.min_mvar, found.max_mvar), found.steps_mvar) == (15, span, steps)


def test_a_block_out_of_service_has_no_steps():
    assert psse(35).swap("15.0, 1, 2, 15.0", "15.0, 0, 2, 40.0, 1, 1, 15.0").grid.shunts[0].steps_mvar == [0, 15]


@pytest.mark.parametrize(
    ("control", "watched", "code"),
    [
        ("1, 0, 1, 1.05, 0.95, 3", "3", None),
        ("2, 0, 1, 1.05, 0.95, 77", "4", "regulates_own_bus"),
        ("0, 0, 1, 1.05, 0.95, 3", None, None),
        ("3, 0, 1, 0.9, 0.6, 1", None, "fixed_switched_shunt"),
        ("1, 0, 1, 0, 0, 0", None, "fixed_switched_shunt"),
    ],
)
def test_the_bus_that_a_shunt_watches(control, watched, code):
    files = shunt(f"4, {control}, 100, '', 15, 2, 15")
    found = files.grid.shunts[0].control
    assert (found and found.bus) == watched
    assert [note for note, ids in files.notes.items() if ids == ["4-1"]] == ([code] if code else [])


def test_a_shunt_out_of_service_is_left_out():
    files = shunt("4, 1, 0, 0, 1.05, 0.95, 0, 100, '', 15, 2, 15")
    assert (files.grid.shunts, files.grid.buses[3].bs_mvar, files.notes["shunt_out_of_service"]) == ([], 0, ["4-1"])


@pytest.mark.parametrize(("second", "emergency_mva"), [(1500, 1500), (1501, None), (9999, None)])
def test_a_placeholder_is_no_emergency_rating(second, emergency_mva):
    for files in (psse().swap("500.0, 0,", f"500.0, {second},"), matpower().swap("0 500 0", f"0 500 {second}")):
        unit = files.grid.transformers[0]
        assert unit.emergency_rating_mva == emergency_mva
        assert files.notes.get("placeholder_rating") == (None if emergency_mva else [unit.id])


@pytest.mark.parametrize(
    ("codes", "expected"), [("0, 0", [False, False]), ("-1, 1", [False, True]), ("2, 0", [True, False])]
)
def test_the_heading_says_which_ratings_are_currents(codes, expected):
    grid = psse().swap("33, 0, 1,", f"33, {codes},").grid
    assert [grid.transformers[1].rating_is_current, grid.lines[0].rating_is_current] == expected


def with_tap(raw, control, table, angle=0.0):
    ratings = ", 0" * (11 if raw >= 34 else 2)
    row = f"1.025, 0, {angle}, 500{ratings}, {control}, 0{', 0' * (raw == 35)}, 1.1, 0.9, 1.1, 0.9, 33, {table}"
    old = next(line for line in psse(raw).text(".raw").splitlines() if line.startswith("1.025"))
    return psse(raw).swap(old, row)


@pytest.mark.parametrize("raw", [33, 34, 35])
@pytest.mark.parametrize(("control", "ids"), [(1, ["2-1-1"]), (3, ["2-1-1"]), (-1, None), (0, None)])
def test_an_automatic_tap_is_noted(raw, control, ids):
    assert with_tap(raw, control, 0).notes.get("fixed_tap") == ids


@pytest.mark.parametrize(
    ("raw", "rows", "factor"),
    [
        (33, ["7, 1.0, 1.0, 1.1, 1.4"], 1.1),
        (33, ["7, -30, 1.6, 0, 1.0, 30, 1.6"], 1.2),
        (33, ["8, 1.0, 1.0, 1.1, 1.4"], 1),
        (34, ["7, 1.0, 1.0, 1.1, 1.4" + ", 0, 0" * 9], 1.1),
        (34, ["7, 1.0, 1.0, 0, 1.1, 1.4, 0, 0, 0, 0"], 1.1),
        (35, ["7" + "".join(f", {-60 + 10 * n}, 2, 0" for n in range(6)), "0, 1, 0, 20, 1.6, 0, 0, 0, 0"], 1.3),
    ],
)
def test_a_correction_table_scales_the_impedance(raw, rows, factor):
    grid = with_tap(raw, 0, 7, angle=10).add("0 / END OF IMPEDANCE", *rows).grid
    assert grid.transformers[0].x_pu == pytest.approx(0.025 * factor)


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [("-75.0, 0.2,", "-75.0, 0,", "zero_grounding"), ("3.0, , ", "3.0, 0, 0", "shielded_line")],
)
def test_psse_takes_a_zero_as_it_stands(old, new, code):
    files = psse().swap(old, new)
    grid, notes = read_files(files.encoded(), defaults="psse")
    assert max(map(abs, effective_a(grid).values())) == pytest.approx(0, abs=1e-9)
    assert {"no_current", "defaults_compared", code} <= {note.code for note in notes}
    assert abs(effective_a(files.grid)["2-1-1"]) > 0.9 * LOOP_A


def test_defaults_with_which_no_current_flows_are_not_advised():
    files = psse().swap("-75.0, 0.2,", "-75.0, 0,").encoded()
    advice = {
        used: note.detail.partition("Give the missing data")[2]
        for used in ("psse", "powerworld")
        for note in read_files(files, defaults=used)[1]
        if note.code == "defaults_compared"
    }
    assert advice == {"psse": ', or read the files again with the defaults "powerworld".', "powerworld": "."}


def test_psse_fills_a_blank_grounding():
    grid, _ = read_files(psse().swap("-75.0, 0.2,", "-75.0, ,").encoded(), defaults="psse")
    assert grid.substations[0].grounding_ohm == 0.1


def test_a_schedule_newer_than_the_solution_stands():
    raw, gic = (shared_data(f"psse/sample.{suffix}").read_bytes() for suffix in ("raw", "gic"))
    grid, notes = read_files([("a.raw", raw.replace(b"1490.65", b"700.00")), ("a.gic", gic)])
    inverter = by_id(grid.buses)["3021"]
    assert (inverter.pd_mw, inverter.qd_mvar) == pytest.approx((-686.6, 343.3), abs=0.1)
    (solved,) = (note.ids for note in notes if note.code == "solved_device_power")
    assert ("3021" in solved, "3022" in solved) == (False, True)


def test_voltages_that_solve_nothing_are_not_used():
    files = psse().add("0 / END OF TWO-TERMINAL", "'DC', 1, 10, 210, 200", "2, 1", "3, 1")
    files = files.swap("20.0, 3, 1, 1, 1, 1.0,", "20.0, 3, 1, 1, 1, 0.98,")
    assert "solved_device_power" not in files.notes


def test_no_rating_of_the_150_bus_case_is_an_emergency_one():
    grid, notes = read_grid(shared_data("psse/uiuc150bus.raw"), shared_data("psse/uiuc150bus.gic"))
    assert {branch.emergency_rating_mva for branch in grid.branches_in_service()} == {None}
    assert "placeholder_rating" in {note.code for note in notes}
