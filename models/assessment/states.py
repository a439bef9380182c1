"""Solutions in the user's units and ids."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Floats
from models.assessment.findings import broken_limits, cut_off
from models.network.contingencies import Contingency
from models.powerflow.states import Figures, State
from models.schema.assessment import AssessedBus, AssessedContingency, AssessedGenerator, ReactiveLimit, StormState
from models.schema.grid import Grid
from models.security.storm_analysis import StormAnalysis
from models.security.storm_check import in_mvar
from models.storms.polygon import bearing_deg


def storm_state(grid: Grid, field: Floats, before: State, state: State, others: Figures) -> StormState:
    """`state` is the solution in `field`, and `others` has one for each direction at that strength."""
    base = state.network.base_mva
    qloss_mvar, shunt_mvar = base * state.qloss * state.voltage * state.live, base * state.controls.shunt_b_by_bus
    outside = broken_limits(before).any(axis=0) | broken_limits(others).any(axis=(0, 1)) | cut_off(before)
    figures = {
        "calm_voltage_pu": before.voltage,
        "voltage_pu": state.voltage,
        "angle_deg": np.degrees(state.angle),
        "lowest_voltage_pu": others.voltage.min(axis=0),
    }
    buses = [
        AssessedBus(
            **bus.model_dump(include={"id", "name", "base_kv", "vmin_pu", "vmax_pu"}),
            **{name: each[index] if state.live[index] else None for name, each in figures.items()},
            qloss_mvar=qloss_mvar[index],
            switched_shunt_mvar=shunt_mvar[index],
            outside_limits=bool(outside[index]),
        )
        for index, bus in enumerate(grid.buses)
    ]
    east, north = (field + 0.0).tolist()
    return StormState(
        east_v_per_km=east,
        north_v_per_km=north,
        bearing_deg=bearing_deg(east, north),
        qloss_mvar=qloss_mvar.sum(),
        buses=buses,
        generators=_generators(grid, before, state),
    )


def assessed_contingencies(storm: StormAnalysis, contingencies: Sequence[Contingency]) -> list[AssessedContingency]:
    """Of "all", those that trip anything. Each is in its worst direction."""
    study = storm.study
    if study.problem.contingencies == "all":
        contingencies = [each for each in contingencies if each.trips_anything(storm.state.controls)]
    if not contingencies:
        return []
    worst, found = storm.after(contingencies, every_direction=True), []
    for row, contingency in enumerate(contingencies):
        lowest_pu, loading = worst.min_voltage[row], worst.max_loading[row]
        if worst.shortfall[row]:
            controls = storm.state.controls.apply(contingency)
            currents = study.currents(controls.with_values(on=storm.state.controls.on))
            start = storm.state_at(worst.fields[row])
            start = storm.state if start is None or start.shortfall else start
            qloss = currents.bus_qloss(worst.fields[row : row + 1])[0]
            unheld = study.engine.solve(start.controls.apply(contingency), start, qloss, is_trip=True)
            lowest_pu = np.inf if unheld is None else unheld.min_voltage
        is_solved = worst.shortfall[row] < np.inf
        found.append(
            AssessedContingency(
                id=contingency.id,
                min_voltage_pu=lowest_pu if lowest_pu < np.inf else None,
                overvoltage_pu=worst.overvoltage[row] if is_solved else None,
                max_loading=loading if is_solved and np.isfinite(study.emergency_rating).any() else None,
                shortfall_mvar=in_mvar(study, worst.shortfall[row]),
                lost_load_mw=study.network.base_mva * worst.lost_load[row],
            )
        )
    return found


def _generators(grid: Grid, before: State, state: State) -> list[AssessedGenerator]:
    on, base = state.controls.on, state.network.base_mva
    mvar, mvar_before = base * state.reactive_output, base * before.reactive_output
    limits, limits_before = _reactive_limits(state), _reactive_limits(before)
    return [
        AssessedGenerator(
            **unit.model_dump(include={"id", "name", "bus", "qmin_mvar", "qmax_mvar"}),
            on=bool(on[index]),
            output_mw=base * state.output[index],
            output_mvar=mvar[index],
            calm_output_mvar=mvar_before[index],
            at_limit=limits[index],
            calm_at_limit=limits_before[index],
        )
        for index, unit in enumerate(grid.generators)
        if unit.in_service or on[index]
    ]


def _reactive_limits(state: State) -> list[ReactiveLimit | None]:
    has_range = state.network.qmin < state.network.qmax
    return [
        None if not runs else "fixed" if not moves else "max" if at_most else "min" if at_least else None
        for runs, moves, at_least, at_most in zip(state.controls.on, has_range, *state.at_reactive_limits, strict=True)
    ]
