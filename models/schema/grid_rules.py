"""What a grid's fields must satisfy together. Each rule reads a partly valid grid, and takes linear time."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from models.schema.base import given, has
from models.schema.faults import Fault, fault_at, shown
from models.schema.limits import LARGEST, SMALLEST
from models.schema.references import Catalogue, branches_of, entries, generators_of, shunts_of, title

if TYPE_CHECKING:
    from models.schema.grid import Bus, Cost, Generator, Grid, Line, Shunt, Transformer

# A slope may fall by this share, since files round the points of a straight stretch.
_CONVEXITY_SLACK = 1e-3

_Finding = tuple[str, str]  # the way from the component to the faulty field, and what is wrong


def grid_faults(grid: "Grid") -> Iterator[Fault]:
    substations = Catalogue(grid, "substation", "substations")
    buses = Catalogue(grid, "bus", "buses")
    for catalogue in (substations, buses, generators_of(grid), branches_of(grid), shunts_of(grid)):
        yield from catalogue.repeats
    rules: list[tuple[str, Any, Catalogue]] = [
        ("buses", _bus, substations),
        ("generators", _generator, buses),
        ("lines", _line, buses),
        ("transformers", _transformer, buses),
        ("shunts", _shunt, buses),
    ]
    for field, rule, catalogue in rules:
        for index, component in entries(grid, field):
            for way, detail in rule(component, catalogue):
                yield fault_at((field, index, *way.split(".")), f"{title(component)}: {detail}")


def _bus(bus: "Bus", substations: Catalogue) -> Iterator[_Finding]:
    if substations.lacks(getattr(bus, "substation", None)):
        yield "substation", f"substation {substations.unknown(bus.substation)}"
    yield from _ordered(bus, "vmin_pu", "vmax_pu")


def _generator(generator: "Generator", buses: Catalogue) -> Iterator[_Finding]:
    for field in ("bus", "regulated_bus"):
        yield from _terminals({field: getattr(generator, field, None)}, buses)
    yield from _ordered(generator, "pmin_mw", "pmax_mw")
    yield from _ordered(generator, "qmin_mvar", "qmax_mvar")
    if has(generator, "cost") and given(generator.cost, "points"):
        yield from _cost_curve(generator.cost)


def _shunt(shunt: "Shunt", buses: Catalogue) -> Iterator[_Finding]:
    control = getattr(shunt, "control", None)
    for field, holder in (("bus", shunt), ("control.bus", control)):
        yield from _terminals({field: getattr(holder, "bus", None)}, buses)
    yield from _ordered(control, "min_voltage_pu", "max_voltage_pu", "control.")
    yield from _ordered(shunt, "min_mvar", "max_mvar")
    if has(shunt, "min_mvar", "max_mvar") and shunt.min_mvar <= shunt.max_mvar:
        yield from (("mvar", detail) for detail in outside_range(shunt, "mvar", getattr(shunt, "mvar", None)))
        for index, mvar in entries(shunt, "steps_mvar"):
            yield from ((f"steps_mvar.{index}", detail) for detail in outside_range(shunt, "steps_mvar", mvar))


def outside_range(shunt: Any, field: str, mvar: float | None, slack_mvar: float = 0.0) -> Iterator[str]:
    """What is wrong with this value for a shunt. Either may be unknown."""
    if mvar is None or not has(shunt, "min_mvar", "max_mvar"):
        return
    if not shunt.min_mvar - slack_mvar <= mvar <= shunt.max_mvar + slack_mvar:
        limits = f"from {shown(shunt.min_mvar)} to {shown(shunt.max_mvar)}, its min_mvar and max_mvar"
        yield f"{field} must be {limits}, not {shown(mvar)}."


def _line(line: "Line", buses: Catalogue) -> Iterator[_Finding]:
    yield from _terminals({end: getattr(line, end, None) for end in ("from_bus", "to_bus")}, buses)
    yield from _impedance(line)


def _transformer(unit: "Transformer", buses: Catalogue) -> Iterator[_Finding]:
    tertiary = getattr(unit, "tertiary", None)
    ends = {end: getattr(unit, end, None) for end in ("high_bus", "low_bus")}
    ends["tertiary.bus"] = getattr(tertiary, "bus", None)
    yield from _terminals(ends, buses)
    yield from _voltage_order(ends, buses)
    yield from _impedance(unit)
    for leg in ("low_leg", "tertiary_leg"):
        if has(tertiary, leg):
            yield from _impedance(getattr(tertiary, leg), f"tertiary.{leg}.")
    if has(unit, "windings", "high_blocked", "low_blocked"):
        for field, winding in _conducting_windings(unit).items():
            if not given(unit, field):
                wanted = f"the {winding} winding's resistance per phase, above 0"
                yield field, f"{field} is missing: windings {shown(unit.windings)} need {wanted}."


def _conducting_windings(unit: "Transformer") -> dict[str, str]:
    if unit.windings == "auto":
        return {"high_ohm": "series"} | ({} if unit.high_blocked or unit.low_blocked else {"low_ohm": "common"})
    high, low = unit.windings.split("-")
    sides = {"high": high == "gwye" and not unit.high_blocked, "low": low == "gwye" and not unit.low_blocked}
    return {f"{side}_ohm": side for side, earthed in sides.items() if earthed}


def _terminals(ends: dict[str, Any], buses: Catalogue) -> Iterator[_Finding]:
    seen: dict[str, str] = {}
    for end, bus in ends.items():
        if buses.lacks(bus):
            yield end, f"{end} {buses.unknown(bus)}"
        elif bus is not None and seen.setdefault(bus, end) != end:
            yield end, f"{seen[bus]} and {end} are both {shown(bus)}. A branch must join different buses."


def _voltage_order(ends: dict[str, Any], buses: Catalogue) -> Iterator[_Finding]:
    kv = {end: buses.by_id[bus].base_kv for end, bus in ends.items() if has(buses.by_id.get(bus), "base_kv")}
    for end, base_kv in kv.items():
        if base_kv > kv.get("high_bus", math.inf):
            yield (
                "high_bus",
                f"high_bus {shown(ends['high_bus'])} is at {kv['high_bus']:g} kV, below {end} {shown(ends[end])} at "
                f"{base_kv:g} kV. The high bus must have the highest base_kv: swap them, with their windings.",
            )


def _ordered(component: object, least: str, most: str, way: str = "") -> Iterator[_Finding]:
    low, high = getattr(component, least, -math.inf), getattr(component, most, math.inf)
    if low > high:
        yield way + least, f"{way}{least} is {shown(low)}, and must be at most {most}, which is {shown(high)}."


def _impedance(section: Any, way: str = "") -> Iterator[_Finding]:
    if has(section, "r_pu", "x_pu") and math.hypot(section.r_pu, section.x_pu) < SMALLEST:
        yield f"{way}x_pu", f"{way}r_pu and x_pu are both 0. Give an impedance: for a jumper, an x_pu of 0.0001."


def _cost_curve(cost: "Cost") -> Iterator[_Finding]:
    for term in ("c2", "c1", "c0"):
        if getattr(cost, term, 0):
            yield f"cost.{term}", f"cost has both points and {term}. Give the points, or else c2, c1 and c0."
    points = [(index, point) for index, point in entries(cost, "points") if has(point, "p_mw", "cost")]
    steepest = -LARGEST
    for (_, left), (index, right) in pairwise(points):
        if right.p_mw - left.p_mw < SMALLEST:
            order = f"{shown(right.p_mw)} follows {shown(left.p_mw)}"
            yield f"cost.points.{index}.p_mw", f"cost.points must rise in p_mw, but {order}."
            return
        slope = (right.cost - left.cost) / (right.p_mw - left.p_mw)
        if abs(slope) > LARGEST:
            yield f"cost.points.{index}.cost", f"cost.points have a slope of {slope:g} $/MWh; the most is {LARGEST:g}."
            return
        if slope < steepest - _CONVEXITY_SLACK * abs(steepest):
            fall = f"falls from {steepest:g} to {slope:g} $/MWh at {shown(left.p_mw)} MW"
            yield f"cost.points.{index}.cost", f"cost.points must be convex, but their slope {fall}."
            return
        steepest = max(steepest, slope)
