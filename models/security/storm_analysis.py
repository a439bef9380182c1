"""The storm states of one pre-storm state, intact and after contingencies, and the rules on both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Indices, Mask
from models.network.contingencies import Contingency
from models.powerflow.states import Figures, State
from models.schema.security import Rule
from models.security.contingency_analysis import allowed_flow, allowed_shortfall
from models.security.continuation import Failure, GrowingField
from models.security.study import Study
from models.security.tolerances import FLOW_SHARE, NOTABLE_MW, ROUNDING_MW, VOLTAGE_PU
from models.security.violations import Excess, Violation
from models.storms.polygon import bearing_deg, inner_polygon

_CONTINGENCY_STEP_DEG, _THIRD_DIRECTION_APART = 10, np.cos(np.radians(35))
_CURRENTS_AT_ONCE = 4_000_000  # contingencies times transformers
_NEAR_FLOOR_PU = 0.02
# A contingency that uses this share of what the rule allows it is solved in every direction.
_SUSPECT_SHARE, _SCREENED_SHARE, _SUSPECT_MARGIN_PU = 0.15, 0.7, 0.003
_REFINED_WORST, _MOST_THAT_MATTER = 5, 200
_ALWAYS_REFINED_BUSES = 400_000  # contingencies times buses: up to this, a whole check solves each in every direction


def severity(states: Figures, floor: Floats) -> Floats:
    """The shortfall or, with none, less than 0 by the least margin of voltage over the floor."""
    margin = (states.voltage - floor).min(axis=-1, where=states.measured, initial=1.0)
    return np.where(states.shortfall > 0, states.shortfall, -np.maximum(margin, 0))


def first_shortfall(study: Study, growing: GrowingField, directions: Floats, within: float) -> Failure | None:
    def how_short(states: Figures) -> Floats:
        """A state with no support is short where it is under the floor."""
        under = (study.floor - states.voltage).max(axis=-1, where=states.measured, initial=-1.0) - VOLTAGE_PU
        return np.maximum(severity(states, study.floor), under)

    return growing.first_failure(directions, how_short, within, study.problem.storm.peak_v_per_km)


@dataclass(frozen=True)
class Survey:
    """Storm states, with a row for each. With no solution, the severity is infinite."""

    fields: Floats
    severity: Floats
    weakest_bus: Indices
    min_voltage: Floats
    max_voltage: Floats
    overvoltage: Floats  # the most by which a bus is over its limit
    max_loading: Floats  # as a share of the emergency rating
    lost_load: Floats
    generation_cost: Floats

    @property
    def shortfall(self) -> Floats:
        return np.maximum(self.severity, 0)

    @property
    def worst(self) -> int:
        return int(self.severity.argmax())

    @staticmethod
    def of(study: Study, on: Mask, at: Floats, states: Figures) -> "Survey":
        network = study.network
        return Survey(
            at,
            severity(states, study.floor),
            states.weakest_bus(study.floor),
            states.min_voltage,
            states.voltage.max(axis=1, where=states.measured, initial=0),
            (states.voltage - network.vmax).max(axis=1, where=states.measured, initial=0),
            (states.flow / study.emergency_rating).max(axis=1, initial=0),
            states.lost_load,
            network.cost_curves.at(network.base_mva * states.output) @ on,
        )

    @staticmethod
    def joined(parts: Sequence["Survey"]) -> "Survey":
        return Survey(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Survey)))

    def __getitem__(self, rows: Indices | list[int]) -> "Survey":
        return Survey(*(getattr(self, each.name)[rows] for each in fields(Survey)))

    def with_worse(self, rows: Indices, other: "Survey") -> "Survey":
        """With the other's rows in place of these, where they are more severe. The extremes are of both."""
        order, worse = np.arange(len(self.severity)), other.severity > self.severity[rows]
        order[rows[worse]] = len(order) + np.flatnonzero(worse)
        worst, solved = Survey.joined([self, other])[order], np.maximum(other.severity, self.severity[rows]) < np.inf
        for name in ("min_voltage", "max_voltage", "overvoltage", "max_loading", "lost_load"):
            extreme = np.minimum if name == "min_voltage" else np.maximum
            getattr(worst, name)[rows[solved]] = extreme(getattr(self, name)[rows], getattr(other, name))[solved]
        return worst


class StormAnalysis:
    """Nobody acts, and support holds each bus at its floor. The storm is solved at `fields`."""

    def __init__(self, study: Study, state: State, fields: Floats, first: "StormAnalysis | None" = None) -> None:
        """`first` is that of the first base case, where this is of a later one."""
        self.study, self.state, self._fields, self.first = study, state, fields, first
        self.currents, self.states_solved = study.currents(state.controls), 0
        self._intact_states: dict[bytes, State | None] = {}
        self._after: list[Survey] = []  # joined into one, when it is read
        self._row_of: dict[Contingency, int] = {}
        self._refined: set[Contingency] = set()

    @property
    def growing(self) -> GrowingField:
        return GrowingField(self.study.engine, self.state, self.currents, self.study.floor)

    @property
    def intact(self) -> Survey:
        return self._intact_and_extremes[0]

    @property
    def flows(self) -> Floats:
        """By section: the most at any of the fields."""
        return self._intact_and_extremes[1]

    @property
    def highest_voltages(self) -> Floats:
        """By bus, likewise."""
        return self._intact_and_extremes[2]

    @property
    def shortfall(self) -> float:
        return float(self.intact.shortfall.max())

    @cached_property
    def dip(self) -> Failure | None:
        """The first failure on the way to its fields, if automatic shunts act in steps."""
        peak = float(np.hypot(*self._fields.T).max())
        if not (peak and self.study.network.is_stepping.any()):
            return None
        return first_shortfall(self.study, self.growing, self._fields[self._at_peak] / peak, peak)

    @property
    def rides_through(self) -> bool:
        return not self.shortfall and self.dip is None

    @property
    def _at_peak(self) -> Indices:
        strengths = np.hypot(*self._fields.T)
        return np.flatnonzero(strengths >= (1 - 1e-9) * strengths.max())

    @property
    def worst_field(self) -> Floats:
        return self.intact.fields[self.intact.worst]

    def at(self, fields: Floats) -> Survey:
        """In any fields. Its own, and their opposites, are not solved again."""
        known = {tuple(sign * field): row for row, field in enumerate(self.intact.fields) for sign in (1, -1)}
        rows = np.array([known.get(tuple(field), -1) for field in fields])
        if not (new := rows < 0).any():
            return self.intact[rows]
        rows[new] = len(self.intact.fields) + np.arange(new.sum())
        return Survey.joined([self.intact, self._surveyed(fields[new])[0]])[rows]

    def _surveyed(self, at: Floats) -> tuple[Survey, Floats, Floats]:
        """With the most that each section carries, and each bus's highest voltage."""

        def read(states: Figures, own: slice) -> tuple[Survey, Floats, Floats]:
            solved = states.solution.solved[:, None]
            flows = states.flow.max(axis=0, where=solved, initial=0)
            voltages = states.voltage.max(axis=0, where=solved & states.measured, initial=0)
            return Survey.of(self.study, self.state.controls.on, at[own], states), flows, voltages

        self.states_solved += len(at)
        parts = self.study.engine.map(read, self.state, qloss=self.currents.bus_qloss(at), floor=self.study.floor)
        surveys, flows, voltages = zip(*parts, strict=True)
        return Survey.joined(surveys), np.max(flows, axis=0), np.max(voltages, axis=0)

    def state_at(self, field: Floats) -> State | None:
        if field.tobytes() not in self._intact_states:
            self._intact_states[field.tobytes()] = self.growing.at(field)
        return self._intact_states[field.tobytes()]

    def after(self, contingencies: Sequence[Contingency], every_direction: bool = False) -> Survey:
        """Each one's worst state: of three directions, among them the worst by its own estimate, or else of all."""
        missing = [each for each in contingencies if each not in (self._refined if every_direction else self._row_of)]
        size = max(1, _CURRENTS_AT_ONCE // max(self.study.gic.transformer_count, 1))
        for first in range(0, len(missing), size):
            some, rows = missing[first : first + size], sum(len(part.severity) for part in self._after)
            self._after.append(self._worst_states(some, every_direction))
            self._row_of.update((each, rows + row) for row, each in enumerate(some))
        self._refined.update(missing if every_direction else ())
        if len(self._after) != 1:
            self._after = [Survey.joined([self.intact[[]], *self._after])]
        return self._after[0][[self._row_of[each] for each in contingencies]]

    def after_in(self, contingency: Contingency, field: Floats) -> Survey:
        """In one field."""
        unit_a = self.study.currents_without(self.state.controls, [contingency.branches])
        return self._tripped([contingency], unit_a, np.arange(1), field, np.zeros((0, 2)))[0]

    def worst_contingency(self, contingencies: Sequence[Contingency]) -> tuple[Contingency, Survey]:
        leaders = [contingencies[row] for row in np.argsort(-self.after(contingencies).severity)[:_REFINED_WORST]]
        found = self.after(leaders, every_direction=True)
        return leaders[found.worst], found[[found.worst]]

    @cached_property
    def _intact_and_extremes(self) -> tuple[Survey, Floats, Floats]:
        return self._surveyed(self._fields)

    def _worst_states(self, contingencies: Sequence[Contingency], every_direction: bool) -> Survey:
        study, everyone = self.study, np.arange(len(contingencies))
        unit_a = study.currents_without(self.state.controls, [each.branches for each in contingencies])
        at_peak = self.intact[self._at_peak]
        grid, worst = at_peak.fields, at_peak.fields[at_peak.worst]
        if len(grid) > 180 / _CONTINGENCY_STEP_DEG:
            grid = inner_polygon(float(np.hypot(*worst)), _CONTINGENCY_STEP_DEG)[:-1]
        found, estimates = self._tripped(contingencies, unit_a, everyone, worst, grid)
        if len(self._fields) == 1:
            return found
        chosen = np.ones(estimates.shape, dtype=bool)
        if not every_direction:
            units = grid / np.hypot(*grid.T)[:, None]
            likeness = np.abs(units @ worst) / np.hypot(*worst)
            second = np.where(likeness < 1 - 1e-9, estimates, -np.inf).argmax(axis=1)
            likeness = np.maximum(likeness, np.abs(units[second] @ units.T))
            apart = np.maximum(_THIRD_DIRECTION_APART, likeness.min(axis=1, keepdims=True) + 1e-9)
            third = np.where(likeness < apart, estimates, -np.inf).argmax(axis=1)
            chosen = (np.arange(len(grid)) == second[:, None]) | (np.arange(len(grid)) == third[:, None])
        for field, wanted in zip(grid, chosen.T, strict=True):
            if len(rows := np.flatnonzero(wanted)):
                found = found.with_worse(rows, self._tripped(contingencies, unit_a, rows, field, grid[:0])[0])
        return found

    def _tripped(
        self, contingencies: Sequence[Contingency], unit_a: Floats, rows: Indices, field: Floats, others: Floats
    ) -> tuple[Survey, Floats]:
        """Some of them in one field, and an estimate of how severe each is in the other fields.

        That is the GIC losses, weighted by how far each bus's voltage has fallen and how near its floor it is.
        """
        study, to_buses = self.study, self.study.gic.bus_qloss_per_a

        def read(states: Figures, own: slice) -> tuple[Survey, Floats]:
            survey = Survey.of(study, self.state.controls.on, np.tile(field, (len(states.flow), 1)), states)
            if not len(others):
                return survey, np.zeros((len(states.flow), 0))
            fallen = np.maximum(self.state.voltage - states.voltage, 0) + 1e-4
            weights = fallen**2 / (np.maximum(states.voltage - study.floor, 0) + _NEAR_FLOOR_PU)
            by_unit = np.where(states.solution.solved[:, None], weights, 1.0) @ to_buses.T
            return survey, (by_unit[:, None] @ np.abs(unit_a[rows[own]] @ others.T))[:, 0]

        self.states_solved += len(rows)
        parts = study.engine.map(
            read,
            self.state_at(field) or self.state,
            [contingencies[row] for row in rows.tolist()],
            lambda own: np.abs(unit_a[rows[own]] @ field) @ to_buses,
            floor=study.floor,
            is_trip=True,
        )
        return Survey.joined([survey for survey, _ in parts]), np.concatenate([estimate for _, estimate in parts])


def storm_violations(planned: StormAnalysis, before: StormAnalysis) -> Iterator[Violation]:
    study, network, base = planned.study, planned.study.network, planned.study.network.base_mva
    if planned.shortfall > before.shortfall + (ROUNDING_MW / base if before.shortfall else 0):
        worst = planned.intact[[planned.intact.worst]]
        yield _short("storm", "", worst, before.shortfall, before.shortfall, study)
    first_flows = before.first.flows if before.first and before.first.shortfall < np.inf else None
    if (
        before.shortfall < np.inf
        and (
            over := planned.flows - (1 + FLOW_SHARE) * (allowed := allowed_flow(study, before.flows, first_flows))
        ).max(initial=0)
        > 0
    ):
        section = int((over / allowed.clip(max=1e9)).argmax())
        states = planned.growing.solve(planned.intact.fields)
        field = planned.intact.fields[np.where(states.solution.solved, states.flow[:, section], 0).argmax()]
        detail = (
            f"at bearing {bearing_deg(*field):.0f}°, branch {network.section_name(section)} carries "
            f"{base * planned.flows[section]:,.1f} MVA, where {base * allowed[section]:,.1f} is allowed"
        )
        yield Violation("storm", detail, Excess("flow", section, over[section]), field=field)


def storm_contingency_violations(
    planned: StormAnalysis, before: StormAnalysis, contingencies: Sequence[Contingency], *, is_screen: bool = False
) -> list[Violation]:
    """The worst first. A screen solves fewer in every direction, and none once it has found a violation."""
    study = planned.study
    if not is_screen and len(contingencies) * study.network.bus_count <= _ALWAYS_REFINED_BUSES:
        return _confirmed(planned.after(contingencies, every_direction=True), before, contingencies)
    own, earlier = planned.after(contingencies), before.after(contingencies)
    if is_screen and (found := _confirmed(own, before, contingencies)):
        return found
    allowed = _allowed(before, contingencies)
    with np.errstate(invalid="ignore"):
        room = allowed - earlier.shortfall
        is_suspect = own.shortfall - earlier.shortfall > (_SCREENED_SHARE if is_screen else _SUSPECT_SHARE) * room
    is_near = own.severity > -_SUSPECT_MARGIN_PU
    is_suspect |= is_near & (earlier.severity < np.minimum(own.severity - _SUSPECT_MARGIN_PU, 0))
    if not is_screen:
        # One that matters at all may be worst in a direction that its estimate misses.
        matters = np.flatnonzero(own.shortfall > planned.shortfall + NOTABLE_MW / study.network.base_mva)
        with np.errstate(invalid="ignore"):
            used = own.shortfall[matters] / allowed[matters]
        is_suspect[matters[np.argsort(-used, kind="stable")[:_MOST_THAT_MATTER]]] = True
        is_suspect[np.argsort(-own.severity)[:_REFINED_WORST]] = True
    suspects = [contingencies[row] for row in np.flatnonzero(is_suspect).tolist()]
    return _confirmed(planned.after(suspects, every_direction=True), before, suspects)


def _allowed(before: StormAnalysis, contingencies: Sequence[Contingency], every_direction: bool = False) -> Floats:
    earlier, first = (each.after(contingencies, every_direction) for each in (before, before.first or before))
    return allowed_shortfall(before.study, earlier.shortfall, first.shortfall)


def _confirmed(own: Survey, before: StormAnalysis, contingencies: Sequence[Contingency]) -> list[Violation]:
    """More directions only raise what is allowed, so only what seems to break the rule needs them without the plan."""
    rows = np.flatnonzero(own.shortfall > _allowed(before, contingencies)).tolist()
    own, suspects = own[rows], [contingencies[row] for row in rows]
    allowed, earlier = _allowed(before, suspects, every_direction=True), before.after(suspects).shortfall
    over = own.shortfall > allowed
    return [
        replace(
            _short("storm_outages", f"if {suspects[row]} trips ", own[[row]], earlier[row], allowed[row], before.study),
            contingency=suspects[row],
        )
        for row in sorted(np.flatnonzero(over).tolist(), key=lambda row: allowed[row] - own.shortfall[row])
    ]


def repeated_violation(planned: StormAnalysis, before: StormAnalysis, known: Violation) -> Violation | None:
    """Whether this plan breaks the rule as another did, in that one state."""
    contingency, field = known.contingency, known.field
    if contingency is None or field is None or not contingency.trips_anything(planned.state.controls):
        return None
    return next(iter(_confirmed(planned.after_in(contingency, field), before, [contingency])), None)


def _short(rule: Rule, when: str, state: Survey, before: float, allowed: float, study: Study) -> Violation:
    field, shortfall, base = state.fields[0], float(state.shortfall[0]), study.network.base_mva
    opening = f"{when}in a field at bearing {bearing_deg(*field):.0f}°"
    if shortfall == np.inf:
        return Violation(
            rule, f"{opening}, the power flow has no solution, where it has one without the plan", field=field
        )
    excess = Excess("shortfall", int(state.weakest_bus[0]), shortfall - allowed)
    detail = (
        f"{opening}, the grid is {base * shortfall:,.1f} MVAr short, most of all at bus {excess.limit(study.network)}, "
        f"against {base * before:,.1f} MVAr without the plan"
    )
    return Violation(rule, detail, excess, field=field)
