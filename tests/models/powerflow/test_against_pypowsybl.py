"""The engine's states against OpenLoadFlow's, with and without a field, intact and after contingencies."""

import random

import numpy as np
import pytest

from models.schema.grid import Grid
from tests.support.powsybl import Powsybl
from tests.support.public_grids import public_grid
from tests.support.secure import equipped_grid
from tests.support.studies import study_of

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated")


def comparable(grid):
    """OpenLoadFlow lets no unit regulate whose reactive range is under 1 MVAr, so such a unit is given none."""
    units = [
        unit.model_copy(update={"qmin_mvar": unit.qmax_mvar}) if unit.qmax_mvar - unit.qmin_mvar < 1 else unit
        for unit in grid.generators
    ]
    return grid.model_copy(update={"generators": units})


def sampled_contingencies(grid, count):
    """Branches, generators and shunts alone, and one of each with another branch."""
    draw = random.Random(0)
    ids = {
        "branches": [branch.id for branch in grid.branches_in_service()],
        "generators": [unit.id for unit in grid.generators if unit.in_service],
        "shunts": [shunt.id for shunt in grid.shunts],
    }
    alone = [{kind: [name]} for kind, names in ids.items() for name in draw.sample(names, min(count, len(names)))]
    together = {kind: draw.sample(names, min(1 + (kind == "branches"), len(names))) for kind, names in ids.items()}
    return [{"id": str(number)} | each for number, each in enumerate([*alone, together])]


def as_given(study, start, controls, qloss, runs):
    network, base = study.network, study.network.base_mva
    return {
        "qloss_mvar": base * qloss[network.is_real_bus],
        "branches": np.array(network.branch_ids)[start.controls.closed & ~controls.closed].tolist(),
        "generators": np.array(network.generator_ids)[start.controls.on & ~runs].tolist(),
        "shunt_mvar": dict(zip(network.shunt_ids, base * controls["shunt_b"] * controls["shunt_on"], strict=True)),
    }


def assert_same(theirs, study, start, state):
    """Its automatic shunts are given to OpenLoadFlow as they came to rest."""
    grid, network, controls, base = theirs.grid, study.network, state.controls, study.network.base_mva
    runs = controls.on & state.live[network.generator_bus]
    found, count = theirs.solve(**as_given(study, start, controls, state.qloss, runs)), len(grid.buses)
    ours = np.where(state.live, state.voltage, np.nan)[:count]
    np.testing.assert_allclose(ours, found.voltage_pu, atol=5e-5)
    output_mw = dict(zip(network.generator_ids, base * state.output, strict=True))
    assert {unit: output_mw[unit] for unit in found.output_mw} == pytest.approx(found.output_mw, abs=0.02)
    for branch, name in enumerate(network.branch_ids):
        if not network.rating_is_current[sections := network.sections_of(branch)].any():
            assert base * state.flow[sections].max() == pytest.approx(found.flow_mva.get(name, 0), rel=1e-4, abs=0.1), (
                name
            )
    assert_automatic_shunts_rest(grid, state)


def assert_automatic_shunts_rest(grid, state):
    """None leaves its bus under its band while it could give more; a continuous one, nor over while it could less."""
    network = state.network
    for number, shunt in enumerate(grid.shunts):
        mvar = network.base_mva * state.controls["shunt_b"][number]
        assert min(shunt.min_mvar, shunt.mvar) - 1e-3 <= mvar <= max(shunt.max_mvar, shunt.mvar) + 1e-3
        if shunt.control is None:
            assert mvar == pytest.approx(shunt.mvar)
        elif state.controls["shunt_on"][number] and state.live[network.shunt_bus[number]]:
            voltage = state.voltage[network.bus_index[shunt.control.bus]]
            assert voltage > shunt.control.min_voltage_pu - 2e-4 or mvar > shunt.max_mvar - 1e-3, shunt.id
            if shunt.steps_mvar is None:
                assert voltage < shunt.control.max_voltage_pu + 2e-4 or mvar < shunt.min_mvar + 1e-3, shunt.id
            else:
                assert pytest.approx(mvar) in [shunt.mvar, *shunt.steps_mvar]


def compare(grid, strength, count):
    """Gives how many of the states took another generator to its limit."""
    grid = comparable(grid)
    study = study_of(grid, contingencies=sampled_contingencies(grid, count))
    base, field = study.base, strength * np.array([[0.87, 0.5]])
    dispatched = zip(grid.generators, (study.network.base_mva * base.output).tolist(), strict=True)
    assert_same(Powsybl(grid), study, base, base)
    units = [unit.model_copy(update={"output_mw": mw}) for unit, mw in dispatched]
    theirs, limited = Powsybl(grid.model_copy(update={"generators": units})), 0
    for controls in [base.controls, *map(base.controls.apply, study.contingencies)]:
        for qloss in study.currents(controls).bus_qloss(np.r_[0 * field, field]):
            state = study.engine.solve(controls, base, qloss, is_trip=True)
            held = study.engine.solve(controls, base, qloss, floor=study.floor, is_trip=True)
            keeps_floor = state is not None and (state.voltage > study.floor - 1e-5)[state.measured].all()
            assert keeps_floor == (held is not None and held.shortfall == 0)
            if state is None:
                with pytest.raises(AssertionError, match="No solution"):
                    theirs.solve(**as_given(study, base, controls, qloss, controls.on))
            elif state.min_voltage < 0.87:  # So near the nose, OpenLoadFlow may not converge from its flat start.
                assert not keeps_floor
            elif not state.solution.deficit.any():  # OpenLoadFlow takes no generator past its limits.
                assert_same(theirs, study, base, state)
                limited += (state.at_reactive_limits[1] & ~base.at_reactive_limits[1]).any()
    return limited


@pytest.mark.parametrize("seed", range(2))
def test_remote_regulation_a_compensator_and_reactors_on_a_line(seed):
    grid = equipped_grid(seed)
    # Two plants hold one bus, with ranges that differ.
    grid["generators"][0] |= {"regulated_bus": "2", "voltage_pu": 1.015, "qmin_mvar": -40.0}
    for unit in grid["generators"]:
        unit["qmax_mvar"] *= 1.5
    assert compare(Grid.model_validate(grid), 7, 3)


@pytest.mark.parametrize(
    ("name", "strength", "count"),
    [
        ("sample", 3, 2),
        ("uiuc150", 8, 2),
        ("activsg200", 12, 2),
        pytest.param("uiuc150", 9.5, 12, marks=pytest.mark.slow),
        pytest.param("activsg200", 14, 12, marks=pytest.mark.slow),
        pytest.param("activsg2000_mod", 5.5, 2, marks=pytest.mark.slow),
        pytest.param("activsg2000", 6, 2, marks=pytest.mark.slow),
    ],
)
def test_a_public_grid(name, strength, count):
    assert compare(public_grid(name), strength, count)
