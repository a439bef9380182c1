"""Components as a control room names them: by kind, voltage and place, with the id that the result uses."""

from app.reports.text import figure
from models.schema.grid import Component, Grid, Line, Transformer
from models.schema.result import SwitchingStep
from models.schema.security import RestoringStep

_ON_A_BRANCH = ("open", "close")


class Names:
    def __init__(self, grid: Grid, *, with_bus_names: bool = True) -> None:
        self._with_bus_names = with_bus_names
        self._substations = {substation.id: substation for substation in grid.substations}
        self._buses = {bus.id: bus for bus in grid.buses}
        self.generators = {generator.id: generator for generator in grid.generators}
        self.shunts = {shunt.id: shunt for shunt in grid.shunts}
        self.branches = {branch.id: branch for branch in grid.branches}

    def order(self, step: SwitchingStep | RestoringStep) -> str:
        """As an operator would give it."""
        if step.action != "set_shunt":
            return f"{step.action} {self.branch(step.id) if step.action in _ON_A_BRANCH else self.generator(step.id)}"
        assert step.from_mvar is not None
        assert step.to_mvar is not None
        shunt, before, after = self.shunts[step.id], step.from_mvar, step.to_mvar
        setting = f"shunt {labelled(shunt)} from {_mvar(before)} to {_mvar(after)} MVAr"
        changes = {"reactors": min(before, 0) - min(after, 0), "capacitors": max(after, 0) - max(before, 0)}
        banks = [f"{kind} {'in' if more > 0 else 'out'}" for kind, more in changes.items() if more]
        return f"switch {' and '.join(banks)}: take {setting}" if shunt.steps_mvar else f"set {setting}"

    def place(self, step: SwitchingStep | RestoringStep) -> str:
        if step.action == "set_shunt":
            return self.bus_place(self.shunts[step.id].bus)
        return self.branch_place(step.id) if step.action in _ON_A_BRANCH else self.generator_place(step.id)

    def bus_place(self, bus_id: str) -> str:
        """A star point has its transformer's id."""
        return f"at {self._at(bus_id)}" if bus_id in self._buses else f"within {self.branch(bus_id)}"

    def branch(self, branch_id: str) -> str:
        branch = self.branches[branch_id]
        return f"{_kind(branch)} {labelled(branch)}"

    def branch_place(self, branch_id: str) -> str:
        branch = self.branches[branch_id]
        buses = [self._buses[bus] for bus in branch.buses]
        levels = [f"{bus.base_kv:g}" for bus in buses]
        if isinstance(branch, Line):
            place = f"{levels[0]} kV, from {self._at(branch.from_bus)}, to {self._at(branch.to_bus)}"
        else:
            ends = " to ".join(self._bus(bus.id) for bus in buses)
            place = f"{'/'.join(levels)} kV, at {self.substation_of(branch.high_bus)}, {ends}"
        return f"{place}, circuit {branch.circuit}" if branch.circuit not in (None, branch.id) else place

    def generator(self, generator_id: str) -> str:
        kind = "generator" if self.generators[generator_id].pmax_mw else "synchronous condenser"
        return f"{kind} {self.generator_label(generator_id)}"

    def generator_label(self, generator_id: str) -> str:
        return labelled(self.generators[generator_id])

    def generator_place(self, generator_id: str) -> str:
        return f"at {self._at(self.generators[generator_id].bus)}"

    def substation_of(self, bus_id: str) -> str:
        substation = self._substations[self._buses[bus_id].substation]
        return substation.name or f"substation {substation.id}"

    def substation_of_branch(self, branch_id: str) -> str:
        """Of its first bus, which is a transformer's high one."""
        return self.substation_of(self.branches[branch_id].buses[0])

    def _at(self, bus_id: str) -> str:
        return f"{self.substation_of(bus_id)}, {self._bus(bus_id)}"

    def _bus(self, bus_id: str) -> str:
        bus = self._buses[bus_id]
        name = bus.name or ""
        # PSS/E's twelve characters cut a name short with a tilde.
        adds_nothing = name.lower().removeprefix("bus").strip(" _") == bus_id or "~" in name
        adds_nothing |= name.startswith(self.substation_of(bus_id))
        return f"bus {labelled(bus) if self._with_bus_names and not adds_nothing else bus_id}"


def _mvar(mvar: float) -> str:
    return figure(mvar, 1).removesuffix(".0")


def _kind(branch: Line | Transformer) -> str:
    return "line" if isinstance(branch, Line) else "transformer"


def labelled(component: Component) -> str:
    return component.id if component.name in (None, "", component.id) else f"{component.id} ({component.name})"
