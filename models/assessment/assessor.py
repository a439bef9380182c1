"""Assesses a grid or a plan: its voltages in a field, and how strong a field it withstands."""

import math
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.assessment.findings import NO_SOLUTION_WITH_NO_FIELD, broken_limits, cut_off, judge, past_limits
from models.assessment.states import assessed_contingencies, storm_state
from models.clock import NO_DEADLINE, Deadline
from models.gic.screening import no_current
from models.network.actions import Actions
from models.powerflow.engine import available_cores
from models.powerflow.states import Figures, State
from models.requests.assessment import Subject
from models.schema.assessment import Assessment, DispatchedPlan, FieldLimit
from models.schema.base import Note, distinct_notes
from models.security.base_case import BaseCase, find_base_case
from models.security.continuation import SEARCHED_TO_V_PER_KM, Failure, GrowingField
from models.security.storm_analysis import StormAnalysis
from models.security.study import Study
from models.security.tolerances import VOLTAGE_PU
from models.solvers.failures import Failures
from models.storms.polygon import bearing_deg, storm_directions


def assess(*subjects: Subject, deadline: Deadline = NO_DEADLINE) -> list[Assessment]:
    """They may differ only in their storm's peak, and each after the first costs little. Raises OutOfTimeError."""
    assessor = _Assessor(subjects[0], max(SEARCHED_TO_V_PER_KM, *map(_strength, subjects)), deadline)
    return [assessor.assess(subject) for subject in subjects]


class _Assessor:
    def __init__(self, subject: Subject, ceiling: float, deadline: Deadline) -> None:
        # The base case would otherwise keep what the operator absorbs for an earlier plan.
        options = subject.problem.options.model_copy(update={"reactive_allowance_mvar": 0.0})
        problem = subject.problem.model_copy(update={"options": options})
        study = self._study = Study(problem, available_cores(), deadline, Failures())
        self._ceiling, self._start = ceiling, _with_plan(study, subject.plan)
        closed = study.given.closed & ~study.network.closed_except(subject.plan.open_branches)
        self._opened = [study.network.branch_ids[branch] for branch in np.flatnonzero(closed)]
        self._doubts = _doubts_of_the_data(study)
        length = 0.0 if subject.field is None else _strength(subject)
        # A storm, and a field of no strength, may have any direction.
        self._directions = np.array([_vector(subject)]) / length if length else storm_directions()
        if (state := self._start.state) is None:
            return
        growing = self._growing = GrowingField(study.engine, state, study.currents(state.controls))
        self._collapse = growing.first_failure(self._directions, None, ceiling, _strength(subject))
        kept = ~broken_limits(state)
        self._violation = growing.first_failure(
            self._directions,
            lambda states: past_limits(states).max(axis=(-2, -1), where=kept, initial=-1) - VOLTAGE_PU,
            self._furthest,
            self._furthest / 2,
        )

    @property
    def _furthest(self) -> float:
        return self._ceiling if self._collapse is None else self._collapse.passes_v_per_km

    def assess(self, subject: Subject) -> Assessment:
        problem, study, state, at_once = subject.problem, self._study, self._start.state, FieldLimit(v_per_km=0)
        unsolved = Assessment(
            verdict="no_solution",
            verdict_reasons=[NO_SOLUTION_WITH_NO_FIELD],
            field=subject.field,
            storm=problem.storm if subject.field is None else None,
            open_branches=self._opened,
            blocked_substations=problem.blocked_substations,
            first_violation=at_once,
            first_new_violation=at_once,
            collapse=at_once,
            searched_to_v_per_km=self._ceiling,
            warnings=distinct_notes(self._start.notes, study.failures.warnings(), problem.notes),
        )
        if state is None:
            return unsolved

        strength = _strength(subject)
        reached, states = self._solved_up_to(strength)
        ending = self._collapse if reached < strength else None
        worst = self._directions[_worst(state, states)] if ending is None else ending.direction
        shown = self._growing.at(reached * worst)
        assert shown is not None
        collapse, first_new = _limit(self._collapse), self._first_new_violation(state)
        storm = StormAnalysis(study, state, strength * self._directions[: None if strength else 1])
        contingencies = assessed_contingencies(storm, study.contingencies)
        passed = first_new if self._violation and self._violation.fails_v_per_km < reached else None
        verdict, reasons = judge(
            study, self._start, states, collapse if ending else None, passed, contingencies, self._doubts
        )
        critical = [worst, *(each.direction for each in (self._violation, self._collapse) if each is not None)]
        marks = (reached, first_new.v_per_km if first_new else reached)
        found = {
            "verdict": verdict,
            "verdict_reasons": reasons,
            "first_violation": _violation_with_no_field(state) or first_new,
            "first_new_violation": first_new,
            "collapse": collapse,
            "last_solved_state" if ending else "state": storm_state(
                problem.grid, reached * worst, state, shown, states
            ),
            "curve": self._growing.curve(np.unique(critical, axis=0), self._furthest, marks),
            "contingencies": contingencies,
        }
        return unsolved.model_copy(update=found)

    def _solved_up_to(self, strength: float) -> tuple[float, Figures]:
        """Every direction at this strength, or else at the collapse. One that fails here moves the collapse down."""
        reached = (
            strength if strength < (self._collapse.fails_v_per_km if self._collapse else math.inf) else self._furthest
        )
        while not (states := self._growing.solve(reached * self._directions)).solution.solved.all():
            self._collapse = self._growing.first_failure(self._directions, None, reached, reached)
            reached = self._furthest
        if self._collapse is not None and reached > self._furthest:
            self._collapse = replace(self._collapse, passes_v_per_km=reached)
        return reached, states

    def _first_new_violation(self, state: State) -> FieldLimit | None:
        failure = self._violation
        if failure is None or failure.passes_v_per_km > self._furthest:
            return _limit(self._collapse)
        if (failed := self._growing.at(failure.fails_v_per_km * failure.direction)) is None:
            return _limit(failure)
        bus = int(np.where(broken_limits(state), -np.inf, past_limits(failed)).max(axis=0).argmax())
        return _limit(failure, state.network.bus_name(bus))


def _with_plan(study: Study, plan: DispatchedPlan) -> BaseCase:
    """A generator that the openings part from every load stops, as it does when its step-up opens."""
    base_case, network = study.base_case, study.network
    start = study.given if base_case.state is None else base_case.state.controls
    controls = start.apply(study.steps_of(plan, start))
    stops = Actions.of(*study.stranded(start, controls))
    controls = study.with_orders(controls.apply(stops), plan)
    if np.array_equal(controls.vector, start.vector, equal_nan=True):
        return base_case
    if base_case.state is None:
        found = find_base_case(controls, study.engine, study.options, study.failures)
        found = BaseCase(None, found.notes) if found.is_adjusted else found
    else:
        found = replace(base_case, state=study.engine.solve(controls, base_case.state))
    if ids := [network.generator_ids[stop.element] for stop in stops.steps]:
        note = Note(code="generators_stopped", ids=ids, detail="The openings cut these generators off from all load.")
        return replace(found, notes=[note, *found.notes])
    return found


def _doubts_of_the_data(study: Study) -> list[str]:
    circuit, unit_a = study.circuit(study.given), study.currents(study.given).unit_a
    doubts = [note.detail for note in no_current(study.problem.grid, circuit, unit_a)]
    if circuit.transformers and not circuit.mvar_per_a.any():
        return [*doubts, "Every transformer has a k_pu of 0, so no field draws any reactive power."]
    if not doubts and not unit_a.any():
        return ["The grid has no transformer that a field can reach, so no voltage changes."]
    return doubts


def _vector(subject: Subject) -> tuple[float, float]:
    return (0.0, 0.0) if subject.field is None else (subject.field.east_v_per_km, subject.field.north_v_per_km)


def _strength(subject: Subject) -> float:
    return subject.problem.storm.peak_v_per_km if subject.field is None else math.hypot(*_vector(subject))


def _limit(failure: Failure | None, bus: str | None = None) -> FieldLimit | None:
    if failure is None:
        return None
    return FieldLimit(v_per_km=failure.passes_v_per_km, bearing_deg=bearing_deg(*failure.direction), bus=bus)


def _worst(before: State, states: Figures) -> int:
    """By how near any bus is to a lower limit, or how far the field pushes it past any; then by the deepest fall."""
    past = past_limits(states)
    pushed_over = broken_limits(states)[:, 1] & (past > past_limits(before))[:, 1]
    nearest: Floats = np.maximum(past[:, 0].max(axis=1), past[:, 1].max(axis=1, where=pushed_over, initial=-np.inf))
    return int(np.lexsort([(before.voltage - states.voltage).max(axis=1), nearest.round(5)])[-1])


def _violation_with_no_field(state: State) -> FieldLimit | None:
    if not (cut_off(state) | broken_limits(state)).any():
        return None
    bus = int(np.where(cut_off(state), np.inf, past_limits(state).max(axis=0)).argmax())
    return FieldLimit(v_per_km=0, bus=state.network.bus_name(bus))
