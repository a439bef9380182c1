"""IAGA-2002, the exchange format of magnetic observatories."""

import math
import re
from array import array
from datetime import datetime

import numpy as np

from models.arrays import Floats
from models.formats.records import Source
from models.formats.storm_records.samples import EARTHS_FIELD_NT, Samples, asking, refuse_options, without_fill_values
from models.schema.base import Note
from models.schema.faults import shown
from models.schema.record import RecordOptions

_COLUMNS = re.compile(r"(?:^|[\r\n])[ \t\xa0]*DATE[ \t\xa0]+TIME[ \t\xa0]+DOY\s", re.IGNORECASE)
_DECBAS = re.compile(r"DECBAS[\s:=]+(-?\d{1,6}(?:\.\d+)?)", re.IGNORECASE)
_DATA_TYPE = re.compile(r"^Data Type[\s:]+([a-z-]{1,20})", re.IGNORECASE | re.MULTILINE)
_ELECTRIC = re.compile(r"(?:\w{3})?_?E[-_]?[XY]")
_LEAST_FILL_VALUE = 88888


def is_iaga(source: Source) -> bool:
    return _COLUMNS.search(source.text, 0, 50_000) is not None


def read_iaga(source: Source, options: RecordOptions) -> list[Samples]:
    """One for each header, as consecutive days are often joined into one file."""
    refuse_options(options, source.name, "an IAGA-2002 file", "axes", "step_s")
    if options.units not in (None, "nT"):
        raise asking("units", source.name, "an IAGA-2002 file is in nT. Leave units out.")
    parts = [_Part(source)]
    for number, line in enumerate(source.lines(), 1):
        part = parts[-1]
        if not (text := line.strip()) or (part.columns and text.startswith(("#", "```"))):
            continue
        if part.columns and not text.endswith("|") and not text.lower().startswith("format"):
            part.add_row(number, text)
            continue
        if part.columns:
            parts.append(part := _Part(source))
        part.add_heading(text)
    return [part.samples(options) for part in parts]


class _Part:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._header: list[str] = []
        self.columns: list[str] = []
        self._numbers = array("d")

    def add_heading(self, text: str) -> None:
        if _COLUMNS.match(text):
            self.columns = text.upper().replace("|", " ").split()[3:]
        else:
            self._header.append(text)

    def add_row(self, number: int, text: str) -> None:
        try:
            date, clock, _, *values = text.split()
            if clock.startswith("23:59:60"):  # Unix time has no place for a leap second.
                return
            is_midnight = clock.startswith("24:")
            moment = datetime.fromisoformat(f"{date}T{'00' + clock[2:] if is_midnight else clock}Z")
            row = [moment.timestamp() + 86_400 * is_midnight, *map(float, values)]
        except ValueError:
            row = []
        if len(row) != 1 + len(self.columns):
            wanted = f"a date, a time, the day of the year and {len(self.columns)} numbers"
            raise self._source.error(number, f"a row of this IAGA-2002 file is {wanted}, not {shown(text)}")
        self._numbers.extend(row)

    def samples(self, options: RecordOptions) -> Samples:
        if not self._numbers:
            raise self._source.error(None, "no samples follow the IAGA-2002 header")
        if electric := [name for name in self.columns if _ELECTRIC.fullmatch(name)]:
            cause = f"its columns {shown(' '.join(electric))} hold an electric field, which IAGA-2002 has no units for"
            raise self._source.error(None, f"{cause}. Send it as CSV, with columns such as E_north (mV/km)")
        rows = np.array(self._numbers).reshape(-1, 1 + len(self.columns))
        columns = without_fill_values(np.where(np.abs(rows[:, 1:]) < _LEAST_FILL_VALUE, rows[:, 1:], np.nan))
        elements = {name[-1]: column for name, column in zip(self.columns, columns.T, strict=True)}
        notes: list[Note] = []
        horizontal = self._horizontal(elements, options, notes)
        values = np.column_stack([horizontal.imag, horizontal.real])[:, None]
        station, stated = self.columns[0][:-1] or None, _DATA_TYPE.search("\n".join(self._header))
        data_type = stated[1].lower() if stated else None
        return Samples(self._source.name, True, rows[:, 0], values, station=station, notes=notes, data_type=data_type)

    def _horizontal(self, elements: dict[str, Floats], options: RecordOptions, notes: list[Note]) -> np.ndarray:
        """North + i·east, in nT."""
        name, stated = self._source.name, _DECBAS.search("\n".join(self._header))
        baseline = math.remainder(math.radians(float(stated[1]) / 600), math.tau) if stated else None
        if {"X", "Y"} <= elements.keys():
            refuse_options(options, name, "a file of X and Y", "declination_deg")
            return elements["X"] + 1j * elements["Y"]
        if {"H", "D"} <= elements.keys():
            if 2 * (elements["H"] < EARTHS_FIELD_NT[0]).sum() > np.isfinite(elements["H"]).sum():
                cause = "its H has no baseline, without which the angle D gives no eastward field"
                raise self._source.error(None, f"{cause}. Add the baselines to H and D, or send X and Y, or H and E")
            declination = np.radians(elements["D"] / 60)
            horizontal, known = elements["H"] * np.exp(1j * declination), declination[~np.isnan(declination)]
            # Variation data may count D from the baseline. It then lies nearer to 0 than to the baseline.
            if not (baseline and len(known) and abs(np.median(known)) < abs(baseline) / 2):
                baseline = 0.0
        elif {"H", "E"} <= elements.keys():
            horizontal = elements["H"] + 1j * elements["E"]
        else:
            found = shown(" ".join(self.columns))
            raise self._source.error(None, f"its columns are {found}, and must include X and Y, H and D, or H and E")
        if options.declination_deg is not None:
            return horizontal * np.exp(1j * math.radians(options.declination_deg))
        if baseline is None:
            detail = "it has H and E, and no DECBAS to say where H points. Give declination_deg, east of true north."
            raise asking("declination_deg", name, detail)
        if baseline:
            detail = f"The magnetometer's axes are turned by its DECBAS, {math.degrees(baseline):.2f}° east of north."
            notes.append(Note(code="turned_axes", detail=detail))
        return horizontal * np.exp(1j * baseline)
