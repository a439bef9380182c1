"""A relaxed plan under the security rules: it is given a dispatch, and then judged as any plan is."""

from collections.abc import Iterable

import numpy as np

from models.arrays import Floats
from models.clock import Deadline
from models.network.actions import Actions
from models.network.controls import Control, Controls
from models.network.costs import ramping_range
from models.opf.ac_stage import BranchLimits, OptimalPoint
from models.opf.dispatch import least_redispatch, nearest_solution
from models.planning.last_resort import with_last_resorts
from models.planning.sequence import Blocked, Sequencer, preferred_steps
from models.powerflow.states import State
from models.relaxation.postsolve.ac_cost import with_ac_cost
from models.results import ac_check, warnings
from models.results.checks import extended, with_currents, with_findings
from models.results.steps import plan_of, pre_storm_state, switching_steps
from models.results.verdict import with_verdict
from models.schema.base import Note
from models.schema.problem import GivenPlan
from models.schema.result import Result
from models.security.limits import NO_SOLUTION, LimitRule, SizeRule
from models.security.rules import Rules
from models.security.storm_check import NO_BASE_CASE, storm_check
from models.security.study import Study
from models.security.tolerances import LEAST_SCHEDULE_CHANGE_PU, NOTABLE_MW
from models.security.violations import Violation

# Of the time left when each begins.
_ORDER_SHARE, _DISPATCH_SHARE = 0.1, 0.4
_STORM_OVERRUN_S = 60.0


class Judgement:
    """`transformers`, `switching` and the verdict are filled whatever the time."""

    def __init__(self, study: Study, result: Result, deadline: Deadline) -> None:
        assert result.plan is not None
        self._study, self._problem, self._result, self._deadline = study, study.problem, result, deadline
        self._setpoints_mw = {unit.id: unit.setpoint_mw for unit in result.plan.generators}
        self._setpoints = (
            np.array([self._setpoints_mw.get(name, 0.0) for name in study.network.generator_ids])
            / study.network.base_mva
        )
        given = self._problem.plan or GivenPlan()
        self._switched = result.plan.model_copy(update={"close_branches": given.close_branches, "shunts": given.shunts})
        self._plan = study.steps_of(self._switched, study.given)
        self._steps = preferred_steps(study, study.given, self._plan, deadline.share(_ORDER_SHARE))
        self._optimum: OptimalPoint | None = None  # of the dispatch, with the slacks that it needs
        self._state: State | None = None
        self._violations: list[Violation] = []
        self._doubts: list[str] = []
        self._cautions: list[str] = []

    def run(self) -> Result:
        study = self._study
        self._result = with_currents(self._result, study, self._plan)
        self._add(switching=switching_steps(study, study.given, self._steps))
        # A verdict is worth nothing without the storm states, so those may overrun.
        study.until(self._deadline.shifted(_STORM_OVERRUN_S))
        with warnings.skippable("The check of the security rules", study.failures) as skipped:
            self._add(study.base_case.notes)
            self._dispatch()
            self._apply_the_rules()
        self._add(skipped)
        self._doubts += [note.detail for note in skipped]
        if self._problem.options.ac_check:
            controls, point = study.given.apply(self._plan), self._pre_storm_point()
            self._result = with_ac_cost(self._result, study, controls, self._setpoints, point, self._deadline)
        else:
            self._doubts.append("Its dispatch was not worked out under AC power flow, as options.ac_check is false.")
        return with_verdict(self._problem, self._result, self._violations, self._doubts, self._cautions)

    def _dispatch(self) -> None:
        """The orders that the request gives, or with none the nearest to the base case that the setpoints reach."""
        study, base, given = self._study, self._study.base_case.state, self._problem.plan or GivenPlan()
        start = study.given if base is None else base.controls
        switched = start.apply(study.steps_of(self._switched, start))
        reach = ramping_range(self._setpoints, *switched.output_range, study.options.ramp_fraction)
        if self._problem.case == "evaluate" and all(unit.setpoint_mw is None for unit in given.generators):
            # It is judged as it was given, without the setpoints chosen for it. A unit may stay outside its range.
            least, most = switched.output_range
            now = np.where(start.on, switched["output"], least)
            reach = np.minimum(least, now), np.maximum(most, now)
        # A setpoint alone is the paper's, the middle of a ramping range, and orders nothing.
        has_orders = any(unit.dispatch_mw is not None or unit.voltage_pu is not None for unit in given.generators)
        within_reach = switched.with_values(output=np.clip(switched["output"], *reach))
        wanted = study.with_orders(switched, given) if has_orders else within_reach
        self._plan = Actions.between(start, _without_small_orders(wanted, switched))
        self._state = None if base is None else study.pre_storm(self._plan)
        if study.options.ac_check and not has_orders and not self._is_reached(reach):
            with warnings.skippable("The search for a dispatch", study.failures) as skipped:
                self._optimise(start, switched, reach)
            self._add(skipped)
        is_dispatched = base is not None or self._optimum is not None
        self._add(plan=plan_of(study, self._plan, self._setpoints_mw, is_dispatched=is_dispatched))

    def _is_reached(self, reach: tuple[Floats, Floats]) -> bool:
        """Whether the dispatch keeps the limits, with no generator's share of the rest taking it out of its reach."""
        study, state = self._study, self._state
        if state is None or any(LimitRule(study, study.base).violations(state)):
            return False
        return study.network.base_mva * np.abs(np.clip(state.output, *reach) - state.output).sum() <= NOTABLE_MW

    def _optimise(self, start: Controls, switched: Controls, reach: tuple[Floats, Floats]) -> None:
        study, base, deadline = self._study, self._study.base_case.state, self._deadline.share(_DISPATCH_SHARE)
        limits = BranchLimits.of(study.network, study.options.angle_limit_deg)
        if base is None:
            near = nearest_solution(start, study.options, BranchLimits.none(study.network), deadline)
        else:
            # Ipopt ends on a limit, and the orders that are too small to give would then take it past.
            limits = BranchLimits(0.998 * LimitRule(study, base).flow_limit, limits.angle_rad)
            near = ac_check.as_point(base)
        self._optimum = least_redispatch(switched, reach, limits, near, deadline)
        for controls in (_without_small_orders(self._optimum.dispatch, switched), self._optimum.dispatch):
            self._plan = Actions.between(start, controls)
            self._state = None if base is None else study.pre_storm(self._plan, near=self._optimum.phasor)
            if base is None or self._is_reached(reach):
                break

    def _apply_the_rules(self) -> None:
        study, state, plan = self._study, self._state, self._plan
        if study.base_case.state is None:
            self._add(storm_check=NO_BASE_CASE, storm_check_before=NO_BASE_CASE)
            self._doubts.append(f"The base case cannot serve its load: {study.base_case.unserved}.")
            self._violations += SizeRule(study).unforced_stops(study.given, study.given.apply(plan))
            return
        rules = Rules(study)
        storms = {"storm_check_before": rules.before} | ({} if state is None else {"storm_check": rules.storm(state)})
        self._add(storm_check=NO_BASE_CASE, today=pre_storm_state(study.base))
        self._add((), **{name: storm_check(storm, rules.directions, []) for name, storm in storms.items()})
        if state is None:
            self._violations += [NO_SOLUTION, *rules.size.unforced_stops(study.given, study.given.apply(plan))]
            return
        self._violations += rules.intact_violations(plan, storm := storms["storm_check"])
        study.until(self._deadline)
        findings, stages = rules.findings(plan, storm), None
        self._violations = list(findings.violations)
        if not findings.violations:
            steps = [step for step in self._steps if step in plan.members]
            if isinstance(found := Sequencer(study, rules.limits, study.base, plan, state).stages(steps), Blocked):
                self._violations.append(found.violation)
            else:
                stages = found
        self._result, doubts, self._cautions = with_findings(self._result, rules, findings, stages)
        self._doubts += doubts
        checks = {
            name: storm_check(each, rules.directions, rules.contingencies(each.state)) for name, each in storms.items()
        }
        self._add((), **checks)
        with warnings.skippable("The search for a last resort", study.failures) as skipped:
            self._add(storm_check=(check := with_last_resorts(checks["storm_check"], storm)))
            before = checks["storm_check_before"]
            self._add(storm_check_before=check if storm is rules.before else with_last_resorts(before, rules.before))
        self._add(skipped)

    def _pre_storm_point(self) -> OptimalPoint | None:
        """The state that was judged, unless that hides that the setpoints cannot reach the load."""
        optimum = self._optimum
        if self._state is not None and (optimum is None or self._violations or optimum.slacks[0] < NOTABLE_MW):
            return ac_check.as_point(self._state)
        return optimum

    def _add(self, notes: Iterable[Note] = (), **fields: object) -> None:
        self._result = extended(self._result, notes, **fields)


def _without_small_orders(wanted: Controls, present: Controls) -> Controls:
    def at_least(control: Control, size: float) -> Floats:
        return np.where(np.abs(wanted[control] - present[control]) < size - 1e-9, present[control], wanted[control])

    return wanted.with_values(
        output=at_least("output", NOTABLE_MW / wanted.network.base_mva),
        schedule=at_least("schedule", LEAST_SCHEDULE_CHANGE_PU),
    )
