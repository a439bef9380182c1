"""Reads a grid from the files that users have.

The readers are our own because no library that we tried reads a GIC file or a case's GMD tables: matpowercaseframes
2.1.1, powerio 0.11.6, pypowsybl 1.17.1 and grg-pssedata 0.1.4. The last three also fail on a bus named `O'NEIL, A/B`,
and powerio and pypowsybl accept a RAW file that is cut off among its branches.
"""

from collections.abc import Callable, Sequence
from functools import partial

from models.collector import collector_paused
from models.formats.costs_csv import read_costs
from models.formats.currents import defaults_note, with_no_current_note
from models.formats.defaults import DEFAULTS, Defaults, DefaultsName, defaults_named
from models.formats.detection import detect
from models.formats.json_grid import read_json
from models.formats.matpower import read_matpower
from models.formats.matpower.tables import Case
from models.formats.notes import Notes, without_ids
from models.formats.psse import read_psse
from models.formats.psse.gic_file import GicFile
from models.formats.psse.raw_file import RawFile
from models.formats.records import Source
from models.schema.base import Note
from models.schema.faults import InvalidInputError, refused
from models.schema.grid import Grid

_SET_BY_DEFAULTS = ("assumed_grounding", "assumed_least_resistance", "zero_grounding", "shielded_line")


@collector_paused()
def read_grid(
    files: Sequence[tuple[str, bytes]], costs: tuple[str, bytes] | None = None, defaults: DefaultsName = "powerworld"
) -> tuple[Grid, list[Note]]:
    """A grid, and a note on each kind of value that had to be assumed or changed.

    Each file is a name and its content. `files` is a grid in JSON, a MATPOWER case with GMD tables, or a PSS/E RAW file
    and its GIC file in either order. `costs` is a CSV table of id, c2, c1 and c0. `defaults` names whose values
    fill blank DC data. Raises InvalidInputError.
    """
    grid, notes = _read_files(files, defaults_named(defaults))
    notes = with_no_current_note(grid, notes)
    return (grid, notes) if costs is None else _with_costs(grid, notes, Source.of(*costs))


def _read_files(files: Sequence[tuple[str, bytes]], defaults: DefaultsName) -> tuple[Grid, list[Note]]:
    sources = [Source.of(*file) for file in files] if len(files) <= 2 else []
    formats = [detect(source) for source in sources]
    notes = Notes()
    match formats:
        case ["JSON"]:
            return read_json(*files[0])
        case ["MATPOWER"]:
            return _convert(partial(read_matpower, Case(sources[0])), defaults, notes)
        case ["RAW", "GIC"] | ["GIC", "RAW"]:
            raw, gic = RawFile(sources[formats.index("RAW")], notes), GicFile(sources[formats.index("GIC")], notes)
            return _convert(partial(read_psse, raw, gic), defaults, notes)
        case ["RAW"]:
            raise sources[0].error(
                None,
                "a RAW file needs its GIC file (.gic), which holds the substations' positions and grounding and the "
                "transformers' windings. PSS/E and PowerWorld both write one: send the two together",
            )
        case ["GIC"]:
            raise sources[0].error(None, "a GIC file needs the RAW file (.raw) of the same grid: send the two together")
    given = " and ".join(f"{source.name} ({kind})" for source, kind in zip(sources, formats, strict=True))
    given = given or f"{len(files)} files"
    raise refused(f"A grid is one JSON or MATPOWER file, or a RAW file and its GIC file, not {given}.")


def _convert(read: Callable[[Defaults, Notes], Grid], defaults: DefaultsName, notes: Notes) -> tuple[Grid, list[Note]]:
    grid = read(DEFAULTS[defaults], notes)
    found = notes.to_list()
    if not any(note.code in _SET_BY_DEFAULTS for note in found):
        return grid, found
    try:
        grids = {name: grid if name == defaults else read(each, Notes()) for name, each in DEFAULTS.items()}
    except InvalidInputError:  # The other set puts a value out of range, which is no fault of the grid asked for.
        return grid, found
    return grid, defaults_note(grids, defaults) + found


def _with_costs(grid: Grid, earlier: list[Note], source: Source) -> tuple[Grid, list[Note]]:
    notes = Notes()
    costs = read_costs(source, grid, notes)
    for generator in grid.generators:
        if generator.id not in costs:
            notes.add("cost_not_given", generator.id)
    grid = grid.with_changes(generators={name: {"cost": cost} for name, cost in costs.items()})
    earlier = without_ids(earlier, ("assumed_cost", "convex_cost", "blank_cost_term"), costs)
    earlier = [note for note in earlier if note.code != "cost_not_given"]
    return grid, earlier + notes.to_list()
