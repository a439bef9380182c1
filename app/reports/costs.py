"""What a plan costs, and how near the best it is. Only the case secure has true AC costs."""

from app.reports.endings import ending_sentence
from app.reports.text import joined, money, percent, some
from models.schema.plurals import count
from models.schema.problem import Problem
from models.schema.result import Result, SwitchingStep
from models.security.tolerances import COST_SHARE

_CASES = {
    "secure": "The plan is chosen by its AC cost in the worst distribution of fields, within the security rules.",
    "robust": "The plan is made for the worst distribution of fields.",
    "mean": "The plan is made and evaluated for the mean field alone.",
    "mean_plan": "The plan is made for the mean field, and evaluated for the worst distribution.",
    "no_switching": "Switching was not allowed; the setpoints are planned for the worst distribution.",
    "evaluate": "The plan was given, not searched for; it is evaluated for the worst distribution.",
}


def cost_kind(case: str) -> str:
    return "AC" if case == "secure" else "excess GIC" if case == "blockers" else "relaxed"


class Costs:
    def __init__(self, problem: Problem, result: Result) -> None:
        self._problem, self._result = problem, result
        self._by_ac = problem.case == "secure"
        self.kind = cost_kind(problem.case)

    def is_worse_than_nothing(self, step: SwitchingStep) -> bool:
        """Whether stopping after this step is. A relaxed baseline cannot be set beside an AC cost."""
        cost, baseline = step.cost_after, self._result.baseline_cost
        return self._by_ac and cost is not None and baseline is not None and cost - baseline > COST_SHARE * abs(cost)

    def expected(self) -> str:
        """The difference is never called a saving, as it is mostly penalties, which nobody pays."""
        result = self._result
        if (cost := result.upper_bound) is None:
            return ""
        words = f"{'Under AC power flow' if self._by_ac else 'In the relaxed model'} the expected cost is "
        words += f"{money(cost)} for the hour"
        if result.cost and round(penalties := result.cost.slack + result.cost.gic):
            words += f", of which {money(penalties)} is penalties"
        if (baseline := result.baseline_cost) is not None and abs(baseline - cost) > COST_SHARE * abs(cost):
            words += f", against {money(baseline)} with {'no plan' if self._by_ac else 'no switching'}"
        if not self._by_ac and result.ac_check and result.ac_check.expected_cost is not None:
            words += f". Under AC power flow the plan costs {money(result.ac_check.expected_cost)}"
        return f"{words}. Costs include penalties on shortfalls and on GIC, which rank plans and which nobody pays."

    def standing(self) -> list[str]:
        """How the plan was found, and what is proven of it."""
        ending = ending_sentence(self._problem, self._result)
        return list(filter(None, [_CASES[self._problem.case], ending, self._proof()])) if self._result.plan else []

    def _proof(self) -> str:
        if self._result.gap is None:
            return "There is no proof of how near the best it is."
        gap, case = percent(self._result.gap), self._problem.case
        if case == "mean_plan":
            return f"Its relaxed cost is proven to within {gap}."
        rivals = f"plan that {joined(limits)}" if (limits := self._limits()) else "plan"
        if case in ("no_switching", "evaluate"):
            rivals = "choice of setpoints"
        if not self._by_ac:
            return f"In the relaxed model it is proven that no {rivals} is more than {gap} cheaper."
        why = "" if self._result.outcome == "optimal" else " That bound is the relaxation's, so the gap need not close."
        return f"It is proven that no {rivals} is more than {gap} cheaper.{why}"

    def _limits(self) -> list[str]:
        """The operator's own limits on a plan: the proof holds within them."""
        options = self._problem.options
        steps, openings = options.max_steps, options.max_open_branches
        return [
            *([] if steps is None else [f"takes at most {count(steps, 'step')}"]),
            *([] if openings is None else [f"opens at most {count(openings, 'branch')}"]),
            *(f"keeps {named} closed" for named in some("branch", options.keep_closed)),
            *(f"keeps {named} running" for named in some("generator", options.must_run)),
        ]
