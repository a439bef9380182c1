"""What a given plan must satisfy on its grid, and under the options. All three may be partly valid."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from models.schema.base import given, has
from models.schema.faults import Fault, fault_at, listed, shown, under
from models.schema.grid_rules import outside_range
from models.schema.problem import GivenGenerator, GivenShunt
from models.schema.references import Catalogue, entries, ids_in, title

# A result's values are a solver's, and may lie this far from their limits and steps, in MW or MVAr.
_SLACK = 1e-3


class Equipment(NamedTuple):
    """What a plan may name, and what of it is out of service before the plan."""

    branches: Catalogue
    generators: Catalogue
    shunts: Catalogue
    branches_out: set[str]
    generators_out: set[str]


def plan_faults(plan: object, options: object, grid: Equipment) -> Iterator[Fault]:
    for field in ("open_branches", "close_branches"):
        yield from grid.branches.unknown_in(plan, field, "plan")
    yield from _switched_branches(plan, options, grid)
    yield from _size(plan, options, grid)
    kinds: list[tuple[str, Any, set[str]]] = [
        ("generator", _generator, ids_in(options, "must_run")),
        ("shunt", _shunt, ids_in(options, "keep_fixed")),
    ]
    for kind, rule, kept in kinds:
        yield from under("/plan", Catalogue(plan, kind, f"{kind}s").repeats)
        for index, order in entries(plan, f"{kind}s"):
            for field, detail in rule(order, grid, kept):
                yield fault_at(("plan", f"{kind}s", index, field), f"{title(order)} in the plan: {detail}")


def nearest_setting_mvar(shunt: Any, mvar: float) -> float:
    """Of the values that a shunt can take, among which is its present one."""
    if abs(mvar - shunt.mvar) <= _SLACK:
        return float(shunt.mvar)
    if shunt.steps_mvar is None:
        return float(min(max(mvar, shunt.min_mvar), shunt.max_mvar))
    return float(min(shunt.steps_mvar, key=lambda step: abs(step - mvar)))


def _switched_branches(plan: object, options: object, grid: Equipment) -> Iterator[Fault]:
    keep_closed, opened = ids_in(options, "keep_closed"), ids_in(plan, "open_branches")
    for index, branch_id in entries(plan, "open_branches"):
        if branch_id in keep_closed:
            detail = f"The plan opens branch {shown(branch_id)}, which is in options.keep_closed. Take it out of one."
            yield fault_at(("plan", "open_branches", index), detail)
    for index, branch_id in entries(plan, "close_branches"):
        place, closes = ("plan", "close_branches", index), f"The plan closes branch {shown(branch_id)}"
        if branch_id in opened:
            yield fault_at(place, f"{closes}, and also opens it. Take it out of one list.")
        elif branch_id in grid.branches.by_id and branch_id not in grid.branches_out:
            yield fault_at(place, f"{closes}, which is in service. Leave it out, or put it in out_of_service.")


def _size(plan: object, options: object, grid: Equipment) -> Iterator[Fault]:
    opened, most = len(ids_in(plan, "open_branches") - grid.branches_out), getattr(options, "max_open_branches", None)
    if most is not None and opened > most:
        detail = f"options.max_open_branches is {most}, and the plan opens {opened}. Open fewer, or raise the limit."
        yield fault_at(("plan", "open_branches"), detail)
    units = (unit for _, unit in entries(plan, "generators") if has(unit, "id", "on"))
    switched = {unit.id for unit in units if unit.on == (unit.id in grid.generators_out)}
    settings = (each for _, each in entries(plan, "shunts") if has(each, "id", "mvar"))
    present = grid.shunts.by_id
    moved = {each.id for each in settings if abs(each.mvar - getattr(present.get(each.id), "mvar", each.mvar)) > _SLACK}
    steps = opened + len(ids_in(plan, "close_branches") & grid.branches_out) + len(switched) + len(moved)
    if (most := getattr(options, "max_steps", None)) is not None and steps > most:
        detail = f"options.max_steps is {most}, and the plan has {steps}. Take fewer, or raise the limit."
        yield fault_at(["plan"], detail)


def _generator(unit: GivenGenerator, grid: Equipment, must_run: set[str]) -> Iterator[tuple[str, str]]:
    if grid.generators.lacks(getattr(unit, "id", None)):
        yield "id", grid.generators.unknown(unit.id)
    if not has(unit, "id", "on"):
        return
    generator, setpoint_mw = grid.generators.by_id.get(unit.id), getattr(unit, "setpoint_mw", None)
    if not unit.on:
        if unit.id in must_run:
            yield "on", "it is off, and in options.must_run. Turn it on, or take it out of must_run."
        if setpoint_mw:
            yield "setpoint_mw", f"it is off, so setpoint_mw must be 0 or left out, not {shown(setpoint_mw)}."
    elif unit.id in grid.generators_out and given(unit, "present_voltage_pu"):
        yield (
            "on",
            "it is out of service, but its present_voltage_pu shows that the plan was made while it ran. "
            "Turn it off or leave it out; or, to start it, leave out present_voltage_pu.",
        )
    elif generator is not None and has(generator, "pmin_mw", "pmax_mw"):
        least_mw, most_mw = setpoint_range_mw(generator)
        for field in ("setpoint_mw", "dispatch_mw"):
            if (mw := getattr(unit, field, None)) is not None and not least_mw - _SLACK <= mw <= most_mw + _SLACK:
                limits = f"from {shown(generator.pmin_mw)} to {shown(generator.pmax_mw)}, its pmin_mw and pmax_mw"
                yield field, f"{field} must be {limits}, not {shown(mw)}."


def setpoint_range_mw(generator: Any) -> tuple[float, float]:
    """Its limits, and on to its present output where that is outside them, since a plan may leave it there."""
    now_mw = getattr(generator, "output_mw", None)
    ends = [generator.pmin_mw, generator.pmax_mw, *([] if now_mw is None else [now_mw])]
    return min(ends), max(ends)


def _shunt(setting: GivenShunt, grid: Equipment, keep_fixed: set[str]) -> Iterator[tuple[str, str]]:
    if grid.shunts.lacks(getattr(setting, "id", None)):
        yield "id", grid.shunts.unknown(setting.id)
    shunt = grid.shunts.by_id.get(getattr(setting, "id", ""))
    if shunt is None or not has(setting, "mvar") or not has(shunt, "mvar", "min_mvar", "max_mvar", "steps_mvar"):
        return
    if abs(setting.mvar - shunt.mvar) <= _SLACK or None in (shunt.steps_mvar or ()):
        return
    if shunt.id in keep_fixed:
        yield "mvar", "it is set, and in options.keep_fixed. Take it out of one."
    elif detail := next(outside_range(shunt, "mvar", setting.mvar, _SLACK), None):
        yield "mvar", detail
    elif abs(setting.mvar - nearest_setting_mvar(shunt, setting.mvar)) > _SLACK:
        nearest = sorted(sorted(set(shunt.steps_mvar), key=lambda step: abs(step - setting.mvar))[:2])
        yield (
            "mvar",
            f"mvar must be one of its steps_mvar, such as {listed(map(shown, nearest))}, not {shown(setting.mvar)}.",
        )
