"""A plan as changes to the case that its grid was read from, in the runbook's order."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from models.formats.psse.keys import branch_key, device_key
from models.schema.grid import Grid, Line
from models.schema.result import Plan, Result

_BASE_CASE_WITHIN = (1.0, 0.0005)  # MW and pu: a solved file's own rounding and mismatch need no change
_EXACTLY = (1e-6, 1e-8)
_SWING_BUS_SHARE_OF_LOAD = 0.002  # So much is left to the swing bus, where it hardly changes a flow.


class Change(NamedTuple):
    words: str
    kind: str = ""  # of a program's commands
    key: tuple[list[str], str] | None = None  # buses, and a circuit or id. None if it must be made by hand
    value: bool | float = False


class Changes:
    """It follows what the case holds, so that each part has only what differs from the part before."""

    def __init__(self, given: Grid, base_case: Grid, result: Result, plan: Plan) -> None:
        self._given, self._grid, self._result, self._plan = given, base_case, result, plan
        self._branches = {each.id: each for each in given.branches}
        self._units, self._shunts = {u.id: u for u in given.generators}, {s.id: s for s in given.shunts}
        self._bus_names = {bus.id: bus.name for bus in given.buses}
        self._running = {unit.id for unit in given.generators if unit.in_service}
        self._output_mw = {unit.id: unit.output_mw for unit in given.generators}
        self._schedule_pu = {unit.id: unit.voltage_pu for unit in given.generators}
        self._third_winding_out = {name for note in given.notes if note.code == "winding_out" for name in note.ids}

    def parts(self) -> Iterator[tuple[str, list[Change]]]:
        """Each with its heading. They can be taken once."""
        yield "First, the base case that was planned from, where it differs from the file", list(self._base_case())
        steps = self._result.switching or []
        for step in steps:
            changes = [
                each for move in step.redispatch or [] for each in self._order(move.id, move.to_mw, move.to_voltage_pu)
            ]
            if step.action == "set_shunt":
                changes.append(self._set_shunt(step.id, step.to_mvar or 0.0))
            elif step.action in ("open", "close"):
                changes.append(self._switch(step.id, step.action == "close"))
            else:
                changes += self._run(step.id, step.action == "start")
            yield f"Step {step.step} of {len(steps)}", changes
        yield "The dispatch for the storm", list(self._dispatch())
        yield "No order: what the generators then share, as automatic generation control does", list(self._shares())

    def _base_case(self) -> Iterator[Change]:
        loads = [[(bus.pd_mw, bus.qd_mvar) for bus in grid.buses] for grid in (self._given, self._grid)]
        if loads[0] != loads[1]:
            before, after = (f"{sum(mw for mw, _ in each):,.1f} MW" for each in loads)
            yield Change(f"Set the loads to the scenario's: {after} in all, where the file has {before}.")
        for branch in self._grid.branches:
            if branch.in_service != self._branches[branch.id].in_service:
                yield self._switch(branch.id, branch.in_service)
        for unit in self._grid.generators:
            if unit.in_service != (unit.id in self._running):
                yield from self._run(unit.id, unit.in_service)
        for shunt in self._grid.shunts:
            if shunt.mvar != self._shunts[shunt.id].mvar:
                yield self._set_shunt(shunt.id, shunt.mvar)
        for planned in self._plan.generators:
            if planned.id in self._running and planned.present_mw is not None:
                yield from self._order(planned.id, planned.present_mw, planned.present_voltage_pu, _BASE_CASE_WITHIN)

    def _dispatch(self) -> Iterator[Change]:
        """From the plan, which has it even where the result has no orders."""
        moved = {move.id: place for place, move in enumerate(self._result.final_redispatch or [])}
        for unit in sorted(self._plan.generators, key=lambda unit: moved.get(unit.id, len(moved))):
            if unit.on:
                mw = unit.setpoint_mw if unit.dispatch_mw is None else unit.dispatch_mw
                yield from self._order(unit.id, mw, unit.voltage_pu)

    def _shares(self) -> Iterator[Change]:
        """A power flow would give it all to the swing bus. The result has each bus's, which goes by capacity."""
        plants = defaultdict(list)
        for unit in self._units.values():
            if unit.id in self._running and unit.pmax_mw > 0:
                plants[unit.bus].append(unit)
        ordered_mw: dict[str, float] = defaultdict(float)
        for unit_id in self._running:
            ordered_mw[self._units[unit_id].bus] += self._output_mw[unit_id] or 0.0
        solved = (self._result.ac_check and self._result.ac_check.buses) or []
        more_mw = {bus.id: bus.generation_mw - ordered_mw[bus.id] for bus in solved if bus.generation_mw is not None}
        if sum(map(abs, more_mw.values())) > _SWING_BUS_SHARE_OF_LOAD * sum(bus.pd_mw for bus in self._grid.buses):
            for bus, plant in plants.items():
                for unit in plant:
                    share_mw = more_mw.get(bus, 0.0) * unit.pmax_mw / sum(each.pmax_mw for each in plant)
                    yield from self._order(unit.id, round((self._output_mw[unit.id] or 0.0) + share_mw, 3), None)

    def _order(
        self, unit_id: str, mw: float, pu: float | None, within: tuple[float, float] = _EXACTLY
    ) -> Iterator[Change]:
        unit = self._units[unit_id]
        name, key = self._name("generator", unit_id, [unit.bus]), device_key(unit)
        if (now_mw := self._output_mw[unit_id]) is None or abs(mw - now_mw) > within[0]:
            yield Change(f"Set {name} to {mw:,.1f} MW.", "output", key, mw)
        if pu is not None and unit.qmin_mvar < unit.qmax_mvar:
            if (now_pu := self._schedule_pu[unit_id]) is None or abs(pu - now_pu) > within[1]:
                yield Change(f"Set the schedule of {name} to {pu:.4f} pu.", "schedule", key, pu)
            self._schedule_pu[unit_id] = pu
        self._output_mw[unit_id] = mw

    def _run(self, unit_id: str, on: bool) -> Iterator[Change]:
        unit = self._units[unit_id]
        key = device_key(unit)
        if on and key and not any(self._units[other].bus == unit.bus for other in self._running):
            yield Change(f"Let bus {unit.bus} hold a voltage.", "generator_bus", key)
        (self._running.add if on else self._running.discard)(unit_id)
        yield Change(f"{'Start' if on else 'Stop'} {self._name('generator', unit_id, [unit.bus])}.", "unit", key, on)

    def _switch(self, branch_id: str, closed: bool) -> Change:
        branch = self._branches[branch_id]
        if isinstance(branch, Line):  # The grid does not say whether one with only a reactance was a switching device.
            noun, kind = "line", "line" if branch.r_pu or branch.b_pu else "line_or_switch"
        else:
            noun, kind = "transformer", "three_winding" if branch.tertiary else "two_winding"
        key = None if branch_id in self._third_winding_out else branch_key(branch)
        return Change(
            f"{'Close' if closed else 'Open'} {self._name(noun, branch_id, branch.buses)}.", kind, key, closed
        )

    def _set_shunt(self, shunt_id: str, mvar: float) -> Change:
        shunt = self._shunts[shunt_id]
        words = f"Set {self._name('shunt', shunt_id, [shunt.bus])} to {mvar:,.1f} MVAr."
        return Change(words, "automatic_shunt" if shunt.control else "locked_shunt", device_key(shunt), mvar)

    def _name(self, noun: str, element_id: str, buses: list[str]) -> str:
        return f"{noun} {element_id} ({' - '.join(self._bus_names[bus] or f'bus {bus}' for bus in buses)})"
