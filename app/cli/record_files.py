"""The record that a command's flags name."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from app.cli.files import named_content
from app.cli.flag_values import faults_moved
from app.cli.flags import Exposure, Place
from app.parameters import without_blanks
from models.formats.text import load_json
from models.schema.faults import Fault, refused
from models.schema.record import RecordOptions
from models.storms.record import StormRecord
from models.storms.recorded import RecordFinder, no_records


class RecordFiles(NamedTuple):
    """Names and contents, and what they leave unsaid."""

    files: list[tuple[str, bytes]]
    options: dict[str, object]

    def read(self) -> StormRecord:
        from models.formats.storm_records import read_record  # SciPy is slow to import.

        return read_record(self.files, self.options)


class RecordFlags(NamedTuple):
    """What the command line says of a record. A command with no `options` has no flags for them."""

    paths: Sequence[Path]
    earth_model: str | None = None
    options: Mapping[str, object] | None = None

    def is_given(self) -> bool:
        if self.earth_model and not self.paths:
            raise refused("--earth-model goes with --record.")
        return bool(self.paths)

    def load(self) -> RecordFiles:
        earth_model = self.earth_model and content_or_name(self.earth_model)
        options = without_blanks(earth_model=earth_model, **self.options or {})
        return RecordFiles([named_content(path) for path in self.paths], options)

    def at_flags(self) -> AbstractContextManager[None]:
        """A fault that asks for an option names its flag."""

        def at_flag(fault: Fault) -> Fault:
            option = fault.pointer[1:].partition("/")[0]
            flag = option and f"--{option.replace('_', '-')}"
            if self.options is None and option in RecordOptions.model_fields:
                return Fault(pointer="", detail=f"{fault.detail} `stormswitch record {flag} ... --csv` converts it so.")
            return Fault(pointer=flag, detail=fault.detail)

        return faults_moved(at_flag)

    def read(self) -> StormRecord:
        with self.at_flags():
            return self.load().read()


def exposure_in_a_request(exposure: Exposure, place: Place) -> tuple[dict[str, Any], RecordFlags]:
    """Its `field` or `storm`, and the record. --earth-model is a record's, if one is given, and else a region."""
    record = RecordFlags([])
    if exposure.record:
        record, place = RecordFlags(exposure.record, place.earth_model), replace(place, earth_model=None)
    level, event = (name and name.lower() for name in (exposure.level, exposure.tpl007))
    storm = without_blanks(peak_v_per_km=exposure.peak, level=level, tpl007=event) | place.in_a_storm()
    field = without_blanks(east_v_per_km=exposure.east, north_v_per_km=exposure.north)
    return without_blanks(field=field, storm=storm), record


def with_record(request: dict[str, Any], flags: RecordFlags) -> tuple[dict[str, Any], RecordFinder]:
    """For a request that is answered here and now: its storm names the flags' record, if they give one."""
    find_record: RecordFinder = no_records
    if flags.is_given():
        record, storm = flags.read(), request.get("storm") or {}
        storm = {"record_id": record.id} | storm if isinstance(storm, dict) else storm
        request, find_record = request | {"storm": storm}, {record.id: record}.get
    if ("field" in request) == ("storm" in request):
        raise refused("Give either a field (--east, --north) or a storm (--peak, --level, --tpl007 or --record).")
    return request, find_record


def content_or_name(flag: str) -> str | bytes:
    """For a flag that takes a model's name, or a file of the user's own."""
    return named_content(Path(flag))[1] if os.path.isfile(flag) else flag


def thermal_model(flag: str | None) -> object:
    if flag is None:
        return None
    given = content_or_name(flag)
    return given.upper() if isinstance(given, str) else load_json(given)
