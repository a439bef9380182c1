"""How a solve ended, and its verdict, in words. Older results have the outcome time_limit whatever ended them."""

from typing import Protocol

from models.schema.problem import Problem
from models.schema.result import Result

_NEARLY_ALL = 0.9


class _Ended(Protocol):
    @property
    def status(self) -> str: ...
    @property
    def outcome(self) -> str | None: ...
    @property
    def stop_reason(self) -> str | None: ...


def ending_label(item: _Ended) -> str:
    """A word or two, for a table."""
    if item.status == "succeeded":
        if item.stop_reason == "no_progress":
            return "stopped improving"
        return "optimal" if item.outcome == "optimal" else spelt(item.stop_reason) or "unproven"
    if item.status != "failed":
        return item.status
    if item.outcome == "no_plan_in_time":
        return "no plan in time" if item.stop_reason in ("time_limit", "work_limit") else "no plan"
    return "solver failure" if item.stop_reason == "solver_failure" else item.outcome or "error"


def ending_sentence(problem: Problem, result: Result) -> str:
    """Why the search ended, or nothing if it has not."""
    after = "" if result.solve_time_s is None else f" after {result.solve_time_s:,.1f} s"
    limit_s, work_limit = problem.options.time_limit_s, problem.options.work_limit or 0
    is_early = result.solve_time_s is not None and result.solve_time_s < _NEARLY_ALL * limit_s
    early = f"The search stopped{after}, as too little of its {limit_s:g} s was left for another round."
    if reason := result.stop_reason or ("gap" if result.outcome == "optimal" else None):
        return {
            "gap": f"The search ended with its proof{after}.",
            "time_limit": early if is_early else f"The search ended at its time limit of {limit_s:g} s.",
            "work_limit": f"The search ended at its work limit of {work_limit:g}{after}.",
            "no_progress": f"The search ended by itself{after}, as it had stopped improving.",
            "solver_failure": f"A failure of the solver ended the search{after}.",
            "cancelled": f"The search was cancelled{after}.",
        }[reason]
    return "The search ended with no proof, for a reason that was not recorded." if result.status == "succeeded" else ""


def shown_verdict(verdict: str | None, has_storm_check: bool) -> str | None:
    """Releases before 0.3.0 approved plans with no look at the storm, and that must not pass for an all-clear."""
    return "storm_not_checked" if verdict in ("carry_out", "no_action") and not has_storm_check else verdict


def spelt(code: str | None) -> str:
    return (code or "").replace("_", " ")
