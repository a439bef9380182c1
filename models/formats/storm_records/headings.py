"""What the columns of a table of samples hold, by their headings."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from models.formats.records import Source
from models.formats.spreadsheets import DELIMITERS, header_cells
from models.formats.storm_records.samples import NT_IN, V_PER_KM_IN
from models.schema.faults import shown
from models.schema.record import Units

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_HEADER_WITHIN_LINES = 200
_IMAGE_HEADER = re.compile(r"\s*YYYY +MM +DD +HH +MM +SS((?: +\w{3} [XYZ])+)\s*")
_UNITS = {units.lower().replace("/", ""): units for units in (*NT_IN, *V_PER_KM_IN)} | {"nanotesla": "nT", "tesla": "T"}
_UNIT = re.compile(r" (?:in )?((?:[mu] ?)?v(?:olts)? ?(?:per )?k?m|[nu]?t|(?:nano)?tesla)$")
_COMPONENT = re.compile(
    r"(?P<field>e|efield|electric|geoelectric|b|db|geob|mag|magnetic|geomagnetic)?(?:field)?(?:measure)?"
    r"(?P<axis>[xy]|east(?:ward)?|north(?:ward)?|ew|ns|we|sn|eastwest|northsouth|[en](?=geo$|nez$))"
    r"(?:field|component|(?P<frame>geo|nez))?"
)
_SHORT = {"ee": "e east", "en": "e north", "be": "b east", "bn": "b north"}
_SECONDS_IN = {"ms": 1e-3, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "mins": 60, "minutes": 60}
_SECONDS_IN |= {"h": 3600, "hr": 3600, "hrs": 3600, "hours": 3600, "days": 86_400}
_TIME = re.compile(
    r"(?:(?:utc|unix|elapsed|sample)?(?:date(?:and)?time|time(?:stamp|tag)?)|t|epoch|elapsed|utc|ut|(?=sec.*s$|min.*s$|hours$))"
    rf"(?:in)?(?P<unit>{'|'.join(_SECONDS_IN)})?(?:utc|ut|gmt)?"
)
_ROLES = {
    "date": re.compile(r"(?:utc)?date(?:utc|ut|gmt)?"),
    "station": re.compile(r"iaga(?:code)?|(?:station|site|observatory|magnetometer(?:device)?)(?:id|code|name)?"),
    "declination": re.compile(r"igrfdecl"),
    "latitude": re.compile(r"lat(?:itude)?(?:deg(?:rees)?)?"),
    "longitude": re.compile(r"lon(?:g|gitude)?(?:deg(?:rees)?)?"),
} | {part: re.compile(part) for part in CALENDAR}


class Component(NamedTuple):
    column: int
    axis: str  # east, north, x or y
    units: Units | None
    is_magnetic: bool | None
    frame: str | None  # SuperMAG's: geo, or nez for the local magnetic axes


class Header(NamedTuple):
    first_row: int  # the index of the line after it
    delimiter: str
    cells: list[str]
    components: tuple[Component, Component]  # east and north, or x and y
    columns: dict[str, int]  # of the time, its parts, the place and the station
    time_unit_s: float | None


def find_header(source: Source, lines: Sequence[str], prefer_magnetic: bool) -> Header:
    """Titles may stand above it, and a row of units below."""
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        if image := _IMAGE_HEADER.fullmatch(line):
            line = " ".join([*CALENDAR, *(f"{axis}_nt" for axis in image[1].split()[1::2])])
        for delimiter in f"{DELIMITERS} ":
            cells = header_cells(line.lstrip("#% "), delimiter)
            if not _pairs(cells):
                continue
            below = header_cells(lines[index + 1], delimiter) if index + 1 < len(lines) else []
            has_units = any(_UNIT.fullmatch(f" {_words(cell)}") for cell in below)
            if has_units:
                cells = [_with_unit(*both) for both in zip_longest(cells, below, fillvalue="")]
            if pairs := _pairs(cells):
                pair = max(pairs, key=lambda each: each[0].is_magnetic == prefer_magnetic)
                if sum(each[0].is_magnetic == pair[0].is_magnetic for each in pairs) > 1:
                    raise source.error(index + 1, "several columns hold the same component of the field. Keep one pair")
                return Header(index + 1 + has_units, delimiter, cells, pair, *_other_columns(source, cells))
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise source.error(None, "the file is empty")
    raise source.error(
        None,
        "it is not IAGA-2002, GeoJSON or B3D, and as CSV it needs a row that names the field's two columns, as in "
        f"time,east_v_per_km,north_v_per_km or time,bx_nt,by_nt. It begins {shown(first[:80])}",
    )


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).lower().replace("μ", "u")))


def _with_unit(heading: str, unit: str) -> str:
    """Units that the heading has already, and a date's pattern, add nothing."""
    words = _words(unit)
    is_new = not f" {_words(heading)}".endswith(f" {words}") and not _UNIT.search(_words(heading))
    is_pattern = words not in _SECONDS_IN and _component(0, heading) is None
    return f"{heading} {unit}" if is_new and not is_pattern else heading


def _component(column: int, heading: str) -> Component | None:
    words, units = _words(heading), None
    if unit := _UNIT.search(words):
        words, units = words[: unit.start()], _UNITS.get(re.sub(" |per|olts", "", unit[1]))
    match = _COMPONENT.fullmatch(_SHORT.get(words.replace(" ", ""), words).replace(" ", ""))
    if match is None or (unit and units is None):
        return None
    axis = match["axis"] if match["axis"] in "xy" else "east" if match["axis"][0] in "ew" else "north"
    by_name = None if match["field"] is None else not match["field"].startswith(("e", "geoe"))
    if units and by_name is not None and by_name != (units in NT_IN):
        return None
    if match["frame"] and match["field"] == "db":
        units = units or "nT"
    is_magnetic = units in NT_IN if units else by_name
    return Component(column, axis, units, is_magnetic, match["frame"])  # type: ignore[arg-type]


def _pairs(cells: list[str]) -> list[tuple[Component, Component]]:
    found = [each for column, heading in enumerate(cells) if (each := _component(column, heading))][:20]
    found = [each for each in found if each.frame != "nez"] or found
    pairs = [(one, other) for one in found for other in found if one.is_magnetic == other.is_magnetic]
    named = [pair for pair in pairs if (pair[0].axis, pair[1].axis) == ("east", "north")]
    kinds = {pair[0].is_magnetic for pair in named}
    return named + [p for p in pairs if (p[0].axis, p[1].axis) == ("x", "y") and p[0].is_magnetic not in kinds]


def _other_columns(source: Source, cells: list[str]) -> tuple[dict[str, int], float | None]:
    """Of several columns of time, the first counts."""
    columns: dict[str, int] = {}
    unit_s = None
    for column, name in enumerate(_words(cell).replace(" ", "") for cell in cells):
        if role := next((role for role, pattern in _ROLES.items() if pattern.fullmatch(name)), None):
            columns.setdefault(role, column)
        elif "time" not in columns and (time := _TIME.fullmatch(name)):
            columns["time"], unit_s = column, _SECONDS_IN.get(time["unit"])
    if ("latitude" in columns) != ("longitude" in columns):
        raise source.error(None, "a map needs both a latitude and a longitude column")
    return columns, unit_s
