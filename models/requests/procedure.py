"""From a procedure to its scenarios, and from one level's result to the next level's request."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from pydantic import ValidationError

from models.requests.scenario import ResolvedScenario, Resolver, salvage_scenario
from models.requests.study import expand_study
from models.schema.faults import Fault, InvalidInputError, fault_at, refused, shown
from models.schema.pointers import is_within
from models.schema.procedure import Procedure, ProcedureLevel, ProcedureWithResults
from models.schema.result import Result
from models.schema.validation import salvage

POINTERS = ["/storm", "/load_scale"]


class ExpandedProcedure(NamedTuple):
    name: str | None
    load_scales: list[float]
    levels: list[ProcedureLevel]
    # The lowest level first, the load varying fastest. Each is from the base case, until the level below has ended.
    rows: list[tuple[list[Any], ResolvedScenario]]


def expand_procedure(data: object, resolver: Resolver) -> ExpandedProcedure:
    """Takes the request's plain data. Raises InvalidInputError."""
    if not isinstance(data, dict) or not isinstance(base := data.get("base"), dict):
        raise InvalidInputError(salvage(Procedure, data)[1])
    asked, faults = salvage(Procedure, data | {"base": {}})
    if faults := [*(fault for fault in faults if not is_within(fault.pointer, "/base")), *_unfit(base)]:
        raise InvalidInputError(faults)
    values = [level["storm"] for level in data["levels"]], asked.load_scales or [base.get("load_scale", 1.0)]
    sweep = [{"pointer": pointer, "values": each} for pointer, each in zip(POINTERS, values, strict=True)]
    try:
        study = expand_study({"base": base, "sweep": sweep}, resolver)
    except InvalidInputError as error:
        raise InvalidInputError(_in_procedure(fault, bool(asked.load_scales)) for fault in error.faults) from None
    scenarios, count = [resolved.scenario for _, resolved in study.rows], len(values[1])
    storms = (scenario.storm for scenario in scenarios[::count])
    levels = [level.model_copy(update={"storm": storm}) for level, storm in zip(asked.levels, storms, strict=True)]
    if faults := list(_not_rising(levels)):
        raise InvalidInputError(faults)
    rows = []
    for index, (swept, resolved) in enumerate(study.rows):
        title = f"{base.get('name') or resolved.grid.name}"[:700]
        name = f"{title}: {row_title(levels[index // count].name, resolved.scenario.load_scale)}"
        parts = resolved.scenario, resolved.problem_without_grid, resolved.given
        scenario, problem, given = (part.model_copy(update={"name": name}) for part in parts)
        rows.append((swept, ResolvedScenario(scenario, resolved.grid, problem, given)))  # type: ignore[arg-type]
    return ExpandedProcedure(title, [scenario.load_scale for scenario in scenarios[:count]], levels, rows)


def planned_procedure(saved: object) -> ProcedureWithResults:
    """From its JSON. Raises InvalidInputError."""
    try:
        return ProcedureWithResults.model_validate(saved)
    except ValidationError:
        raise refused("This is not a planned procedure. Give it whole, as the library or --json saved it.") from None


def row_title(level: str, load_scale: float) -> str:
    return f"level {level} at load × {load_scale:g}"


def going_on(request: Mapping[str, Any], below_id: str, below: Result, resolver: Resolver) -> ResolvedScenario | Result:
    """A level's scenario, from where the level below leaves the grid; or else the result with which the level ends."""
    if (why := why_unusable(below)) is None:
        # The base's readings would go over the orders of the level below.
        own = {name: value for name, value in request.items() if name not in ("grid", "grid_id", "operating_point")}
        after = {"result_id": below_id, "steps_done": "all", "keep_steps": True}
        try:
            return resolver.resolve(*salvage_scenario(own | {"after": after}))
        except InvalidInputError as error:
            why = f"leaves the grid in a state that this request does not fit. {error.faults[0].detail.rstrip('.')}"
    detail = f"This level was not planned, because the plan of the level below {why}."
    if below.status == "cancelled":
        return Result(status="cancelled", outcome="cancelled", stop_reason="cancelled", error_detail=detail)
    return Result(status="failed", outcome="error", error_detail=detail)


def why_unusable(result: Result) -> str | None:
    """Why nobody may carry out this level's plan, or go on from it. It completes "Its plan ..."."""
    if result.status in ("queued", "running"):
        return "is not finished"
    if result.status == "cancelled":
        return "was cancelled"
    if result.status == "failed" or result.verdict is None:
        return "could not be made"
    return "is not safe to carry out" if result.verdict == "do_not_carry_out" else None


def _unfit(base: dict[str, Any]) -> Iterator[Fault]:
    if base.get("case", "secure") != "secure":
        yield fault_at(["base", "case"], 'A procedure\'s plans are of the case "secure". For another, run a study.')
    for name in ("after", "done"):
        if (value := base.get(name)) and (not isinstance(value, dict) or any(value.values())):
            yield fault_at(["base", name], f"A procedure starts from a base case with no step done. Leave out {name}.")


def _not_rising(levels: list[ProcedureLevel]) -> Iterator[Fault]:
    for index, (below, level) in enumerate(pairwise(levels), 1):
        low, high = below.storm.resolved().peak_v_per_km, level.storm.resolved().peak_v_per_km
        if high <= low:
            detail = (
                f"Level {shown(level.name)} has a peak of {high:.4g} V/km, and {shown(below.name)} below it "
                f"{low:.4g} V/km. Each level's storm must be stronger than the last."
            )
            yield fault_at(["levels", index, "storm"], detail)


def _in_procedure(fault: Fault, has_loads: bool) -> Fault:
    pointer = re.sub(r"^/sweep/0/values/(\d+)", r"/levels/\1/storm", fault.pointer)
    pointer = re.sub(r"^/sweep/1/values(/\d+)", r"/load_scales\1" if has_loads else "/base/load_scale", pointer)
    detail = fault.detail.replace("study", "procedure") if pointer == "/sweep" else fault.detail
    return Fault(pointer="/levels" if pointer == "/sweep" else pointer, detail=detail)
