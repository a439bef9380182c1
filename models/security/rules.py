"""All of the rules for one study, whose base case has a solution. Its methods raise OutOfTimeError."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from models.arrays import Floats
from models.network.actions import Actions
from models.network.contingencies import Contingency
from models.network.network import Network
from models.powerflow.states import State
from models.security.contingency_analysis import Comparison, ContingencyRule
from models.security.limits import LimitRule, SizeRule
from models.security.storm_analysis import (
    StormAnalysis,
    storm_contingency_violations,
    storm_violations,
)
from models.security.study import Study
from models.security.violations import Violation
from models.storms.polygon import storm_directions

_ROUNDING_PU = 1e-9
_WEAKER_STRENGTHS, _WEAKER_DIRECTIONS = 32, 12


@dataclass(frozen=True)
class Findings:
    """What the rules find in a plan's last pre-storm state, with every vertex and contingency solved."""

    storm: StormAnalysis
    comparisons: list[Comparison]
    violations: list[Violation]  # gravest first


class Rules:
    def __init__(self, study: Study) -> None:
        self.study, self.size = study, SizeRule(study)
        self.directions = storm_directions(study.options.vertex_step_deg)
        peak = study.problem.storm.peak_v_per_km
        self.peak_fields = peak * self.directions[: None if peak else 1]
        self._fields = np.vstack([self.peak_fields, weaker_fields(study.network, self.peak_fields)])
        if dip := StormAnalysis(study, study.base, self.peak_fields).dip:  # It may lie between the weaker fields.
            self._fields = np.vstack([self._fields, dip.fails_v_per_km * dip.direction])
        first, done = study.before_done, study.problem.done
        # The margins over the base case count from the first one, so that planning again does not widen them.
        at_first = StormAnalysis(study, first, self._fields) if first else None
        self.before = StormAnalysis(study, study.base, self._fields, at_first)
        self.outages = ContingencyRule(study, study.base, ContingencyRule(study, first) if first else None)
        self.limits = LimitRule(study, study.base)
        kept = (study.undoing(step) for plan in done.history for step in plan.steps if done.keeps_steps)
        self._kept = {(undo.control, undo.element): undo.value for undo in kept}

    @cached_property
    def limits_of_what_is_done(self) -> LimitRule:
        """Those of the first base case, unless the grid is past them already."""
        first = LimitRule(self.study, self.study.before_done or self.study.base)
        return self.limits if any(first.violations(self.study.base)) else first

    @cached_property
    def broken_already(self) -> Violation | None:
        """By earlier plans, as the grid stands today."""
        if (first := self.outages.first) is None:
            return None
        base = self.study.base
        beyond = LimitRule(self.study, first.reference).violations(base)
        return next(chain(beyond, _gravest_first(first.compare(base, self.contingencies(base)))), None)

    def contingencies(self, state: State) -> list[Contingency]:
        return [each for each in self.study.contingencies if each.trips_anything(state.controls)]

    def storm(self, state: State, fields: Floats | None = None) -> StormAnalysis:
        if state is self.study.base and fields is None:
            return self.before
        return StormAnalysis(self.study, state, self._fields if fields is None else fields)

    def intact_violations(self, plan: Actions, storm: StormAnalysis) -> Iterator[Violation]:
        """The quickest to find come first."""
        yield from filter(None, [self.size.over_budget(plan)])
        yield from self.size.beyond_reach(storm.state)
        yield from self.against_what_is_done(plan)
        islands = int(storm.state.island_count) if self.study.options.allow_islands else None
        yield from self.limits.violations(storm.state, islands)
        yield from storm_violations(storm, self.before)

    def against_what_is_done(self, plan: Actions) -> Iterator[Violation]:
        study, done = self.study, self.study.problem.done
        if not done.plans:
            return
        now, (lowest, highest) = study.base.controls, study.schedule_range
        for action in plan:
            unit, name = action.element, action.element_id(now)
            is_moved = action.control == "schedule" and now.on[unit]
            if is_moved and not lowest[unit] - _ROUNDING_PU <= action.value <= highest[unit] + _ROUNDING_PU:
                detail = (
                    f"with the earlier plans, it moves the schedule of generator {name} by over max_voltage_change_pu"
                )
                yield Violation("steps", detail)
            back = self._kept.get((action.control, unit))
            if back is not None and (back - now[action.control][unit]) * (action.value - now[action.control][unit]) > 0:
                yield Violation(
                    "steps", f"it undoes an earlier plan's step on {name}, and after.keep_steps forbids that"
                )

    def contingency_violations(self, storm: StormAnalysis, among: Sequence[Contingency]) -> list[Violation]:
        """Those before the storm, or if there are none those in it."""
        found = self.outage_violation(storm.state, among)
        return [found] if found else storm_contingency_violations(storm, self.before, among)

    def outage_violation(self, state: State, among: Sequence[Contingency]) -> Violation | None:
        """The gravest, before the storm."""
        return next(iter(_gravest_first(self.outages.compare(state, among))), None)

    def findings(self, plan: Actions, storm: StormAnalysis, *, whole: bool = True) -> Findings:
        """Unless it is to be `whole`, it leaves out the contingencies in the storm once another rule is broken."""
        contingencies = self.contingencies(storm.state)
        comparisons = self.outages.compare(storm.state, contingencies)
        violations = [
            *self.intact_violations(plan, storm),
            *_gravest_first(comparisons),
        ]
        if whole or not violations:
            violations += storm_contingency_violations(storm, self.before, contingencies)
        return Findings(storm, comparisons, violations)


def weaker_fields(network: Network, fields: Floats) -> Floats:
    """On the way to these, the weakest first. Only an automatic shunt's step can make a weaker field the worse one."""
    if not network.is_stepping.any() or not fields.any():
        return fields[:0]
    spread = np.linspace(0, np.pi, _WEAKER_DIRECTIONS, endpoint=False)
    nearest = np.unique(np.abs(fields @ [np.cos(spread), np.sin(spread)]).argmax(axis=0))
    return np.concatenate([share / _WEAKER_STRENGTHS * fields[nearest] for share in range(1, _WEAKER_STRENGTHS)])


def _gravest_first(comparisons: list[Comparison]) -> list[Violation]:
    """Lost load and a collapse, which nothing measures; then shortfalls; then flows."""
    return sorted(
        (each for comparison in comparisons for each in comparison.violations),
        key=lambda each: (
            (0, 0.0) if each.excess is None else (1 + (each.excess.quantity == "flow"), -round(each.excess.amount, 6))
        ),
    )
