"""A storm as it is given: in V/km, by a level of the paper's table, as NERC's event, by a record, or by monitors."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from models.schema.base import (
    Flag,
    Id,
    Input,
    Latitude,
    NonNegative,
    Number,
    Real,
    Text,
    given,
    unwritten_if,
    with_examples,
)
from models.schema.faults import Fault, fault_at, listed
from models.schema.limits import MAX_FIELD_V_PER_KM, MAX_MONITORS
from models.schema.problem import ResolvedStorm
from models.schema.storm_names import DEFAULT_EPOCH_YEAR, FIRST_EPOCH_YEAR, LAST_EPOCH_YEAR, EarthModel, Event, Level

FieldStrength = Annotated[Real, Field(ge=-MAX_FIELD_V_PER_KM, le=MAX_FIELD_V_PER_KM)]

_MEANS = ("mean_east_v_per_km", "mean_north_v_per_km")
_PLACE = ("geomagnetic_latitude_deg", "epoch_year")
# The field that sets each kind of storm, and those that may go with it.
_KINDS = {
    "peak_v_per_km": _MEANS,
    "level": _PLACE,
    "tpl007": ("earth_model", "beta", *_PLACE),
    "record_id": (),
    "measured": ("margin",),
}


def _until_resolved(description: str, **limits: Any) -> Any:
    """An optional field that a storm resolved to V/km shows only if it needs it."""
    return unwritten_if(None, description, **limits)


class Measurement(Input):
    """A monitor's reading. Give one of `substation` and `transformer`."""

    substation: Id | None = Field(None, description="For the current through its earthing.")
    transformer: Id | None = Field(None, description="For the current in its own neutral.")
    neutral_a: Number = Field(description="The three phases together, positive into the earth.")

    @property
    def place(self) -> tuple[str, str]:
        return ("substation", self.substation) if self.substation else ("transformer", self.transformer or "")

    def conflicts(self) -> Iterator[Fault]:
        if given(self, "substation") == given(self, "transformer"):
            yield fault_at((), "A reading needs one of substation and transformer, and not both.")


Measurements = Annotated[list[Measurement], Field(min_length=1, max_length=MAX_MONITORS)]
Margin = Annotated[Real, Field(ge=1, le=100)]
DEFAULT_MARGIN = 1.5
MEASURED = "Neutral currents, read at one time with the grid as the request has it."
MARGIN = "The storm's peak is this many times the strength that the readings imply."


class Storm(Input):
    """Give one of `peak_v_per_km`, `level`, `tpl007`, `record_id` and `measured`. A peak may also scale a record."""

    model_config = with_examples(
        {"peak_v_per_km": 6.6, "mean_east_v_per_km": 3.1, "mean_north_v_per_km": 3.7},
        {"level": "severe"},
        {"tpl007": "benchmark", "earth_model": "SHIELD"},
    )

    peak_v_per_km: Real | None = Field(None, ge=0, le=MAX_FIELD_V_PER_KM, description="The field's most strength.")
    mean_east_v_per_km: FieldStrength | None = Field(None, description="With the peak: both means, or neither.")
    mean_north_v_per_km: FieldStrength | None = Field(None, description="With the peak: northward, so not negative.")
    rms_v_per_km: Real | None = _until_resolved(
        "Only distributions whose mean of east² + north² is at most its square count. No less than the mean's length.",
        ge=0,
        le=MAX_FIELD_V_PER_KM,
    )
    level: Level | None = _until_resolved(
        "A storm of the paper's table at the geomagnetic latitude: by Dst, not NOAA's G scale."
    )
    tpl007: Event | None = _until_resolved("An event of NERC TPL-007, with earth_model or beta. It has no mean.")
    record_id: Id | None = _until_resolved(
        "A record, which gives its peak, and the mean and rms of its stormiest hour, where the storm gives none."
    )
    measured: Measurements | None = _until_resolved(f"{MEASURED} Such a storm has no mean.")
    margin: Margin | None = _until_resolved(f"{MARGIN} Left out: {DEFAULT_MARGIN}.")
    earth_model: EarthModel | None = _until_resolved("With tpl007: the region whose β scales the peak.")
    beta: Real | None = _until_resolved("With tpl007: the earth's scaling factor itself.", gt=0, le=10)
    by_latitude: Flag = unwritten_if(
        False,
        "With tpl007: each line gets the α of its own latitude. In V/km, such a storm has the peak at "
        "its geomagnetic_latitude_deg.",
    )
    geomagnetic_latitude_deg: Latitude | None = _until_resolved(
        "Left out: that of the substation where the storm is strongest."
    )
    epoch_year: Real | None = _until_resolved(
        f"Of the dipole that gives the grid's geomagnetic latitude. Left out: {DEFAULT_EPOCH_YEAR}.",
        ge=FIRST_EPOCH_YEAR,
        le=LAST_EPOCH_YEAR,
    )
    screening_threshold_a: NonNegative | None = Field(
        None,
        description="Marks a transformer with no limit as over_limit. Only the case secure prices it. "
        "Left out: NERC's 75 A, or 85 A in its supplemental event.",
    )
    description: Text | None = Field(None, description="For people. Left out: where the figures came from.")

    def resolved(self) -> ResolvedStorm:
        """Of a storm that is in V/km already."""
        return ResolvedStorm(**self.model_dump(include=set(ResolvedStorm.model_fields)))

    def has_mean(self) -> bool:
        return any(given(self, field) for field in ("level", "record_id", *_MEANS))

    def conflicts(self) -> Iterator[Fault]:
        kinds = [kind for kind in _KINDS if given(self, kind)]
        if kinds == ["peak_v_per_km", "record_id"]:
            kinds.pop()
        if not kinds:
            yield fault_at((), f'storm needs one of {listed(_KINDS)}, as in {{"level": "severe"}}.')
            return
        for kind in kinds[1:]:
            yield fault_at([kind], f"storm has both {kinds[0]} and {kind}. Give only one of {listed(_KINDS)}.")
        by_latitude = getattr(self, "by_latitude", False)
        if by_latitude:
            yield from self._by_latitude_conflicts(kinds[0])
        for field in (*_MEANS, "earth_model", "beta", "margin", *(() if by_latitude else _PLACE)):
            homes = [kind for kind, fields in _KINDS.items() if field in fields]
            if given(self, field) and not set(homes) & set(kinds):
                yield fault_at([field], f"storm.{field} goes with {listed(homes)}, not with {kinds[0]}. Leave it out.")
        for field, other in (_MEANS, _MEANS[::-1]):
            if kinds == ["peak_v_per_km"] and given(self, other) and not given(self, field):
                yield fault_at([field], f"storm.{field} is missing: give both means, or neither.")
        if kinds == ["tpl007"] and given(self, "earth_model") == given(self, "beta"):
            if given(self, "beta"):
                yield fault_at(["beta"], "storm has both earth_model and beta. An earth model sets beta: give one.")
            else:
                yield fault_at(["earth_model"], 'storm.tpl007 needs an earth_model, such as "SHIELD", or else a beta.')
        if "peak_v_per_km" not in kinds and not by_latitude and all(given(self, field) for field in _PLACE):
            detail = "storm.epoch_year only serves to work out geomagnetic_latitude_deg, which is given. Leave one out."
            yield fault_at(["epoch_year"], detail)

    def _by_latitude_conflicts(self, kind: str) -> Iterator[Fault]:
        placed = given(self, "geomagnetic_latitude_deg")
        if given(self, "record_id"):
            yield fault_at(
                ["by_latitude"], "storm.by_latitude does not go with a record. Use substations' field_scale."
            )
        elif kind == "tpl007" and placed:
            detail = "storm has both by_latitude and one geomagnetic_latitude_deg for every line. Leave one out."
            yield fault_at(["geomagnetic_latitude_deg"], detail)
        elif kind != "tpl007" and not (kind == "peak_v_per_km" and placed):
            detail = "storm.by_latitude goes with tpl007, or with a peak_v_per_km and the geomagnetic_latitude_deg "
            yield fault_at(["by_latitude"], detail + "at which it holds.")
