"""The earth under a magnetometer: a model's name, or the user's own layers."""

import math
import re

from pydantic import Field

from models.formats.records import Record, Source
from models.formats.spreadsheets import Sheet, checked_number, decimal_mark
from models.formats.text import decode, load_json
from models.schema.base import Input
from models.schema.faults import InvalidInputError, refused, shown
from models.schema.limits import MAX_EARTH_LAYERS
from models.schema.record import EarthLayer
from models.schema.validation import parse
from models.storms.earth_models import EARTH_LAYERS, Layers

EARTH_MODEL_CHOICES = f"your own layers in JSON or CSV, or one of {', '.join(sorted(EARTH_LAYERS))}"
_MOST_BYTES = 100_000
_COLUMNS = tuple(EarthLayer.model_fields)


class _OwnEarth(Input):
    earth_model: list[EarthLayer] = Field(min_length=1, max_length=MAX_EARTH_LAYERS)


def read_layers(earth_model: object) -> tuple[Layers, str]:
    """With its name. Takes a name, a list of layers, or such a list as JSON or CSV, in text or bytes."""
    if isinstance(earth_model, str | bytes):
        content = earth_model.encode(errors="replace") if isinstance(earth_model, str) else earth_model
        if len(content) > _MOST_BYTES:
            raise refused(
                f"earth_model may have at most {MAX_EARTH_LAYERS} layers, in {_MOST_BYTES:,} bytes.", "earth_model"
            )
        text = decode(content).strip()
        if text.upper() in EARTH_LAYERS:
            return EARTH_LAYERS[text.upper()], text.upper()
        is_json = text.startswith(("[", "{"))
        if not is_json and len(text.splitlines()) < 2:
            raise refused(f"earth_model is {shown(text)}, and must be {EARTH_MODEL_CHOICES}.", "earth_model")
        try:
            earth_model = load_json(content) if is_json else _rows(Source("earth_model", text))
        except InvalidInputError as error:
            raise refused(f"{'earth_model: ' * is_json}{error.faults[0].detail}", "earth_model") from None
    given = parse(_OwnEarth, {"earth_model": earth_model}).earth_model
    if [layer.thickness_m is None for layer in given] != [*[False] * (len(given) - 1), True]:
        raise refused(
            "Each layer of earth_model needs a thickness_m, but for the last, which has no bottom.", "earth_model"
        )
    layers = [
        (layer.thickness_m or math.inf, layer.conductivity_s_per_m or 1 / (layer.resistivity_ohm_m or 1))
        for layer in given
    ]
    return layers, "the layers given"


def _rows(source: Source) -> list[dict[str, float]]:
    if not (sheet := Sheet(source, _names)).has_header:
        raise source.error(
            None, "as CSV it needs the columns thickness_m, and conductivity_s_per_m or resistivity_ohm_m"
        )
    records = list(sheet.records("layers", (), _is_data))
    mark = decimal_mark((record.text(column) for record in records for column in _COLUMNS), sheet.delimiter)
    return [
        {column: checked_number(record, column, record.text(column), mark) for column in filter(record.text, _COLUMNS)}
        for record in records
    ]


def _names(cells: list[str]) -> list[str]:
    names = [re.sub(r"\W+", "_", cell.lower().replace("/", " per ")).strip("_") for cell in cells]
    return names if "thickness_m" in names else []


def _is_data(record: Record) -> bool:
    return any(re.search(r"\d", record.text(column)) for column in _COLUMNS)
