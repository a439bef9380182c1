"""How a result says that its solve ended."""

from models.clock import Deadline
from models.schema.problem import Options
from models.schema.result import Outcome, StopReason

_RENAMED = {"gap": "optimal", "no_progress": "converged"}


def why_it_passed(deadline: Deadline) -> StopReason:
    return "cancelled" if deadline.cancelled() else "work_limit" if deadline.work_runs_out_first else "time_limit"


def ending(reason: StopReason) -> dict[str, str]:
    """Of one that has a plan, or was cancelled."""
    status = "cancelled" if reason == "cancelled" else "succeeded"
    return {"status": status, "outcome": _RENAMED.get(reason, reason), "stop_reason": reason}


def ending_with_no_plan(reason: StopReason | None, options: Options) -> dict[str, str]:
    if reason == "cancelled":
        return ending(reason)
    if reason == "work_limit":
        detail = f"No plan was evaluated within the work limit of {options.work_limit:g}. Raise work_limit."
    elif reason == "time_limit":
        detail = f"No plan was evaluated within the time limit of {options.time_limit_s:g} s. Raise time_limit_s."
    else:
        return failure("error", "The solvers found neither a plan nor a proof that there is none.")
    return failure("no_plan_in_time", detail)


def failure(outcome: Outcome, detail: str) -> dict[str, str]:
    return {"status": "failed", "outcome": outcome, "error_detail": detail}
