"""An assessment in words, for its page and for the terminal."""

import math
from collections.abc import Iterator

from models.schema.assessment import (
    AssessedBus,
    AssessedContingency,
    AssessedGenerator,
    Assessment,
    FieldLimit,
    StormState,
    VoltageVerdict,
)

HEADLINES: dict[VoltageVerdict, str] = {
    "within_limits": "Voltages keep their limits",
    "review": "No all-clear: review this",
    "outside_limits": "Voltages are outside their limits",
    "no_solution": "The power flow has no solution",
}


def field_limits(assessment: Assessment) -> Iterator[tuple[str, str]]:
    """What happens as the field grows, and from what strength."""

    def words(limit: FieldLimit | None) -> str:
        if limit is None:
            return f"not up to {assessment.searched_to_v_per_km:g} V/km"
        where = f", at bus {limit.bus}" if limit.bus else ""
        return ("even with no field" if limit.bearing_deg is None else f"past {limit.in_words()}") + where

    def violation(limit: FieldLimit | None) -> str:
        if limit is not None and limit.bus is None and limit.bearing_deg is not None:
            return "with the collapse, and not before"
        return words(limit)

    first, new = assessment.first_violation, assessment.first_new_violation
    if assessment.state or assessment.last_solved_state:
        yield "A voltage is outside its limits", violation(first)
    if new != first:
        yield "A further limit is broken", violation(new)
    yield "The power flow has no solution", words(assessment.collapse)


def shown_state(assessment: Assessment) -> tuple[StormState, str] | None:
    """The state that it has, and what that state is."""
    if state := assessment.state:
        which = "in the worst direction for voltage, " if assessment.storm else ""
        return state, f"{which}at {_field(state)}"
    if state := assessment.last_solved_state:
        return state, f"at the last solution, {_field(state)}, which is weaker than the field asked for"
    return None


def reactive_words(state: StormState) -> str:
    """What the field draws, beside what the generators had left to give."""
    reserve_mvar = sum(unit.qmax_mvar - unit.calm_output_mvar for unit in state.generators if unit.on)
    return (
        f"The transformers then draw {state.qloss_mvar:,.0f} MVAr. "
        f"With no field the generators have {reserve_mvar:z,.0f} MVAr in reserve."
    )


def buses_by_concern(state: StormState) -> list[AssessedBus]:
    """Those outside their limits, then those nearest their lower one. An idle bus with no supply comes last."""

    def concern(bus: AssessedBus) -> tuple[bool, float]:
        if bus.lowest_voltage_pu is None:
            return not bus.outside_limits, -bus.vmin_pu if bus.outside_limits else bus.vmax_pu
        return not bus.outside_limits, bus.lowest_voltage_pu - bus.vmin_pu

    return sorted(state.buses, key=concern)


def worst_first(solved: list[AssessedContingency]) -> list[AssessedContingency]:
    def harm(each: AssessedContingency) -> tuple[float, ...]:
        shortfall_mvar = math.inf if each.shortfall_mvar is None else each.shortfall_mvar
        overload = max(each.max_loading or 0, 1)
        return shortfall_mvar, each.lost_load_mw, overload, each.overvoltage_pu or 0, -(each.min_voltage_pu or 0)

    return sorted(solved, key=harm, reverse=True)


def limited_generators(state: StormState) -> list[AssessedGenerator]:
    """Those that the field brings to a limit come first."""
    units = [unit for unit in state.generators if unit.at_limit in ("max", "min")]
    return sorted(units, key=lambda unit: (unit.at_limit == unit.calm_at_limit, -unit.output_mvar))


def _field(state: StormState) -> str:
    strength = abs(complex(state.east_v_per_km, state.north_v_per_km))
    return f"{strength:.4g} V/km and bearing {round(state.bearing_deg) % 360}°" if strength else "0 V/km"
