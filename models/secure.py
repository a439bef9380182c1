"""The case `secure` from end to end. Each plan that it publishes is whole: checked, ordered and with its verdict."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from models.clock import Deadline, OutOfTimeError
from models.network.actions import Actions
from models.planning.costs import Costs
from models.planning.descent import Descent
from models.planning.incumbent import Checked, Incumbent, nothing_done
from models.planning.last_resort import with_last_resorts
from models.planning.search import Search
from models.planning.trials import Trial, with_move
from models.results import ac_check, warnings
from models.results.checks import extended, with_currents, with_findings
from models.results.endings import ending, ending_with_no_plan, failure, why_it_passed
from models.results.steps import plan_of
from models.results.verdict import with_verdict
from models.results.worst_case import baseline_fields, cost_fields, vertex_at
from models.schema.problem import Problem
from models.schema.result import Iteration, Result, StopReason
from models.schema.security import RuledOut
from models.schema.storm_check import StormCheck
from models.security.rules import Rules
from models.security.storm_check import NO_BASE_CASE, storm_check
from models.security.study import Study
from models.solvers.failures import Failures, SolverError
from models.solvers.versions import versions

# The base case is checked even if that takes longer than the time limit, up to this. So are the last figures.
_LEAST_FOR_BASE_CASE_S, _LEAST_FOR_FIGURES_S = 60.0, 2.5
_FIGURES_SHARE = 0.05  # of the time limit
_MOST_RULED_OUT, _TRIED_FOR_RULED_OUT = 5, 12


def solve_secure(
    problem: Problem,
    threads: int,
    publish: Callable[[Result], None],
    resume: Result | None,
    cancelled: Callable[[], bool],
) -> Result:
    """`resume` is a result that an earlier attempt published. The limits count what that attempt spent."""
    return _Solve(problem, threads, publish, resume or Result(status="running"), cancelled).run()


class _Solve:
    def __init__(
        self,
        problem: Problem,
        threads: int,
        publish: Callable[[Result], None],
        earlier: Result,
        cancelled: Callable[[], bool],
    ) -> None:
        self._problem, self._publish, self._earlier = problem, publish, earlier
        spent_s, options = max((each.elapsed_s for each in earlier.iterations), default=0), problem.options
        self._started_s, self._iterations = time.monotonic() - spent_s, earlier.iterations
        self._end = Deadline(self._started_s + options.time_limit_s, cancelled)
        self._searching = replace(
            self._end, at_s=self._end.at_s - _FIGURES_SHARE * options.time_limit_s
        ).with_work_limit(options.work_limit or math.inf, spent_s)
        self._study = Study(problem, threads, self._at_least(_LEAST_FOR_BASE_CASE_S), Failures())
        self._result = (
            earlier if earlier.plan else Result(status="running", versions=versions(), warnings=problem.notes)
        )
        self._judge: Callable[[Result], Result] = lambda result: result

    def run(self) -> Result:
        study, incumbent = self._study, None
        try:
            if unserved := study.base_case.unserved:
                return self._infeasible(unserved)
            rules, costs, work, seconds = Rules(study), Costs(study), self._searching.now, time.monotonic()
            baseline = nothing_done(rules, costs)
            self._baseline = baseline_fields(baseline.cost.generation, baseline.cost.worst_case)
            self._rules, self._before = (
                rules,
                storm_check(rules.before, rules.directions, rules.contingencies(study.base)),
            )
            check = self._searching.now - work, time.monotonic() - seconds
            self._report(baseline)
            incumbent = Incumbent(rules, costs, baseline, self._report, self._searching, check)
            study.until(self._at_least(2 * check[1], 0.6 * _FIGURES_SHARE))
            Search(rules, incumbent).run(study.actions_of(self._earlier.plan) if self._earlier.plan else Actions())
            reason: StopReason = "no_progress"
        except OutOfTimeError:
            reason = why_it_passed(self._searching)
        except SolverError as error:
            study.failures.record("searching, which ended the search", error)
            reason = "solver_failure"
        result = extended(self._result, solve_time_s=time.monotonic() - self._started_s, stop_reason=reason)
        if result.plan is None:
            return extended(result, study.failures.warnings(), **ending_with_no_plan(reason, self._problem.options))
        if incumbent is not None and reason != "cancelled" and self._result is not self._earlier:
            study.until(self._at_least(_LEAST_FOR_FIGURES_S, _FIGURES_SHARE / 5))
            result = self._with_figures(result, incumbent.best, incumbent.descent)
        return self._judge(
            extended(result, study.failures.warnings(), **ending("cancelled" if self._end.cancelled() else reason))
        )

    def _at_least(self, seconds: float, kept_share: float = 0.0) -> Deadline:
        """The end, less this share of the time limit, but not sooner than so long from now."""
        at_s = self._end.at_s - kept_share * self._problem.options.time_limit_s
        return replace(self._end, at_s=max(at_s, time.monotonic() + seconds))

    def _infeasible(self, unserved: str) -> Result:
        base_case, detail = self._study.base_case, f"The base case cannot serve its load: {unserved}."
        checks = dict.fromkeys(("storm_check", "storm_check_before"), NO_BASE_CASE)
        advice = " Check the load, what is out of service, and the generators' limits."
        return extended(self._result, base_case.notes, **checks, **failure("infeasible", detail + advice))

    def _report(self, best: Checked) -> None:
        """What an earlier attempt published stands until a plan is as good."""
        study, rules, storm, plan = self._study, self._rules, best.findings.storm, best.plan
        if (earlier := self._earlier.storm_check) and self._result is self._earlier:
            cost = self._earlier.upper_bound or 0.0
            if best.rank > (not earlier.rides_through, cost + 1e-6 * abs(cost)):
                return
        costs = cost_fields(best.cost.generation, best.cost.worst_case, study.options)
        check: StormCheck = (
            storm_check(storm, rules.directions, rules.contingencies(storm.state)) if plan else self._before
        )
        result = Result(status="running", versions=versions(), warnings=self._problem.notes, **costs, **self._baseline)
        under_ac = ac_check.of_storm_states(storm, costs["worst_case"], best.cost.total)
        result = extended(
            with_currents(result, study, plan),
            [*study.base_case.notes, *warnings.ac_imbalance(under_ac), *warnings.unusual_voltages(under_ac)],
            plan=plan_of(study, plan, {}),
            ac_check=under_ac,
            storm_check=check,
            storm_check_before=self._before,
        )
        result, doubts, cautions = with_findings(result, rules, best.findings, best.stages)
        self._judge = lambda known: with_verdict(self._problem, known, [], doubts, cautions)
        self._result = self._judge(extended(result, iterations=self._with_iteration(best)))
        self._publish(self._result)

    def _with_iteration(self, best: Checked) -> list[Iteration]:
        seen = {vertex for iteration in self._iterations for vertex in iteration.vertices}
        added = [vertex for vertex in map(vertex_at, best.cost.worst_case.support) if vertex not in seen]
        iteration = Iteration(
            number=len(self._iterations) + 1,
            elapsed_s=time.monotonic() - self._started_s,
            lower_bound=None,
            upper_bound=best.cost.total,
            vertices=added,
        )
        self._iterations = [*self._iterations, iteration]
        return self._iterations

    def _with_figures(self, result: Result, best: Checked, descent: Descent) -> Result:
        """What the plan leaves to be done, what each step is worth, and what the rules cost."""
        failures = self._study.failures
        assert result.storm_check is not None
        with warnings.skippable("The search for a last resort", failures) as skipped:
            check = with_last_resorts(result.storm_check, best.findings.storm)
            result = extended(result, storm_check=check, storm_check_before=self._before if best.moves else check)
        with warnings.skippable("What each step is worth, and what else would help,", failures) as also_skipped:
            here = descent.trials.again(best.moves)
            steps, stages = [], [stage for stage in best.stages if stage.step]
            for step, stage in zip(result.switching or [], stages, strict=True):
                fewer = descent.trials.of([move for move in best.moves if stage.step not in move.members])
                so_far = None if stage.after is best.findings.storm.state else descent.trials.of((), stage.after)
                figures = {
                    "worth": None if fewer is None else fewer.estimate.total - here.estimate.total,
                    "cost_after": best.cost.total if so_far is None else so_far.estimate.total,
                }
                steps.append(step.model_copy(update=figures))
            result = extended(result, switching=steps)
            result = extended(
                result,
                ruled_out=sorted(self._ruled_out(descent, here), key=lambda each: -each.saving)[:_MOST_RULED_OUT],
            )
            if best.moves:
                result = extended(result, storm_check_before=with_last_resorts(self._before, self._rules.before))
        return extended(result, [*skipped, *also_skipped])

    def _ruled_out(self, descent: Descent, here: Trial) -> Iterator[RuledOut]:
        """Of the openings that gain most. Only the first that the plan's size alone forbids is given."""
        network, controls = self._study.network, self._study.base.controls
        named, is_over_budget = set(here.plan.controls), False
        for move in descent.best_openings(here)[: 3 * _TRIED_FOR_RULED_OUT]:
            # Of parallel branches, one combination is enough, but each alone may meet another rule.
            taken = named if len(move.steps) > 1 else here.plan.controls
            if not taken.isdisjoint(move.controls) or (trial := descent.trials.of(with_move(here.moves, move))) is None:
                continue
            named |= move.controls
            violation = descent.violation(here, trial, within_budget=False)
            if violation is None and not is_over_budget:
                is_over_budget = (violation := self._rules.size.over_budget(trial.plan)) is not None
            if violation and (saving := here.estimate.total - trial.estimate.total) > descent.trials.size_price(move):
                yield RuledOut(
                    branches=[step.element_id(controls) for step in move.steps if step.name == "open"],
                    generators=[step.element_id(controls) for step in move.steps if step.name == "stop"],
                    saving=saving,
                    rule=violation.rule,
                    outage=violation.contingency and violation.contingency.id,
                    limit=violation.excess and violation.excess.limit(network),
                    detail=f"{violation.detail[0].upper()}{violation.detail[1:]}.",
                )
            if len(named - here.plan.controls) >= _TRIED_FOR_RULED_OUT:
                return
