"""A grid's equipment, found as contingency files name it: by its buses, and its circuit or id."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from models.schema.grid import Generator, Grid, Shunt

Kind = Literal["branches", "generators", "shunts"]


class Match(NamedTuple):
    elements: Sequence[tuple[Kind, str]] = ()  # none if the grid has no such thing
    is_assumed: bool = False


class Equipment:
    def __init__(self, grid: Grid) -> None:
        self.ids: dict[Kind, dict[str, None]] = defaultdict(dict)
        self._labelled: dict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
        self._at_bus: dict[str, list[tuple[Kind, str]]] = defaultdict(list)
        self._with_fixed_shunt = {bus.id for bus in grid.buses if bus.bs_mvar}
        for branch in grid.branches:
            self._add("branches", branch.id, branch.buses, branch.circuit or "")
        for unit in grid.generators:
            self._add("generators", unit.id, [unit.bus], _own_id(unit))
        for shunt in grid.shunts:
            self._add("shunts", shunt.id, [shunt.bus], _own_id(shunt))

    def _add(self, kind: Kind, element_id: str, buses: Sequence[str], label: str) -> None:
        self.ids[kind][element_id] = None
        self._labelled[kind, *sorted(buses)].append((label.upper(), element_id))
        for bus in buses:
            self._at_bus[bus].append((kind, element_id))

    def find(self, kind: Kind, buses: Sequence[str], label: str) -> Match:
        """Where the grid has no circuits or ids, as a MATPOWER case may not, 2 is the second in its order."""
        there, label = self._labelled.get((kind, *sorted(map(_bus, buses))), []), label.strip().upper()
        if named := [element_id for own, element_id in there if own == label]:
            return Match([(kind, named[0])], len(named) > 1)
        if re.fullmatch("[1-9][0-9]?", label) and int(label) <= len(there) and not any(own for own, _ in there):
            return Match([(kind, there[int(label) - 1][1])], len(there) > 1)
        return Match()

    def at_bus(self, bus: str, only: Kind | None = None) -> Match:
        there = self._at_bus.get(_bus(bus), [])
        return Match([each for each in there if each[0] == only] if only else there)

    def has_fixed_shunt(self, bus: str) -> bool:
        return _bus(bus) in self._with_fixed_shunt


def _own_id(device: Generator | Shunt) -> str:
    """Its id or name in the RAW file that it came from. Empty if it came from none."""
    return device.id.removeprefix(f"{device.bus}-") if device.id.startswith(f"{device.bus}-") else ""


def _bus(text: str) -> str:
    return text.lstrip("0") or text
