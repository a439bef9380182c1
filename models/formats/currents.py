"""What the currents in a grid say about the files that it came from."""

from collections.abc import Mapping

import numpy as np

from models.arrays import Floats
from models.formats.defaults import DEFAULTS, DefaultsName
from models.gic.circuit import Circuit
from models.gic.screening import no_current, worst_gic_a
from models.schema.base import Note
from models.schema.grid import Grid

# A real grid of any size solves at once. Lines drawn at random take cubic time, which must not hold up reading.
_MOST_LOOPS = 20_000
_NOTABLE_A = 0.05


def with_no_current_note(grid: Grid, notes: list[Note]) -> list[Note]:
    """It comes first. A stored grid's own is dropped, as the grid may have been mended since."""
    others = [note for note in notes if note.code != "no_current"]
    circuit = Circuit(grid)
    effective_a = _effective_a(circuit)
    return others if effective_a is None else no_current(grid, circuit, effective_a) + others


def defaults_note(grids: Mapping[DefaultsName, Grid], used: DefaultsName) -> list[Note]:
    """How far the largest current moves between the two sets of defaults, given the grid that each makes."""
    (other,) = set(grids) - {used}
    (used_a, used_id), (other_a, other_id) = _largest_a(grids[used]), _largest_a(grids[other])
    if max(used_a, other_a) < _NOTABLE_A or not (used_id and other_id):
        return []
    change = f" ({other_a / used_a - 1:+z.0%})" if used_a >= _NOTABLE_A else ""
    # A grid with no current looks safe in any storm.
    advice = f', or read the files again with the defaults "{other}"' if other_a >= _NOTABLE_A else ""
    detail = (
        f"Blank DC data is filled with {DEFAULTS[used].title} defaults. The largest current in a transformer, for "
        f"1 V/km in its worst direction, is {used_a:,.1f} A with those and {other_a:,.1f} A"
        f"{change} with {DEFAULTS[other].title}. Give the missing data{advice}."
    )
    return [Note(code="defaults_compared", ids=list(dict.fromkeys([used_id, other_id])), detail=detail)]


def _largest_a(grid: Grid) -> tuple[float, str]:
    """The largest effective current for 1 V/km, and its transformer's id. 0 if it is not known."""
    circuit = Circuit(grid)
    effective_a = _effective_a(circuit)
    if effective_a is None or not circuit.transformers:
        return 0.0, ""
    currents_a = worst_gic_a(effective_a, 1.0)
    return float(currents_a.max()), circuit.transformers[currents_a.argmax()].id


def _effective_a(circuit: Circuit) -> Floats | None:
    """None where finding the currents is left to a screen or a solve."""
    if len(circuit.edge_from) - len(np.union1d(circuit.edge_from, circuit.edge_to)) > _MOST_LOOPS:
        return None
    try:
        return circuit.solve().effective_a
    except RuntimeError:  # singular
        return None
