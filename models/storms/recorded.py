"""What a record gives a plan or a screen: a storm's moments, and a current limit from its heat."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING

from models.schema.base import Note, distinct_notes, given, has
from models.schema.faults import Fault, fault_at, refused, shown
from models.schema.problem import DEFAULT_GIC_PENALTY_PER_A, Options, Problem, ResolvedStorm
from models.schema.record import record_title
from models.schema.screen import ScreenRequest
from models.schema.storm import Storm
from models.schema.thermal import OIL_C, model_words

if TYPE_CHECKING:  # NumPy is slow to import.
    from models.storms.record import StormRecord

RecordFinder = Callable[[str], "StormRecord | None"]
PENALTY_RAISED = "penalty_raised"
_LIMIT_FROM_HEAT = "limit_from_hot_spot"
_GUESSES = ("assumed_units", "assumed_axes", "assumed_seconds", "assumed_times")
_CAUTIONS = ("spike_removed", "gap_filled", "missing_points", "coarse_step", "strong_field", *_GUESSES)
_OF_A_RECORD = {_LIMIT_FROM_HEAT, PENALTY_RAISED, "penalty_as_given", "map_taken_as_uniform", "short_record"}
_OF_A_RECORD |= set(_CAUTIONS)
_LEAST_CHANCE = 1e-4  # It keeps the price of an ampere in scale with the other costs.


def no_records(_: str) -> None:
    return None


def unknown_record(record_id: str) -> str:
    return (
        f"No record has the id {shown(record_id)}. Use an id that a service gave a record. "
        "With no service, give its files to --record, or what read_record returns to `records`."
    )


def recorded_storm(storm: Storm, find_record: RecordFinder, reach: Callable[[float, float], float]) -> Storm:
    """With the record's moments where the storm gives none. `reach` is the unit polygon's towards a mean."""
    assert storm.record_id is not None
    if (record := find_record(storm.record_id)) is None:
        raise refused(unknown_record(storm.record_id), "storm", "record_id")
    if not record.peak_v_per_km:
        raise refused("The record's field is 0 throughout.", "storm", "record_id")
    hour = record.stormiest_hour
    peak = record.peak_v_per_km if storm.peak_v_per_km is None else storm.peak_v_per_km
    scale = peak / record.peak_v_per_km
    east, north = storm.mean_east_v_per_km, storm.mean_north_v_per_km
    if east is None or north is None:
        # A steady field's mean is on the arc, a hair outside the polygon.
        longest = record.peak_v_per_km * reach(*hour.mean_v_per_km)
        east, north = (
            scale * each * longest / max(longest, math.hypot(*hour.mean_v_per_km)) for each in hour.mean_v_per_km
        )
    rms = max(scale * hour.rms_v_per_km, math.hypot(east, north))
    scaled = f", scaled from a peak of {record.peak_v_per_km:.4g} V/km" if scale != 1 else ""
    title = record_title(record.name[:200], record.notes)
    description = f"From {title}, whose stormiest hour begins {hour.start:%Y-%m-%d %H:%M} UTC{scaled}"
    moments = {"peak_v_per_km": peak, "mean_east_v_per_km": east, "mean_north_v_per_km": north}
    return storm.model_copy(update={**moments, "rms_v_per_km": rms if rms < peak else None, "description": description})


def heat_limit_faults(asked: object, storm: object, *path: str) -> Iterator[Fault]:
    """`asked` holds hot_spot_limit_c, and lies at `path`. It and the storm may be partly valid."""
    if not has(asked, "hot_spot_limit_c", "thermal_model"):
        return
    if given(asked, "hot_spot_limit_c") and (storm is None or not given(storm, "record_id")):
        detail = (
            "hot_spot_limit_c needs a storm with a record_id, since heat depends on the waveform. Or give gic_limit_a."
        )
        yield fault_at((*path, "hot_spot_limit_c"), detail)
    if given(asked, "thermal_model") and not given(asked, "hot_spot_limit_c"):
        yield fault_at((*path, "thermal_model"), "thermal_model goes with hot_spot_limit_c. Give both, or neither.")


def heat_penalty_per_a(storm: ResolvedStorm, options: Options) -> tuple[float, list[Note]]:
    """A plan pays for the excess in expectation, but heat does its harm however rare the peak is.

    So the default price is divided by the most probability that the rms leaves the peak. It is told by its value, since
    stored scenarios and generated clients spell their defaults out.
    """
    price, rms = options.gic_penalty_per_a, storm.limiting_rms_v_per_km
    if options.hot_spot_limit_c is None or rms is None:
        return price, []
    chance = max((rms / storm.peak_v_per_km) ** 2, _LEAST_CHANCE)
    detail = f"The storm's rms leaves its peak a chance of at most {100 * chance:.3g}%, but heat harms a unit even so. "
    if price != DEFAULT_GIC_PENALTY_PER_A:
        detail += "The gic_penalty_per_a given is paid only that often, so a low one may leave units over the limit."
        return price, [Note(code="penalty_as_given", detail=detail)]
    price = float(round(price / chance))
    detail += (
        f"So gic_penalty_per_a is its default over that chance, ${price:,.0f}, and the costs include that penalty. "
        "Units that no allowed step can relieve, or only at a greater cost, stay over the limit."
    )
    return price, [Note(code=PENALTY_RAISED, detail=detail)]


def with_notes_on(storm: Storm, notes: list[Note], find_record: RecordFinder) -> list[Note]:
    """With those on this storm's record, in place of any on the record of a storm that it replaces."""
    record = None if storm.record_id is None else find_record(storm.record_id)
    return [*(_notes(record) if record else ()), *(note for note in notes if note.code not in _OF_A_RECORD)]


def lacks_heat_limit(problem: Problem) -> bool:
    """If so, it must go through `with_heat_limit` before it is solved."""
    return problem.options.hot_spot_limit_c is not None and all(note.code != _LIMIT_FROM_HEAT for note in problem.notes)


def with_heat_limit(problem: Problem, record: "StormRecord") -> Problem:
    limit_a, notes = Records(lambda _: record).gic_limit_a(problem.storm, problem.options)
    options = problem.options.model_copy(update={"gic_limit_a": limit_a})
    return problem.model_copy(update={"options": options, "notes": distinct_notes(problem.notes, notes)})


class Records:
    """Finds each record, and works out each limit, once for a run of requests.

    A limit takes seconds on a long record. With no `heat_limits` it is left to the caller: see `lacks_heat_limit`.
    """

    def __init__(self, find_record: RecordFinder, heat_limits: bool = True) -> None:
        self._heat_limits = heat_limits
        self.find = cache(find_record)
        self._limits_a: dict[str, float] = {}

    def gic_limit_a(
        self, storm: Storm | ResolvedStorm, asked: Options | ScreenRequest
    ) -> tuple[float | None, list[Note]]:
        """The lesser of the request's own and that of its hot_spot_limit_c; and what to know of the storm's record."""
        if storm.record_id is None or (record := self.find(storm.record_id)) is None:
            return asked.gic_limit_a, []
        notes = list(_notes(record))
        if asked.hot_spot_limit_c is None or not self._heat_limits:
            return asked.gic_limit_a, notes
        from models.storms.heat_limit import tolerable_peak_a

        if (key := repr((storm.record_id, asked.thermal_model, asked.hot_spot_limit_c))) not in self._limits_a:
            exact_a = tolerable_peak_a(record, asked.thermal_model, asked.hot_spot_limit_c - OIL_C)
            self._limits_a[key] = math.floor(10 * exact_a) / 10
        limit_a = self._limits_a[key]
        detail = (
            f"In its worst direction, the record's waveform heats a transformer to {asked.hot_spot_limit_c:g} °C at a "
            f"peak of {limit_a:,.1f} A, by {model_words(asked.thermal_model)} with the oil at {OIL_C:g} °C. "
        )
        if asked.gic_limit_a is not None and asked.gic_limit_a < limit_a:
            limit_a, detail = asked.gic_limit_a, f"{detail}gic_limit_a is lower, and stands."
        else:
            detail += "That is the limit of each transformer with none of its own."
        detail += " Hot spots from NERC's table are not this record's: a replay gives those."
        return limit_a, [Note(code=_LIMIT_FROM_HEAT, detail=detail), *notes]


def _notes(record: "StormRecord") -> Iterator[Note]:
    if record.positions_deg is not None:
        detail = (
            "The record is a map, and the field at its strongest point is taken for the whole grid. A field that "
            "varies from place to place can drive more current than that: replay the map to see."
        )
        yield Note(code="map_taken_as_uniform", detail=detail)
    if record.samples * record.step_s < 3600:
        detail = "The record lasts under an hour, so it may not show the whole storm's directions or its heat."
        yield Note(code="short_record", detail=detail)
    for code in _CAUTIONS:
        if kind := [note.detail for note in record.notes if note.code == code]:
            more = f" The record has {len(kind) - 1:,} more such notes." if kind[1:] else ""
            yield Note(code=code, detail=f"In the storm's record: {kind[0][0].lower()}{kind[0][1:]}{more}")
