"""From a study as it was sent to one resolved scenario for each combination."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, compress, product
from typing import Any, NamedTuple

from models.collector import collector_paused
from models.requests.inline_grids import InlineGrids
from models.requests.scenario import ResolvedScenario, Resolver
from models.schema.base import has
from models.schema.faults import Fault, InvalidInputError, fault_at, shown
from models.schema.limits import MAX_FAULTS, MAX_STUDY_BUSES, MAX_STUDY_SCENARIOS
from models.schema.pointers import dead_end, is_within, with_value
from models.schema.references import entries
from models.schema.scenario import Scenario
from models.schema.study import Study, Sweep
from models.schema.validation import salvage


class ExpandedStudy(NamedTuple):
    pointers: list[str]
    rows: list[tuple[list[Any], ResolvedScenario]]


@collector_paused()
def expand_study(data: object, resolver: Resolver) -> ExpandedStudy:
    """Takes the request's plain data. Raises InvalidInputError with every fault of every combination."""
    if not isinstance(data, dict) or not isinstance(base := data.get("base"), dict):
        raise InvalidInputError(salvage(Study, data)[1])
    # Alone, the base may lack what the sweep fills in: it is judged within each combination.
    study, faults = salvage(Study, data | {"base": {}})
    faults = [fault for fault in faults if not is_within(fault.pointer, "/base")]
    axes = {index: axis for index, axis in entries(study, "sweep") if has(axis, "pointer", "values")}
    faults += _overlaps(axes)
    for index, axis in list(axes.items()):
        if reason := dead_end(Scenario, base, axis.pointer):
            detail = f"The pointer {shown(axis.pointer)} leads nowhere: {reason}"
            faults.append(fault_at(("sweep", index, "pointer"), detail))
            del axes[index]
    count = math.prod(len(axis.values) for axis in axes.values())
    if count > MAX_STUDY_SCENARIOS:
        detail = f"The sweep has {count:,} combinations, and may have at most {MAX_STUDY_SCENARIOS}. Split the study."
        raise InvalidInputError([*faults, fault_at(["sweep"], detail)])
    if any(_overlaps(axes)):
        raise InvalidInputError(faults)

    requests = list(_requests(base, axes))
    if sum(_bus_count(each.request, resolver) for each in requests) > MAX_STUDY_BUSES:
        detail = f"The study's scenarios may have at most {MAX_STUDY_BUSES:,} buses together. Split the study."
        raise InvalidInputError([*faults, fault_at(["sweep"], detail)])
    rows, row_faults = _resolve_all(requests, axes, resolver)
    if faults or row_faults:
        raise InvalidInputError(faults + row_faults)
    return ExpandedStudy([axis.pointer for axis in axes.values()], rows)


def _overlaps(axes: dict[int, Sweep]) -> Iterator[Fault]:
    for (_, first), (index, second) in combinations(axes.items(), 2):
        if is_within(first.pointer, second.pointer) or is_within(second.pointer, first.pointer):
            detail = f"The pointer {shown(second.pointer)} overlaps {shown(first.pointer)}. Sweep each field once."
            yield fault_at(("sweep", index, "pointer"), detail)


class _Combination(NamedTuple):
    choice: tuple[int, ...]  # an index into each axis's values
    values: list[Any]
    request: dict[str, Any]


def _requests(base: dict[str, Any], axes: dict[int, Sweep]) -> Iterator[_Combination]:
    sweeps_evaluate = any(axis.pointer == "/case" and "evaluate" in axis.values for axis in axes.values())
    for choice in product(*(range(len(axis.values)) for axis in axes.values())):
        values = [axis.values[chosen] for axis, chosen in zip(axes.values(), choice, strict=True)]
        request = base
        for axis, value in zip(axes.values(), values, strict=True):
            request = with_value(request, axis.pointer, value)
        if sweeps_evaluate and request["case"] != "evaluate":
            request = request | {"plan": None}  # so that one study can set a given plan beside the best one
        yield _Combination(choice, values, request)


def _bus_count(request: dict[str, Any], resolver: Resolver) -> int:
    named, _ = salvage(Scenario, {name: request.get(name) for name in ("grid_id", "after")})
    grid = request.get("grid") or resolver.grid_named_by(named)
    buses = grid.get("buses") if isinstance(grid, dict) else getattr(grid, "buses", None)
    return len(buses) if isinstance(buses, list) else 0


def _resolve_all(
    requests: list[_Combination], axes: dict[int, Sweep], resolver: Resolver
) -> tuple[list[tuple[list[Any], ResolvedScenario]], list[Fault]]:
    rows = []
    found: dict[Fault, list[list[Any]]] = defaultdict(list)
    grids = InlineGrids()
    within_grid = [is_within(axis.pointer, "/grid") for axis in axes.values()]
    for choice, values, request in requests:
        try:
            rows.append((values, resolver.resolve(*grids.salvage(request, tuple(compress(choice, within_grid))))))
        except InvalidInputError as error:
            for fault in error.faults:
                found[_in_study(fault, axes, choice)].append(values)
        if len(found) > MAX_FAULTS:
            return [], list(found)
    return rows, [_with_combination(fault, hit, len(requests)) for fault, hit in found.items()]


def _in_study(fault: Fault, axes: dict[int, Sweep], choice: tuple[int, ...]) -> Fault:
    """Points a scenario's fault at the swept value that holds it, or else into the base."""
    for (index, axis), chosen in zip(axes.items(), choice, strict=True):
        if is_within(fault.pointer, axis.pointer):
            rest = fault.pointer.removeprefix(axis.pointer)
            return Fault(pointer=f"/sweep/{index}/values/{chosen}{rest}", detail=fault.detail)
    return Fault(pointer=f"/base{fault.pointer}", detail=fault.detail)


def _with_combination(fault: Fault, hit: list[list[Any]], count: int) -> Fault:
    """A fault of the base that only some combinations bring out names the first of them."""
    if len(hit) == count or not is_within(fault.pointer, "/base"):
        return fault
    first = ", ".join(map(shown, hit[0]))
    detail = f"{fault.detail} This is so in {len(hit)} of the {count} combinations, first with: {first}."
    return Fault(pointer=fault.pointer, detail=detail)
