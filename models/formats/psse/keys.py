"""From an id that the RAW reader gave, back to the buses and the circuit or id by which the file knows it.

There is none for what stands in for a converter or a FACTS device, or for a repeated id.
"""

import re

from models.schema.grid import Generator, Grid, Line, Shunt, Transformer

_BUS, _LABEL = "([1-9][0-9]*)", "([ -~]{1,2})"
_DEVICE, _BRANCH = re.compile(f"{_BUS}-{_LABEL}"), re.compile(f"{_BUS}-{_BUS}(?:-{_BUS})?-{_LABEL}")


def is_from_raw_file(grid: Grid) -> bool:
    """By its ids, which stay when it is saved as JSON or edited."""
    return any(map(branch_key, grid.branches))


def device_key(device: Generator | Shunt) -> tuple[list[str], str] | None:
    found = _DEVICE.fullmatch(device.id)
    return ([device.bus], found[2]) if found and found[1] == device.bus else None


def branch_key(branch: Line | Transformer) -> tuple[list[str], str] | None:
    """The buses are in the file's order."""
    found = _BRANCH.fullmatch(branch.id)
    if not found or found[4] != branch.circuit or not all(re.fullmatch(_BUS, bus) for bus in branch.buses):
        return None
    buses = list(dict.fromkeys([found[1], found[2], *branch.buses]))
    return (buses, found[4]) if len(buses) == len(branch.buses) else None
