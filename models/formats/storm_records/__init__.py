"""Reads a storm's record from the files that users have."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from models.arrays import Floats
from models.collector import collector_paused
from models.formats.records import Source
from models.formats.storm_records.b3d import is_b3d, read_b3d
from models.formats.storm_records.geojson import read_geojson
from models.formats.storm_records.iaga import is_iaga, read_iaga
from models.formats.storm_records.joining import TIMES_S, evenly_spaced, joined
from models.formats.storm_records.jumps import KEEP_JUMPS, without_spikes
from models.formats.storm_records.layers import EARTH_MODEL_CHOICES, read_layers
from models.formats.storm_records.samples import Samples, asking, check_size, time_at, time_words
from models.formats.storm_records.table import read_table
from models.formats.text import decode
from models.schema.base import Note
from models.schema.faults import refused, shown
from models.schema.limits import MAX_FIELD_V_PER_KM, MAX_ID_LENGTH, MAX_RECORD_FILES, MAX_RECORD_LINES, MAX_RECORD_ROW
from models.schema.record import OVER_AN_EARTH, RecordOptions
from models.schema.validation import parse
from models.storms.earth import induced_v_per_km
from models.storms.record import StormRecord

_PACKED = {b"PK\x03\x04": "a zip file or a workbook", b"\x1f\x8b": "compressed", b"\xd0\xcf\x11\xe0": "a workbook"}
_COARSE_STEP_S = 30
_RARE_V_PER_KM = 30
_YEAR_S = 365 * 86_400


@collector_paused()
def read_record(files: Sequence[tuple[str, bytes]], given: Mapping[str, object]) -> StormRecord:
    """Each file is a name and its content: IAGA-2002, CSV, SWPC's GeoJSON or B3D. Raises InvalidInputError.

    `given` has the fields of RecordOptions, and a magnetometer's `earth_model`.
    """
    options = parse(RecordOptions, {option: value for option, value in given.items() if option != "earth_model"})
    earth = None if given.get("earth_model") is None else read_layers(given["earth_model"])
    if not 1 <= len(files) <= MAX_RECORD_FILES:
        raise refused(f"A record is 1 to {MAX_RECORD_FILES:,} files, not {len(files):,}.")
    files = [(shown(name[:MAX_ID_LENGTH])[1:-1], content) for name, content in files]
    name = " and ".join(each for each, _ in files) if len(files) < 3 else f"{files[0][0]} and {len(files) - 1:,} more"
    parts = list(_parts(files, options, earth is not None))
    samples = joined(name, parts)
    if samples.is_magnetic and earth is None:
        raise asking("earth_model", name, f"a magnetometer's record needs an earth_model: {EARTH_MODEL_CHOICES}.")
    if options.jumps != "keep" and not all(KEEP_JUMPS in decode(content[:100]) for _, content in files):
        samples = without_spikes(samples, parts)
    del parts  # A map's may be large.
    if options.start is not None:
        if not TIMES_S[0] < (start_s := options.start.timestamp()) < TIMES_S[1]:
            raise asking("start", name, "start must lie in the years 1812 to 2285.")
        samples.times_s += start_s - samples.times_s[0]
    elif 0 <= samples.times_s[0] < _YEAR_S:
        detail = "The files have no date, so times count from the start of 1970. To place them, give start."
        samples.notes.append(Note(code="no_date", detail=detail))
    samples = evenly_spaced(samples, options.max_gap_s)
    v_per_km = samples.values
    if earth is not None and samples.is_magnetic:
        if len(v_per_km) < 2:
            raise refused(f"{name}: only a changing magnetic field induces an electric one, and this has one sample.")
        v_per_km = induced_v_per_km(v_per_km[:, 0], samples.step_s, earth[0])[:, None]
        samples.notes.append(Note(code="earth_model", detail=f"{OVER_AN_EARTH}{earth[1]}."))
    elif earth is not None:
        samples.notes.append(Note(code="earth_model_unused", detail="The field is electric: earth_model is not used."))
    notes = [*samples.notes, *_cautions(samples, v_per_km)]
    kept = np.ascontiguousarray(v_per_km, dtype=np.float32) + np.float32(0)  # no negative zero
    return StormRecord(name, time_at(samples.times_s[0]), samples.step_s, kept, samples.positions_deg, notes)


def _parts(files: Sequence[tuple[str, bytes]], options: RecordOptions, has_earth_model: bool) -> Iterator[Samples]:
    count = 0
    for name, content in files:
        for part in _read_file(name, content, options, has_earth_model, count):
            check_size(name, count := count + len(part.times_s))
            yield part


def _read_file(name: str, content: bytes, options: RecordOptions, has_earth_model: bool, before: int) -> list[Samples]:
    if is_b3d(content):
        return [read_b3d(name, content, options)]
    for mark, kind in _PACKED.items():
        if content.startswith(mark):
            raise refused(f"{name} is {kind}. Unpack it, or save it as CSV.")
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_RECORD_LINES:
        raise refused(f"{name}: a file may have at most {MAX_RECORD_LINES:,} lines. Send a part.")
    source = Source.of(name, content)
    if source.text[:1000].lstrip().startswith("{"):
        return [read_geojson(name, content, options, before)]
    if max(map(len, source.lines())) > MAX_RECORD_ROW:
        raise refused(f"{name}: a line may have at most {MAX_RECORD_ROW:,} characters. Give each sample its own.")
    if is_iaga(source):
        return read_iaga(source, options)
    return read_table(source, options, has_earth_model, before)


def _cautions(samples: Samples, v_per_km: Floats) -> Iterator[Note]:
    """Refuses a field that no storm has."""
    strengths = np.hypot(v_per_km[..., 0], v_per_km[..., 1]).max(axis=1)
    peak = f"peaks at {strengths.max():,.4g} V/km, at {time_words(samples.times_s[strengths.argmax()])}"
    advice = "Check the units, and look there for a spike, a jump between files, or a mark for a missing value."
    if strengths.max() > MAX_FIELD_V_PER_KM:
        raise refused(f"{samples.name}: the field {peak}, and {MAX_FIELD_V_PER_KM:,} is the most. {advice}")
    if strengths.max() > _RARE_V_PER_KM:
        yield Note(code="strong_field", detail=f"The field {peak}, which is far above NERC's events. {advice}")
    if samples.step_s > _COARSE_STEP_S and len(strengths) > 1:
        detail = f"Samples {samples.step_s:g} s apart miss the field's sharpest peaks, so the true one was higher."
        yield Note(code="coarse_step", detail=detail)
