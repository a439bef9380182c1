"""A control room's readings, as a spreadsheet saves them: an operating point, and neutral current monitors."""

import re
from typing import Any

from models.formats.records import Record, Source, for_each
from models.formats.spreadsheets import Sheet, bare, checked_number, decimal_mark
from models.schema.faults import listed, refused, shown

# The column that names each kind of thing, and those that hold its readings.
_KINDS = {
    "generator": ("output_mw", "voltage_pu"),
    "bus": ("pd_mw", "qd_mvar"),
    "shunt": ("mvar",),
    "substation": ("neutral_a",),
    "transformer": ("neutral_a",),
}
_VALUES = tuple(dict.fromkeys(column for columns in _KINDS.values() for column in columns))
_LISTS = {"generator": "generators", "bus": "buses", "shunt": "shunts"}
_SAME_AS = {"type": "kind", "load_mw": "pd_mw", "load_mvar": "qd_mvar", "neutral_current_a": "neutral_a"}
_OF_A_READING = {"mw", "mvar", "pu", "a", "amps", "output", "voltage", "load", "neutral", "gic"}
_MOST_BYTES = 20_000_000
_WANTED = (
    "readings must be CSV, with a row that names the columns: generator with output_mw and voltage_pu, bus with "
    "pd_mw and qd_mvar, shunt with mvar, or substation or transformer with neutral_a"
)


def read_operating_point(name: str, content: bytes) -> dict[str, list[dict[str, Any]]]:
    """As a scenario holds it. Raises InvalidInputError."""
    source, readings = _read(name, content)
    point: dict[str, list[dict[str, Any]]] = {}
    for (kind, component_id), values in readings.items():
        if kind in _LISTS:
            point.setdefault(_LISTS[kind], []).append({"id": component_id, **values})
    if not point:
        raise source.error(None, "it has no reading of a generator, a bus or a shunt")
    return point


def read_monitors(name: str, content: bytes) -> list[dict[str, Any]]:
    """As `measured` holds them. Raises InvalidInputError."""
    source, readings = _read(name, content)
    if not (measured := [{kind: place, **values} for (kind, place), values in readings.items() if kind not in _LISTS]):
        raise source.error(None, "it has no neutral_a of a substation or a transformer")
    return measured


def _read(name: str, content: bytes) -> tuple[Source, dict[tuple[str, str], dict[str, float]]]:
    """By kind and id. A blank cell is not a reading."""
    if len(content) > _MOST_BYTES:
        raise refused(f"{name}: a file of readings may have at most {_MOST_BYTES // 10**6} MB.")
    source = Source.of(name, content)
    if not (sheet := Sheet(source, _names)).has_header:
        raise source.error(None, _WANTED)
    rows = list(sheet.records("readings", {"id", *_KINDS, *_VALUES}, _is_data))
    for line, names in sheet.headers.items():
        # Other columns are passed over, unless they seem to hold readings, which would then be lost.
        for name in names:
            if name not in _VALUES and _OF_A_READING & {*name.split("_")}:
                cause = f"the column {shown(name)} is none of {listed(_VALUES)}. Rename it, or remove it"
                raise source.error(line, cause)
    records = [record for record in rows if any(map(record.text, _VALUES))]
    # A voltage has no thousands, so the mark in 1.030 is as plain as that in 1.0300.
    numbers = (_figures(record, column) + "0" * (column == "voltage_pu") for record in records for column in _VALUES)
    mark = decimal_mark(numbers, sheet.delimiter)
    readings: dict[tuple[str, str], dict[str, float]] = {}

    def add(record: Record) -> None:
        filled = {column: _figures(record, column) for column in _VALUES if record.text(column)}
        values = {
            name: checked_number(record, name, text, mark, ", or leave it blank") for name, text in filled.items()
        }
        kind, component_id = place = _place(record, next(iter(values)))
        if others := [column for column in values if column not in _KINDS[kind]]:
            raise record.error(f"a {kind} has no {listed(others)}. Give each thing a row of its own")
        if place in readings:
            raise record.error(f"{kind} {shown(component_id)} is listed twice. Keep its latest reading")
        readings[place] = values

    for_each(records, add)
    return source, readings


def _names(cells: list[str]) -> list[str]:
    """The heading "Output (MW)" is output_mw."""
    names = ["_".join(re.findall(r"[a-z0-9]+", cell.lower().replace("p.u", "pu"))) for cell in cells]
    names = [_SAME_AS.get(name, name.removesuffix("_id")) for name in names]
    return names if {*names} & {"id", *_KINDS} and {*names} & {*_VALUES} else []


def _is_data(record: Record) -> bool:
    """As against a blank row, units or a title."""
    is_named = any(record.text(column).strip("-") for column in ("id", *_KINDS))
    has_figures = any(re.search(r"\d", record.text(column)) for column in _VALUES)
    return (is_named or has_figures) and not (len(record.values) == 1 and " " in record.values[0])


def _place(record: Record, column: str) -> tuple[str, str]:
    """By the column that names it, or else by `id` with `kind`, which only a monitor needs."""
    kinds = [kind for kind, columns in _KINDS.items() if column in columns]
    # A generator's row may also name its bus, and a transformer's its substation.
    if named := [kind for kind in kinds if record.text(kind)]:
        kind, text = named[-1], record.text(named[-1])
    elif not (text := record.text("id")):
        raise record.error(f"it has {column}, but names no {listed(kinds)}")
    elif (kind := record.text("kind").lower() or (kinds[0] if len(kinds) == 1 else "")) not in _KINDS:
        raise record.error(f"say what {shown(text)} is: name its column {listed(kinds)}, or give that as its kind")
    # A spreadsheet may have marked an id as text, or made it a number.
    return kind, re.sub(r"^(\d+)[.,]0+$", r"\1", text.removeprefix("=").strip("'\" "))


def _figures(record: Record, column: str) -> str:
    """Without the column's own unit, which may follow them."""
    return re.sub(rf"(?i){column.rpartition('_')[2]}$", "", bare(record.text(column)))
