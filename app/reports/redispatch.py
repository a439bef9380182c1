"""Orders to generators, plant by plant, and the dispatch as a table."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

from app.reports.names import Names
from app.reports.text import columns, figure, joined
from models.network.costs import ramping_range
from models.schema.orders import ordered_generators, schedules_pu
from models.schema.plurals import count
from models.schema.problem import Problem
from models.schema.result import PlannedGenerator, Result, SwitchingStep
from models.schema.security import Redispatch, RestoringStep
from models.security.tolerances import NOTABLE_MW, ROUNDING_MW


def orders_before(step: SwitchingStep | RestoringStep) -> list[Redispatch]:
    """The schedule with which a generator starts is a part of that step, and no order before it."""
    return [move for move in step.redispatch or [] if (step.action, step.id) != ("start", move.id)]


def totals(moves: Sequence[Redispatch]) -> str:
    up = sum(max(_change_mw(move), 0) for move in moves)
    down = sum(max(-_change_mw(move), 0) for move in moves)
    amounts = [f"{mw:,.1f} MW {way}" for mw, way in ((up, "up"), (down, "down")) if mw >= ROUNDING_MW]
    amounts = amounts or ["no change in MW"]
    if schedules := sum(bool(_schedule_order(move)) for move in moves):
        amounts.append(count(schedules, "voltage schedule"))
    return f"{count(len(moves), 'generator')} ({', '.join(amounts)})"


def net_orders(result: Result) -> list[Redispatch]:
    """One for each generator that gets any, from the base case to the plan."""
    ordered = set(ordered_generators(result))
    return [
        Redispatch(
            id=unit.id,
            from_mw=unit.present_mw,
            to_mw=unit.dispatch_mw,
            from_voltage_pu=unit.present_voltage_pu,
            to_voltage_pu=unit.voltage_pu,
        )
        for unit in (result.plan.generators if result.plan else [])
        if unit.id in ordered and unit.present_mw is not None and unit.dispatch_mw is not None
    ]


def by_plant(moves: Sequence[Redispatch], names: Names) -> list[str]:
    """A sentence for each plant, which is a substation. Units that get the same order share it."""
    plants: dict[str, list[Redispatch]] = defaultdict(list)
    for move in moves:
        plants[names.substation_of(names.generators[move.id].bus)].append(move)
    sentences = []
    for place, plant in _in_balance(plants):
        units: dict[tuple[str, str], list[str]] = defaultdict(list)
        for order_of in (_output_order, _schedule_order):
            for move in plant:
                if order := order_of(move):
                    units[order].append(move.id)
        orders = [f"{what} {joined(ids)}{' each' * (len(ids) > 1)} {how}" for (what, how), ids in units.items()]
        if orders:
            sentences.append(f"At {place}, {'; '.join(orders)}.")
    if sentences and abs(net_mw := _change_mw(*moves)) >= NOTABLE_MW:
        way = "takes off" if net_mw > 0 else "makes up"
        sentences[-1] += f" Automatic generation control {way} the net {abs(net_mw):,.1f} MW."
    return sentences


def _output_order(move: Redispatch) -> tuple[str, str] | None:
    if abs(_change_mw(move)) < ROUNDING_MW:
        return None
    verb = "raise" if _change_mw(move) > 0 else "lower"
    return f"{verb} the output of", f"from {figure(move.from_mw, 1)} to {figure(move.to_mw, 1)} MW"


def _schedule_order(move: Redispatch) -> tuple[str, str] | None:
    """It gets a fourth decimal if it would otherwise not show."""
    before, after = move.from_voltage_pu, move.to_voltage_pu
    if before is None or after is None or round(before, 4) == round(after, 4):
        return None
    decimals = 4 if figure(before, 3) == figure(after, 3) else 3
    verb = "raise" if after > before else "lower"
    return f"{verb} the voltage schedule of", f"from {before:.{decimals}f} to {after:.{decimals}f} pu"


def _in_balance(plants: dict[str, list[Redispatch]]) -> Iterator[tuple[str, list[Redispatch]]]:
    """Largest first, with rises and falls mixed so that their running sum stays near zero. Voltage alone is last."""
    change_mw = {place: _change_mw(*moves) for place, moves in plants.items()}
    ranked = sorted(plants, key=lambda place: -abs(change_mw[place]))
    rises = deque(place for place in ranked if change_mw[place] >= ROUNDING_MW)
    falls = deque(place for place in ranked if change_mw[place] <= -ROUNDING_MW)
    net_mw = 0.0
    while rises or falls:
        place = (rises if rises and (net_mw <= 0 or not falls) else falls).popleft()
        net_mw += change_mw[place]
        yield place, plants[place]
    yield from ((place, plants[place]) for place in ranked if abs(change_mw[place]) < ROUNDING_MW)


def most_moved_first(result: Result) -> list[PlannedGenerator]:
    """Then the others that get an order, and then the largest."""
    ordered = set(ordered_generators(result))

    def rank(unit: PlannedGenerator) -> tuple[float, bool, float]:
        planned_mw = unit.dispatch_mw if unit.on else 0
        moved_mw = 0 if planned_mw is None or unit.present_mw is None else abs(planned_mw - unit.present_mw)
        return -round(moved_mw), unit.id not in ordered, -unit.setpoint_mw

    return sorted(result.plan.generators if result.plan else [], key=rank)


def dispatch_table(problem: Problem, result: Result, names: Names, most: int | None = None) -> list[str]:
    ranges, schedules = ramping_ranges(problem, result), schedules_pu(result)
    rows = [
        [
            *(unit.id, figure(unit.present_mw, 1), figure(unit.dispatch_mw, 1) if unit.on else "stopped"),
            *(figure(unit.present_voltage_pu, 3), figure(schedules.get(unit.id), 3)),
            *(ranges.get(unit.id, ""), names.generator_place(unit.id)),
        ]
        for unit in most_moved_first(result)[:most]
    ]
    return columns(["Generator", "Base MW>", "Plan MW>", "Base pu>", "Plan pu>", "Ramping range, MW>", "Where"], rows)


def ramping_ranges(problem: Problem, result: Result) -> dict[str, str]:
    """Where the cost lets each running generator go once the field is known, in MW. A secure plan has nobody act."""
    if result.plan is None or (problem.case == "secure" and result.storm_check):
        return {}
    units, fraction = {unit.id: unit for unit in problem.grid.generators}, problem.options.ramp_fraction
    ranges = {
        unit.id: ramping_range(unit.setpoint_mw, units[unit.id].pmin_mw, units[unit.id].pmax_mw, fraction)
        for unit in result.plan.generators
        if unit.on
    }
    return {name: " to ".join(dict.fromkeys(figure(float(mw), 1) for mw in ends)) for name, ends in ranges.items()}


def _change_mw(*moves: Redispatch) -> float:
    return sum(move.to_mw - move.from_mw for move in moves)
