"""Writes out a scenario's `after` as outages, steps and readings, so that it needs the earlier result no more."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from models.schema.base import Note
from models.schema.contingency import NOT_CHECKED
from models.schema.done import (
    KINDS,
    After,
    BusReading,
    Done,
    DonePlan,
    DoneStep,
    GeneratorReading,
    OperatingPoint,
    ShuntReading,
    last_actions,
)
from models.schema.faults import listed, refused, shown
from models.schema.grid import Grid
from models.schema.limits import MAX_EARLIER_PLANS
from models.schema.problem import Available
from models.schema.result import Result, ResultWithScenario, SwitchingStep
from models.schema.scenario import Outages, Scenario
from models.schema.validation import parse

_Reading = TypeVar("_Reading", GeneratorReading, BusReading, ShuntReading)
_RESTRICTIONS = ("keep_closed", "must_run", "keep_fixed", "min_voltage_pu", "max_voltage_pu", "gic_limit_a")
_LIMITS = ("max_loading", "emergency_rating_factor", "angle_limit_deg", "reactive_allowance_mvar", "outages")
_LIMITS_ON_ORDERS = ("ramp_fraction", "max_redispatch_mw", "max_voltage_change_pu")


class Earlier(NamedTuple):
    scenario: Scenario  # as it was resolved
    result: Result


ResultFinder = Callable[[str], Earlier | None]


def no_results(_: str) -> None:
    return None


def going_on_from(request: object, earlier: object) -> tuple[object, ResultFinder]:
    """For a result that is at hand, as an object or as its JSON: the request that names it, and what finds it."""
    if earlier is None or not isinstance(request, dict):
        return request, no_results
    if not isinstance(earlier, ResultWithScenario):
        if not isinstance(earlier, dict) or "scenario" not in earlier:
            detail = "The earlier result lacks its scenario. Give it whole, as the library or the command line gave it."
            raise refused(detail, "after", "result_id")
        earlier = parse(ResultWithScenario, earlier)
    if isinstance(after := request.get("after") or {}, dict):
        request = request | {"after": {"result_id": "earlier"} | after}
    found = Earlier(earlier.scenario, earlier)
    return request, lambda _: found


def is_written_out(scenario: Scenario) -> bool:
    """As one is that was read back from the service."""
    return scenario.after is None or [plan.after for plan in scenario.done.plans[-1:]] == [scenario.after]


def usable(earlier: Earlier | None, after: After) -> Earlier:
    """Raises InvalidInputError unless it has a plan that will not change."""
    if earlier is None:
        raise refused(f"No result has the id {shown(after.result_id)}. It may have been deleted.", "after", "result_id")
    if (status := earlier.result.status) in ("queued", "running"):
        detail = f"The earlier result is still {status}, so its steps may change. Wait for its end, or cancel it."
        raise refused(detail, "after", "result_id")
    if earlier.result.plan is None or earlier.result.switching is None:
        raise refused(
            f"The earlier result has no plan to go on from: its status is {shown(status)}.", "after", "result_id"
        )
    return earlier


def written_out(scenario: Scenario, earlier: Earlier, grid: Grid) -> tuple[Scenario, list[Note]]:
    """`grid` is the earlier scenario's, as it was given. Raises InvalidInputError."""
    scenario = _inheriting(scenario, earlier.scenario)
    after, (before, result), readings = scenario.after, earlier, scenario.operating_point
    assert after is not None
    if scenario.done.plans:
        raise refused("done.plans came from another `after`. Leave it out.", "done", "plans")
    steps, is_whole = _steps_done(after, result)
    plan = _done_plan(after, result, steps, is_whole)
    # What was listed as done has no base case of its own on record: it is the one that the request gave.
    units = (
        GeneratorReading(id=unit.id, output_mw=unit.output_mw, voltage_pu=unit.voltage_pu) for unit in grid.generators
    )
    given = _merged(units, before.operating_point.generators)
    plans = [*(each if each.start else each.model_copy(update={"start": given}) for each in before.done.history), plan]
    if len(plans) > MAX_EARLIER_PLANS:
        raise refused(f"At most {MAX_EARLIER_PLANS} plans can follow one another.", "after", "result_id")

    # A request that repeats an outage, and still offers it, does not mean that what a plan returned has failed again.
    returned = {key for key, action in last_actions(Done(plans=plans)).items() if action in ("close", "start")}
    offered = {(kind, name) for kind, ids in scenario.available for name in ids}
    repeated = {(kind, name) for kind, ids in before.out_of_service for name in ids} & offered
    failed = {(kind, name) for kind, ids in scenario.out_of_service for name in ids} - repeated
    available = {
        kind: [name for name in ids if (kind, name) not in returned - failed] for kind, ids in scenario.available
    }
    outages = {kind: _union(ids, getattr(scenario.out_of_service, kind)) for kind, ids in before.out_of_service}

    scale = scenario.load_scale if "load_scale" in scenario.model_fields_set else before.load_scale
    growth = scale / before.load_scale if before.load_scale else 1.0
    left = _merged(before.operating_point.generators, plan.start, plan.orders)
    shunts = (ShuntReading(id=step.id, mvar=step.to_mvar) for step in steps if step.to_mvar is not None)
    point = OperatingPoint(
        generators=_merged((unit for unit in left if ("generators", unit.id) not in failed), readings.generators),
        buses=_merged((_grown(bus, growth) for bus in before.operating_point.buses), readings.buses),
        shunts=_merged(before.operating_point.shunts, shunts, readings.shunts),
    )
    done = {
        "plans": _without_outside_changes(plans, readings, failed),
        "assumed": _still_assumed(result, grid, readings),
    }
    changes = {
        "out_of_service": Outages(**outages),
        "available": Available(**available),
        "blocked_substations": _union(before.blocked_substations, scenario.blocked_substations),
        "load_scale": scale,
        "operating_point": point,
        "done": scenario.done.model_copy(update=done),
    }
    return scenario.model_copy(update=changes), list(_notes(scenario, earlier, plan, is_whole))


def _inheriting(scenario: Scenario, before: Scenario) -> Scenario:
    """The operator's limits, the contingencies and what is available stay, unless the request gives them anew."""
    names = {*_RESTRICTIONS, *_LIMITS, *_LIMITS_ON_ORDERS} - scenario.options.model_fields_set
    if before.options.hot_spot_limit_c or scenario.options.hot_spot_limit_c:  # That limit is of one storm.
        names.discard("gic_limit_a")
    if "contingencies" in scenario.model_fields_set:  # An earlier "none" would drop them.
        names.discard("outages")

    def still(ids: list[str], kind: str) -> list[str]:
        return [name for name in ids if name not in getattr(scenario.out_of_service, kind)]

    options = before.options.model_dump(include=names)
    for name, kind in (("keep_closed", "branches"), ("must_run", "generators")):
        options |= {name: still(options[name], kind)} if name in names else {}
    available = Available(**{kind: still(ids, kind) for kind, ids in before.available if scenario.case == "secure"})
    kept = {"contingencies": before.contingencies, "available": available}
    kept = {name: value for name, value in kept.items() if name not in scenario.model_fields_set}
    return scenario.model_copy(update={**kept, "options": scenario.options.model_copy(update=options)})


def given_anew(scenario: Scenario) -> dict[str, object]:
    """What keeps a request from inheriting, even where it only gives a default."""
    names = {"options", "contingencies", "available"} if scenario.after else set()
    return scenario.model_dump(mode="json", include=names, exclude_unset=True)


def _steps_done(after: After, result: Result) -> tuple[list[SwitchingStep], bool]:
    """And whether the orders after the last step are done."""
    steps = result.switching or []
    count = len(steps) if after.steps_done == "all" else after.steps_done
    if count > len(steps):
        detail = f'after.steps_done is {count}, and the earlier plan has {len(steps)}. For the whole plan, give "all".'
        raise refused(detail, "after", "steps_done")
    if after.final_orders_done is None:
        return steps[:count], count == len(steps) and after.steps_done != 0
    if after.final_orders_done and count < len(steps):
        detail = f"The final orders follow step {len(steps)}. Give orders that were carried out early as readings."
        raise refused(detail, "after", "final_orders_done")
    return steps[:count], after.final_orders_done


def _done_plan(after: After, result: Result, steps: list[SwitchingStep], is_whole: bool) -> DonePlan:
    assert result.plan is not None
    units = result.plan.generators
    start = [
        GeneratorReading(id=each.id, output_mw=each.present_mw, voltage_pu=each.present_voltage_pu) for each in units
    ]
    present = {unit.id: unit for unit in start}
    # A plan that breaks a rule has no orders by step, and only its dispatch tells where it ends.
    reached: dict[str, tuple[float | None, float | None]] = {}
    reached |= {move.id: (move.to_mw, move.to_voltage_pu) for step in steps for move in step.redispatch or ()}
    reached |= {unit.id: (unit.dispatch_mw, unit.voltage_pu) for unit in units if is_whole}
    reached |= {step.id: (0.0, None) for step in steps if step.action == "stop"}
    orders = [
        GeneratorReading(
            id=name,
            output_mw=None if mw == present[name].output_mw else mw,
            voltage_pu=None if pu == present[name].voltage_pu else pu,
        )
        for name, (mw, pu) in reached.items()
    ]
    return DonePlan(
        after=after,
        start=start,
        steps=[DoneStep(action=step.action, id=step.id, from_mvar=step.from_mvar) for step in steps],
        orders=[order for order in orders if len(_known(order)) > 1],
    )


def _without_outside_changes(
    plans: list[DonePlan], readings: OperatingPoint, failed: set[tuple[str, str]]
) -> list[DonePlan]:
    """What no plan brought about is not theirs to undo: an outage, or a reading of what was given no order."""
    kept, unordered = list[DonePlan](), {unit.id: _known(unit) for unit in readings.generators}
    for plan in reversed(plans):
        ordered = {(order.id, field) for order in plan.orders for field in _known(order) if field != "id"}
        ordered |= {
            (step.id, field) for step in plan.steps if step.action == "stop" for field in ("output_mw", "voltage_pu")
        }
        unordered = {
            name: {field: value for field, value in values.items() if (name, field) not in ordered}
            for name, values in unordered.items()
        }
        start = [unit.model_copy(update=unordered.get(unit.id, {})) for unit in plan.start]
        steps = [step for step in plan.steps if (KINDS[step.action], step.id) not in failed]
        kept.insert(0, plan.model_copy(update={"start": start, "steps": steps}))
    return kept


def _still_assumed(result: Result, grid: Grid, readings: OperatingPoint) -> list[str]:
    """An operating point that was assumed or adjusted does not become the user's by being handed on."""
    assert result.plan is not None
    codes = {note.code: note.ids for note in result.warnings}
    assumed = [name for note in result.warnings if note.code == "assumed_operating_point" for name in note.ids]
    if "kept_adjusted" in codes or result.storm_check_before is None:  # Releases before 0.3.0 always adjusted it.
        assumed = [unit.id for unit in result.plan.generators]
    holds_none = {unit.id for unit in grid.generators if unit.qmin_mvar == unit.qmax_mvar}
    read = {
        unit.id
        for unit in readings.generators
        if unit.output_mw is not None and (unit.voltage_pu is not None or unit.id in holds_none)
    }
    return [name for name in dict.fromkeys(assumed) if name not in read]


def _notes(scenario: Scenario, earlier: Earlier, plan: DonePlan, is_whole: bool) -> Iterator[Note]:
    (before, result), count = earlier, len(plan.steps)
    if result.switching:
        detail = f"It starts after {count} of the earlier plan's {len(result.switching)} steps"
        detail = "It starts after the earlier plan's last step" if count == len(result.switching) else detail
    else:
        detail = "It goes on from an earlier plan that has no switching steps"
    if result.final_redispatch:
        detail += f", and takes that plan's final orders as {'' if is_whole else 'not '}carried out"
    yield Note(code="planned_again", detail=f"{detail}.")
    if "load_scale" in scenario.model_fields_set and scenario.load_scale != before.load_scale:
        detail = f"load_scale is {scenario.load_scale:g}, where the earlier plan's was {before.load_scale:g}."
        yield Note(code="load_changed", detail=detail)
    if result.verdict == "do_not_carry_out" and (count or is_whole):
        detail = "The earlier plan was not to be carried out. Check the generators against readings."
        yield Note(code="earlier_plan_unsafe", detail=detail)
    if scenario.contingencies == before.contingencies:  # Written out, a list no longer shows what its file lost.
        yield from (note for note in result.warnings if note.code in NOT_CHECKED)
    earlier_readings = set(before.operating_point.generators)
    repeated = {unit.id for unit in scenario.operating_point.generators if unit in earlier_readings}
    if ids := [order.id for order in plan.orders if order.id in repeated]:
        detail = "These generators read just as they did before their orders. If the readings are old, leave them out."
        yield Note(code="readings_repeated", ids=ids, detail=detail)
    names = (*_RESTRICTIONS, "hot_spot_limit_c")
    if dropped := [name for name in names if getattr(before.options, name) and not getattr(scenario.options, name)]:
        detail = f"This request drops the earlier one's {listed(dropped, 'and')}."
        yield Note(code="options_dropped", detail=detail)


def _known(reading: _Reading) -> dict[str, object]:
    return {field: value for field, value in reading if value is not None}


def _merged(*sources: Iterable[_Reading]) -> list[_Reading]:
    """The later go over the earlier, value by value."""
    merged: dict[str, _Reading] = {}
    for reading in (each for source in sources for each in source):
        merged[reading.id] = merged.get(reading.id, reading).model_copy(update=_known(reading))
    return list(merged.values())


def _grown(bus: BusReading, growth: float) -> BusReading:
    return bus.model_copy(update={field: growth * value for field, value in bus if isinstance(value, float)})


def _union(first: list[str], second: list[str]) -> list[str]:
    return list(dict.fromkeys([*first, *second]))
