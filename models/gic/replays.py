"""A recorded storm on a grid: each transformer's current and hot spot over time."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.gic.circuit import Circuit
from models.gic.field_maps import LineWeights, line_weights
from models.gic.screening import no_current, without_noise
from models.schema.base import Note, has
from models.schema.faults import InvalidInputError, fault_at, refused, shown, some_ids
from models.schema.grid import Grid, Line
from models.schema.limits import MAX_JSON_SERIES_VALUES, MAX_REPLAY_VALUES
from models.schema.problem import Available
from models.schema.references import Catalogue, branches_of, entries, substations_of
from models.schema.replay import Replay, ReplayedTransformer, ReplayRequest
from models.schema.thermal import ThermalCurve
from models.schema.validation import salvage
from models.storms.heating import HotSpots, curves_of, usual_limit_c
from models.storms.record import StormRecord
from models.storms.recorded import RecordFinder, unknown_record

_VALUES_AT_ONCE = 2**17  # which stay in the processor's cache
_LEAST_STRETCH = 16  # samples
_MOST_OUTSIDE_KM = 300
_NEAR_THE_PEAK = 0.9
_TIME_CONSTANTS_TO_SETTLE = 3


class Traces(NamedTuple):
    """A row for each transformer, and a column for each sample."""

    gic_a: Floats
    hot_spot_c: Floats


class _Extremes(NamedTuple):
    """By transformer."""

    gic_a: Floats
    gic_sample: Indices
    hot_spot_c: Floats
    hottest_sample: Indices
    minutes_over: Floats
    first_over: Indices  # this and the next are -1 if it is never over
    last_over: Indices


class Replayer:
    """Works through the record a stretch at a time, so that its memory does not grow with the record's length."""

    def __init__(
        self, grid: Grid, request: object, find_record: RecordFinder, returned: Available | None = None
    ) -> None:
        """Takes the request's plain data, and what a plan closes and starts. Raises InvalidInputError."""
        returned = self.returned = returned or Available()
        self._unstarted = grid.with_service(returned.branches, [], in_service=True)
        grid = self.grid = self._unstarted.with_service([], returned.generators, in_service=True)
        self.request, self.record = asked, record = _checked(grid, request, find_record)
        self.limit_c = asked.hot_spot_limit_c or usual_limit_c(asked.thermal_model)
        self.has_plan = any([asked.open_branches, asked.blocked_substations, returned.branches, returned.generators])
        self._scale = 1.0 if asked.peak_v_per_km is None else asked.peak_v_per_km / (record.peak_v_per_km or 1)
        self._circuit = Circuit(grid)
        wanted = set(asked.transformers)
        self._rows = {unit.id: row for row, unit in enumerate(self._circuit.transformers)}
        self.transformers = [unit for unit in self._circuit.transformers if not wanted or unit.id in wanted]
        on_map = record.positions_deg is not None
        self._width = len(self._circuit.edge_from) if on_map else len(self.transformers)
        self.size = self._width * record.samples
        if self.size > MAX_REPLAY_VALUES:
            detail = (
                f"The {'branches' if on_map else 'transformers'} times the record's samples come to {self.size:,}, and "
                f"{MAX_REPLAY_VALUES:,} is the most. Replay a part of the record{'' if on_map else ', or fewer units'}."
            )
            raise refused(detail, "record_id")

    def replay(self) -> Replay:
        ids = [unit.id for unit in self.transformers]
        traces = self.traces(ids, MAX_JSON_SERIES_VALUES) if self.request.over_time else None
        after = self._extremes(ids, before=False)
        before = self._extremes(ids, before=True) if self.has_plan else after
        transformers = [
            ReplayedTransformer(
                id=unit.id,
                name=unit.name,
                peak_gic_a=after.gic_a[row],
                peak_time=self.record.time_of(int(after.gic_sample[row])),
                hot_spot_c=after.hot_spot_c[row],
                hottest_time=self._time(after.hottest_sample[row], after.hot_spot_c[row] > self.request.oil_c),
                over_limit_time=self._time(after.first_over[row], after.first_over[row] >= 0),
                back_under_time=self._time(
                    after.last_over[row] + 1, 0 <= after.last_over[row] < self.record.samples - 1
                ),
                minutes_over_limit=after.minutes_over[row],
                over_limit=bool(after.hot_spot_c[row] > self.limit_c),
                peak_gic_before_a=before.gic_a[row],
                hot_spot_before_c=before.hot_spot_c[row],
                minutes_over_limit_before=before.minutes_over[row],
                gic_over_time_a=traces and traces.gic_a[row].round(4).tolist(),
                hot_spot_over_time_c=traces and traces.hot_spot_c[row].round(4).tolist(),
            )
            for row, unit in enumerate(self.transformers)
        ]
        peak = self.record.peak_v_per_km if self.request.peak_v_per_km is None else self.request.peak_v_per_km
        return Replay(
            record=self.record.summary(),
            peak_v_per_km=peak,
            oil_c=self.request.oil_c,
            hot_spot_limit_c=self.limit_c,
            transformers=transformers,
            warnings=list(self._warnings(ids, after)),
        )

    def traces(self, ids: list[str], most_values: int | None = None, *, before: bool = False) -> Traces:
        """Of these transformers, with the plan or `before` it."""
        samples = self.record.samples
        if most_values is not None and len(ids) * samples > most_values:
            detail = (
                f"{len(ids):,} transformers over {samples:,} samples are more than the {most_values:,} values that are "
                f"given over time in this form. List at most {most_values // samples:,} of them in transformers."
            )
            raise refused(detail, "transformers")
        whole = Traces(np.empty((len(ids), samples)), np.empty((len(ids), samples)))
        for span, stretch in self._stretches(ids, before):
            whole.gic_a[:, span], whole.hot_spot_c[:, span] = stretch
        return whole

    def strengths_v_per_km(self) -> Floats:
        """By sample, as replayed. On a map, the greatest at the points that the grid's lines pass."""
        field = self.record.v_per_km
        if self.record.positions_deg is not None:
            field = field[:, self._map.mean.sum(axis=0) > 1e-9]
        return self._scale * np.hypot(field[..., 0], field[..., 1]).max(axis=1, initial=0).astype(float)

    def _time(self, sample: int, happens: bool) -> datetime | None:
        return self.record.time_of(int(sample)) if happens else None

    def _extremes(self, ids: list[str], before: bool) -> _Extremes:
        count = len(ids)
        gic_sample, hottest, first, last = (np.full(count, start, dtype=np.intp) for start in (0, 0, -1, -1))
        found = _Extremes(np.zeros(count), gic_sample, np.full(count, -np.inf), hottest, np.zeros(count), first, last)
        for span, stretch in self._stretches(ids, before):
            magnitudes_a = np.abs(stretch.gic_a)
            peaks_a = without_noise(magnitudes_a.max(axis=1))
            higher = peaks_a > found.gic_a
            found.gic_a[higher] = peaks_a[higher]
            found.gic_sample[higher] = span.start + magnitudes_a[higher].argmax(axis=1)
            peaks_c = stretch.hot_spot_c.max(axis=1)
            hotter, is_over = peaks_c > found.hot_spot_c, peaks_c > self.limit_c
            found.hot_spot_c[hotter] = peaks_c[hotter]
            hottest[hotter] = span.start + stretch.hot_spot_c[hotter].argmax(axis=1)
            over = stretch.hot_spot_c[is_over] > self.limit_c
            found.minutes_over[is_over] += over.sum(axis=1)
            first[is_over] = np.where(first[is_over] < 0, span.start + over.argmax(axis=1), first[is_over])
            last[is_over] = span.start + over.shape[1] - 1 - over[:, ::-1].argmax(axis=1)
        return found._replace(minutes_over=found.minutes_over * self.record.step_s / 60)

    def _stretches(self, ids: list[str], before: bool) -> Iterator[tuple[slice, Traces]]:
        asked, record, circuit = self.request, self.record, self._circuit
        if asked.blocked_substations and not before:
            circuit = Circuit(self.grid.with_blockers(asked.blocked_substations))
        if self.returned.generators and before:  # An idle unit's step-up is no part of the circuit.
            circuit = Circuit(self._unstarted)
        opened = set(self.returned.branches if before else asked.open_branches)
        closed: Mask = np.array([branch not in opened for branch in circuit.branch_ids], dtype=bool)
        equations = circuit.equations(closed)
        effective = self._scale * circuit.effective_from_edges[np.array([self._rows[each] for each in ids], dtype=int)]
        unit_a = effective @ equations.driven(circuit.edge_length_km)
        hot_spots = HotSpots(asked.thermal_model, record.step_s if record.samples > 1 else None)
        width = len(ids) if record.positions_deg is None else max(self._width, len(record.positions_deg))
        length = max(_LEAST_STRETCH, _VALUES_AT_ONCE // max(1, width))
        for start in range(0, record.samples, length):
            field = record.v_per_km[start : start + length].astype(float)
            if record.positions_deg is None:
                gic_a = unit_a @ field[:, 0].T
            else:
                gic_a = np.ascontiguousarray(effective @ equations.driven(self._volts(circuit, field)))
            yield slice(start, start + length), Traces(gic_a, asked.oil_c + hot_spots.rises_k(gic_a))

    def _volts(self, circuit: Circuit, field: Floats) -> Floats:
        """By edge and sample: the integral of a map's field along each line."""
        conductors, lengths_km = circuit.is_conductor, circuit.edge_length_km
        volts = np.zeros((len(conductors), len(field)))
        for axis in (0, 1):
            volts[conductors] += lengths_km[conductors, axis, None] * (self._map.mean @ field[..., axis].T)
        return volts

    @cached_property
    def _conductors(self) -> list[Line]:
        lines = [line for line in self.grid.lines if line.in_service]
        return [lines[branch] for branch in self._circuit.edge_branch[self._circuit.is_conductor]]

    @cached_property
    def _map(self) -> LineWeights:
        assert self.record.positions_deg is not None
        places = self.grid.positions_deg()
        ends_deg = np.array([(places[line.from_bus], places[line.to_bus]) for line in self._conductors], dtype=float)
        weights = line_weights(self.record.positions_deg, ends_deg.reshape(-1, 2, 2))
        # A line with no length has no field to miss.
        weights.outside_km[~self._circuit.edge_length_km[self._circuit.is_conductor].any(axis=1)] = 0
        if far := [
            line.id for line, km in zip(self._conductors, weights.outside_km, strict=True) if km > _MOST_OUTSIDE_KM
        ]:
            (south, west), (north, east) = self.record.positions_deg.min(axis=0), self.record.positions_deg.max(axis=0)
            detail = (
                f"The map does not cover the grid. It spans latitudes {south:.4g}° to {north:.4g}° and longitudes "
                f"{west:.4g}° to {east:.4g}°, and these lines run over {_MOST_OUTSIDE_KM} km from it: {some_ids(far)}."
            )
            raise refused(detail, "record_id")
        return weights

    def _warnings(self, ids: list[str], found: _Extremes) -> Iterator[Note]:
        record, model = self.record, self.request.thermal_model
        yield from no_current(self.grid, self._circuit, self._circuit.solve().effective_a)
        if record.positions_deg is not None:
            yield from self._map_warnings()
        if any(note.code == "gap_filled" for note in record.notes):
            detail = "The record has gaps, filled by straight lines. Any peak in them, and its heat, is missing here."
            yield Note(code="gaps_in_record", detail=detail)
        settling_s = _TIME_CONSTANTS_TO_SETTLE * max(curve.heating_tau_s for curve in curves_of(model))
        if record.samples == 1:
            detail = "The record is one instant. Each hot spot is where it would settle if that field lasted."
            yield Note(code="steady_field", detail=detail)
        elif record.samples * record.step_s < settling_s:
            detail = (
                f"Transformers start at the oil's temperature and take some {settling_s / 60:.0f} minutes to heat, "
                "which is longer than the record. The whole storm may heat them more."
            )
            yield Note(code="short_record", detail=detail)
        if isinstance(model, ThermalCurve) and (past := list(compress(ids, found.gic_a > model.currents_a[-1]))):
            detail = (
                f"Currents pass the thermal curve's last point, {model.currents_a[-1]:g} A. Its last slope goes on."
            )
            yield Note(code="past_thermal_curve", ids=past, detail=detail)

    def _map_warnings(self) -> Iterator[Note]:
        outside_km = self._map.outside_km
        if outside := [line.id for line in compress(self._conductors, outside_km > 0)]:
            detail = (
                f"Lines run up to {outside_km.max():.0f} km outside the map, and get its nearest point's field there."
            )
            yield Note(code="outside_map", ids=outside, detail=detail)
        asked_v_per_km, met_v_per_km = self.request.peak_v_per_km, self.strengths_v_per_km().max()
        if asked_v_per_km and met_v_per_km < _NEAR_THE_PEAK * asked_v_per_km:
            detail = (
                f"peak_v_per_km is the whole map's peak, which lies away from the grid. Where its lines run, the field "
                f"reaches only {met_v_per_km:.3g} V/km."
            )
            yield Note(code="peak_off_the_grid", detail=detail)
        if scaled := [each.id for each in self.grid.substations if each.field_scale != 1]:
            detail = "field_scale multiplies the map's field. If the map allows for the local earth, that counts twice."
            yield Note(code="scaled_map", ids=scaled, detail=detail)


def _checked(grid: Grid, request: object, find_record: RecordFinder) -> tuple[ReplayRequest, StormRecord]:
    asked, faults = salvage(ReplayRequest, request)
    record = find_record(asked.record_id) if has(asked, "record_id") else None
    if record is None and has(asked, "record_id"):
        faults.append(fault_at(["record_id"], unknown_record(asked.record_id)))
    if record is not None and not record.peak_v_per_km and getattr(asked, "peak_v_per_km", None):
        faults.append(fault_at(["peak_v_per_km"], "The record's field is 0 throughout, so no scale gives it a peak."))
    units = Catalogue(grid, "transformer", "transformers")
    faults += branches_of(grid).unknown_in(asked, "open_branches")
    faults += substations_of(grid).unknown_in(asked, "blocked_substations")
    faults += units.unknown_in(asked, "transformers")
    for index, unit in entries(asked, "transformers"):
        if unit in units.by_id and not units.by_id[unit].in_service:
            faults.append(fault_at(["transformers", index], f"transformers: {shown(unit)} is out of service."))
    if faults:
        raise InvalidInputError(faults)
    assert record is not None
    return asked, record
