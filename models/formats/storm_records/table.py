"""A series of the magnetic or the electric field in CSV. With latitudes and longitudes, it is a map."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np

from models.arrays import Floats, Indices
from models.formats.records import Source
from models.formats.spreadsheets import bare, cell_number, decimal_mark
from models.formats.storm_records.headings import CALENDAR, Component, find_header
from models.formats.storm_records.samples import (
    EARTHS_FIELD_NT,
    NT_IN,
    V_PER_KM_IN,
    Samples,
    asking,
    check_size,
    east_and_north,
    refuse_options,
    without_fill_values,
)
from models.formats.storm_records.times import counted_times_s, written_times_s
from models.schema.base import Note
from models.schema.faults import InvalidInputError, shown
from models.schema.limits import MAX_RECORD_FILES
from models.schema.record import RecordOptions

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NO_ROW = re.compile(r"#(?!N/A)|%|```|-{5,}$")
# As in 198903130745, which is no count of seconds or milliseconds since 1970.
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){0,2}")
_LEAP_SECOND = re.compile(r"59:60(?!\d)")


def read_table(source: Source, options: RecordOptions, has_earth_model: bool, rows_before: int) -> list[Samples]:
    """A series gives one for each header. `rows_before` are those of earlier files, for tables that have no times."""
    table = _Table(source, options, has_earth_model)
    is_magnetic, values = table.field()
    values = table.turned_to_true_north(values, is_magnetic)
    positions_deg, points = table.places()
    if positions_deg is None:
        station = table.station()
        check_size(source.name, len(values))
        times_s = table.times_s(np.arange(len(values)), rows_before)
        spans = (slice(*ends) for ends in pairwise(sorted({0, *table.joins, len(values)})))
        part = partial(Samples, source.name, is_magnetic, station=station, notes=table.notes)
        return [part(times_s[span], values[span, None]) for span in spans]
    if is_magnetic:
        table.station()
        raise source.error(None, "a map must hold the electric field. Send one magnetometer's samples at a time")
    # A point's first row is of the first frame, its second of the second, and so on.
    order, frames = np.argsort(points, kind="stable"), np.empty_like(points)
    frames[order] = np.arange(len(points)) - np.searchsorted(points[order], points[order])
    times_s, samples = np.unique(table.times_s(frames, rows_before), return_inverse=True)
    check_size(source.name, len(times_s), len(positions_deg))
    mapped = np.full((len(times_s), len(positions_deg), 2), np.nan)
    mapped[samples, points] = values
    if len(clashes := np.flatnonzero((np.abs(mapped[samples, points] - values) > 0).any(axis=1))):
        raise table.error(clashes[0], "a later row has the same time and place, and another field")
    return [Samples(source.name, False, times_s, mapped, positions_deg, notes=table.notes)]


class _Table:
    def __init__(self, source: Source, options: RecordOptions, has_earth_model: bool) -> None:
        self._source, self._options, self._has_earth_model = source, options, has_earth_model
        self.notes: list[Note] = []
        self.joins: list[int] = []  # the rows before which the header stands again
        lines = source.lines()
        header = self._header = find_header(source, lines, has_earth_model)
        self._line_numbers = array("l")
        self._cells: dict[int, list[str]] = {
            column: [] for column in (*(each.column for each in header.components), *header.columns.values())
        }
        self._read_rows(lines)
        self._mark = self._decimal_mark()

    def error(self, row: int, cause: str) -> InvalidInputError:
        return self._source.error(self._line_numbers[row], cause)

    def _read_rows(self, lines: list[str]) -> None:
        header, kept = self._header, self._cells.items()
        line_number = header.first_row

        def rows() -> Iterator[str]:
            for before, line in enumerate(islice(lines, header.first_row, None), header.first_row):
                if before > line_number:  # The row would swallow the samples up to the next quote.
                    raise self._source.error(before, "a quote is not closed on its line")
                yield line.strip(" ")

        least, most, width = max(self._cells) + 1, len(header.cells), 0
        clock = [header.columns[part] for part in ("date", "time", "minute", "second") if part in header.columns]
        try:
            for cells in csv.reader(rows(), delimiter=header.delimiter, skipinitialspace=True):
                line_number += 1
                if cells == header.cells and len(self.joins) < MAX_RECORD_FILES:
                    self.joins.append(len(self._line_numbers))
                if not any(map(str.strip, cells)) or cells == header.cells or _NO_ROW.match(cells[0]):
                    continue
                if len(cells) < least or any(map(str.strip, cells[most:])):
                    raise self._source.error(line_number, f"the header has {most} cells, and this row has {len(cells)}")
                if line_number == len(lines) and len(cells) == least < width:
                    raise self._source.error(line_number, "the file is cut short in this row. Leave the row out")
                width = min(width or most, len(cells))
                if _LEAP_SECOND.search(":".join([cells[column] for column in clock])):  # Unix time has no place for it.
                    continue
                self._line_numbers.append(line_number)
                for column, texts in kept:
                    texts.append(cells[column].strip())
        except csv.Error as error:
            raise self._source.error(line_number + 1, f"it is not CSV: {error}") from None
        if not self._line_numbers:
            raise self._source.error(header.first_row, "no samples follow the header")

    def _decimal_mark(self) -> str:
        columns = [self._cells[each.column] for each in self._header.components]
        times = self._cells.get(self._header.columns.get("time", -1), [])
        if times and re.fullmatch(r"\d+([.,]\d+)?", times[0]):
            columns.append(times)
        if mark := decimal_mark(chain(*columns), self._header.delimiter):
            return mark
        doubt = "." if self._header.delimiter == ";" else ","
        cell = next(cell for cell in chain(*columns) if doubt in bare(cell))
        cause = f'the "{doubt}" in {shown(cell)} may mark decimals or thousands'
        raise self._source.error(None, f"{cause}. Save it with commas between cells, and plain numbers")

    def _numbers(self, column: int, *, may_be_blank: bool = False) -> Floats:
        cells, mark = self._cells[column], self._mark
        numbers = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                numbers[row] = float(cell) if mark == "." or "." not in cell else np.inf
            except ValueError:
                numbers[row] = np.inf
        for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
            number = cell_number(cells[row], mark)
            if (number is None or np.isinf(number)) and not (may_be_blank and cells[row].lower() in _BLANKS):
                heading = shown(self._header.cells[column].strip())
                raise self.error(row, f"{heading} is {shown(cells[row])}, which is not a plain number")
            numbers[row] = np.nan if number is None else number
        return numbers

    def field(self) -> tuple[bool, Floats]:
        """Whether it is magnetic, and its east and north parts in nT or V/km."""
        first, second = self._header.components
        values = np.column_stack([self._numbers(each.column, may_be_blank=True) for each in (first, second)])
        values, units = without_fill_values(values), self._options.units
        is_magnetic = first.is_magnetic
        if is_magnetic is None:
            is_magnetic = self._has_earth_model if units is None else units in NT_IN
        with np.errstate(over="ignore"):
            values = values * [self._scale(each, is_magnetic, values) for each in (first, second)]
        if first.axis == "east":
            refuse_options(self._options, self._source.name, "columns named east and north", "axes")
            return is_magnetic, values
        if self._options.axes is None and not is_magnetic:
            detail = (
                "geophysics has Ex northward, and power-flow programs have it eastward. Give axes: x_north or x_east."
            )
            raise asking("axes", self._source.name, detail)
        if self._options.axes is None:
            detail = "The magnetic field's x is read as north and its y as east. If not, give axes=x_east."
            self.notes.append(Note(code="assumed_axes", detail=detail))
        return is_magnetic, east_and_north(values, self._options.axes or "x_north")

    def _scale(self, component: Component, is_magnetic: bool, values: Floats) -> float:
        name, heading = self._source.name, shown(self._header.cells[component.column].strip())
        units, scales = self._options.units or component.units, NT_IN if is_magnetic else V_PER_KM_IN
        if units is not None:
            if units not in scales or units != (component.units or units):
                raise asking("units", name, f"the column {heading} is not in {units}. Change units, or leave it out.")
            return scales[units]
        strengths = np.hypot(*values[~np.isnan(values).any(axis=1)].T)
        if is_magnetic and len(strengths) and EARTHS_FIELD_NT[0] < np.median(strengths) < EARTHS_FIELD_NT[1]:
            detail = "The columns name no units. They are read as nT, in which they are as strong as the earth's field."
            self.notes.append(Note(code="assumed_units", detail=detail))
            return 1.0
        choices = "V/km or mV/km for the electric field; or nT, with an earth_model, for the magnetic field"
        raise asking("units", name, f"the column {heading} names no units. Give units: {choices}.")

    def turned_to_true_north(self, values: Floats, is_magnetic: bool) -> Floats:
        component, columns = self._header.components[0], self._header.columns
        declination_deg = self._options.declination_deg
        if not is_magnetic or component.frame == "geo":
            refuse_options(self._options, self._source.name, "an electric field or geographic axes", "declination_deg")
        if declination_deg is None and component.frame == "nez":
            if "declination" not in columns:
                detail = "its axes are the local magnetic ones. Give declination_deg, east of true north."
                raise asking("declination_deg", self._source.name, detail)
            declination_deg = float(np.median(self._numbers(columns["declination"])))
            detail = f"The magnetometer's axes are turned by its IGRF_DECL, {declination_deg:.2f}° east of north."
            self.notes.append(Note(code="turned_axes", detail=detail))
        elif declination_deg is None and self._header.cells[component.column].lower().startswith("geobfield"):
            detail = "North is read as true north. If NERC lists this station's as geomagnetic, give declination_deg."
            self.notes.append(Note(code="assumed_axes", detail=detail))
        if not declination_deg:
            return values
        cos, sin = np.cos(np.radians(declination_deg)), np.sin(np.radians(declination_deg))
        return np.asarray(values @ [[cos, -sin], [sin, cos]])

    def station(self) -> str | None:
        cells = set(self._cells.get(self._header.columns.get("station", -1), []))
        stations = sorted({unicodedata.normalize("NFKC", cell).upper() for cell in cells if cell})
        if len(stations) > 1:
            names = ", ".join(map(shown, stations[:10]))
            raise self._source.error(None, f"it holds {len(stations):,} stations: {names}. Send one station's rows")
        return shown(stations[0])[1:-1] if stations else None

    def places(self) -> tuple[Floats | None, Indices]:
        """A map's points, and each row's. Rows that are all of one place are no map."""
        columns = self._header.columns
        if "latitude" not in columns:
            return None, np.empty(0, dtype=np.intp)
        places = self._numbers(columns["latitude"]) + 1j * self._numbers(columns["longitude"])
        distinct, points = np.unique(places, return_inverse=True)
        return (np.column_stack([distinct.real, distinct.imag]) if len(distinct) > 1 else None), points

    def times_s(self, frames: Indices, frames_before: int) -> Floats:
        """By row. `frames` numbers the rows' moments, for when step_s replaces the file's times."""
        columns, name, step_s = self._header.columns, self._source.name, self._options.step_s
        if set(CALENDAR[:5]) <= columns.keys():
            parts = zip(*(self._cells[columns[part]] for part in CALENDAR if part in columns), strict=True)
            cells = [f"{'-'.join(row[:3])} {':'.join(each.zfill(2) for each in row[3:])}" for row in parts]
        elif kept := [self._cells[columns[part]] for part in ("date", "time") if part in columns]:
            cells = kept[0] if len(kept) == 1 else [" ".join(row) for row in zip(*kept, strict=True)]
        elif step_s is None and frames.any():
            raise asking("step_s", name, "no column is headed time. Name one so, or give step_s.")
        else:
            return np.multiply(frames_before + frames, step_s or 1.0, dtype=float)
        if self._header.time_unit_s is None and all(map(_DATE_IN_DIGITS.fullmatch, cells)):
            cells = [f"{cell[:8]}T{cell[8:]}" for cell in cells]
        if cell_number(cells[0], self._mark) is None or ("date" in columns and "time" in columns):
            times_s = written_times_s(name, cells, self._options, self.error)
        elif step_s is not None:
            return np.multiply(frames_before + frames, step_s, dtype=float)
        else:
            counts = self._numbers(columns["time"] if "time" in columns else columns["date"])
            times_s = counted_times_s(name, counts, self._header.time_unit_s, self.notes)
        return times_s if step_s is None else times_s[0] + frames * step_s
