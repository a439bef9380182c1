"""Where each mark of the report's charts goes. The templates draw them."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.reports import axes
from app.reports.axes import Axis, Point
from app.reports.summary import Summary
from models.schema.blockers import BlockerSet
from models.schema.problem import Problem
from models.schema.result import Result, TransformerExposure, Vertex
from models.security.tolerances import LEAST_VOLTAGE_PU

_X_PX, _Y_PX = (86, 440), (222, 14)
_COMPASS = {-90.0: "W 270°", -45.0: "315°", 0.0: "N 0°", 45.0: "45°", 90.0: "E 90°"}
_MERGED_DEG = 12  # worst vertices this close share one label
_MERGED_PX = 40  # unless one is this far above the other
_SMOOTH_DEG = 10  # a solid line between vertices further apart would claim costs that nobody evaluated
_BARS, _LEAST_OTHERS = 16, 3


@dataclass(frozen=True)
class DirectionChart:
    x: Axis
    y: Axis
    evaluated: list[Point]
    complete: bool
    worst: list[Point]
    labels: list[tuple[float, float, float]]  # x, y and probability


@dataclass(frozen=True)
class BoundsChart:
    x: Axis
    y: Axis
    upper: list[Point]
    lower: list[Point]


@dataclass(frozen=True)
class TransformerChart:
    x: Axis  # in per cent of a bar's cell
    groups: dict[str, list[TransformerExposure]]  # by their headings


@dataclass(frozen=True)
class StormChart:
    x: Axis
    y: Axis
    after: list[Point]
    before: list[Point]
    limit_pu: float
    limit_bus: str | None  # whose it is, where the buses' limits differ


def storm_chart(problem: Problem, result: Result, summary: Summary) -> StormChart | None:
    """The lowest voltage against the field, with the plan and without it. None with no curve."""
    check, before = result.storm_check, result.storm_check_before if summary.actions else None
    curves = [each.curve if each else [] for each in (check, before)]
    if check is None or not (points := [*curves[0], *curves[1]]):
        return None
    limits = {bus.id: max(bus.vmin_pu, LEAST_VOLTAGE_PU) for bus in problem.grid.buses}
    limit_pu = limits.get(check.bus or "", min(limits.values()))
    x = axes.covering([0, 1.05 * problem.storm.peak_v_per_km, *(p.v_per_km for p in points)], *_X_PX, axes.figure)
    y = axes.covering([limit_pu - 0.01, *(p.min_voltage_pu for p in points)], *_Y_PX, axes.figure)
    after, without = ([(x(p.v_per_km), y(p.min_voltage_pu)) for p in curve] for curve in curves)
    whose = check.bus if len(set(limits.values())) > 1 and check.bus in limits else None
    return StormChart(x, y, after, without, limit_pu, whose)


def direction_chart(result: Result, vertex_step_deg: float) -> DirectionChart | None:
    """None if no more than one field was evaluated."""
    # With an rms, a worst field may be weaker than the peak, and so lie under the curve. A zero field has no bearing.
    worst = sorted((v for v in result.worst_case or [] if v.strength_v_per_km), key=_east_of_north_deg)
    costs = {_east_of_north_deg(vertex): vertex.recourse_cost for vertex in result.cost_by_direction or worst}
    if len(costs) < 2:
        return None
    highest = max([*costs.values(), *(vertex.recourse_cost for vertex in worst)])
    x, y = Axis(-90, 90, *_X_PX, _COMPASS), axes.covering([0, 1.1 * highest], *_Y_PX, axes.dollars)
    marks = [(x(_east_of_north_deg(vertex)), y(vertex.recourse_cost)) for vertex in worst]
    labels: list[tuple[float, float, float]] = []
    for (across, down), vertex in zip(marks, worst, strict=True):
        if labels and across - labels[-1][0] < x(_MERGED_DEG) - x(0) and abs(down - labels[-1][1]) < _MERGED_PX:
            near = labels.pop()
            labels.append(((near[0] + across) / 2, min(near[1], down), near[2] + vertex.probability))
        else:
            labels.append((max(across, _X_PX[0] + 12), down, vertex.probability))
    evaluated = [(x(angle), y(cost)) for angle, cost in sorted(costs.items())]
    complete = len(costs) > round(180 / min(vertex_step_deg, _SMOOTH_DEG))
    return DirectionChart(x, y, evaluated, complete, marks, labels)


def bounds_chart(result: Result) -> BoundsChart | None:
    """None until there is a bound."""
    history = [(entry.elapsed_s, entry.upper_bound, entry.lower_bound) for entry in result.iterations]
    end_s = max([result.solve_time_s or 0, *(entry[0] for entry in history)])
    history.append((end_s, result.upper_bound, result.lower_bound))
    upper = [(at_s, bound) for at_s, bound, _ in history if bound is not None]
    lower = [(at_s, bound) for at_s, _, bound in history if bound is not None]
    if not upper and not lower:
        return None
    x = axes.covering([0, end_s], *_X_PX, axes.figure)
    y = axes.covering((bound for _, bound in upper + lower), *_Y_PX, axes.dollars)

    def stairs(series: list[Point]) -> list[Point]:
        ends_s = [*(at_s for at_s, _ in series[1:]), end_s]
        return [
            (x(s), y(bound)) for (at_s, bound), until_s in zip(series, ends_s, strict=False) for s in (at_s, until_s)
        ]

    return BoundsChart(x, y, stairs(upper), stairs(lower))


def excess_chart(entries: Sequence[BlockerSet]) -> BoundsChart | None:
    """The excess GIC against the count of blockers. None with no count but zero."""
    if len(entries) < 2:
        return None
    most = entries[-1].count
    x = Axis(0, most, *_X_PX, {tick: str(tick) for tick in range(0, most + 1, int(axes.round_up(max(most / 10, 1))))})
    y = axes.covering([0, entries[0].excess_a], *_Y_PX, lambda value, step: f"{axes.figure(value, step)} A")
    upper = [(x(entry.count), y(entry.excess_a)) for entry in entries]
    return BoundsChart(x, y, upper, [(x(entry.count), y(entry.lower_bound_a)) for entry in entries])


def transformer_chart(result: Result, summary: Summary) -> TransformerChart | None:
    """It has every transformer that is over its limit, with the plan or without it, and the worst either way."""
    if not result.transformers:
        return None
    by_after = sorted(result.transformers, key=lambda unit: -round(unit.effective_gic_a, 3))
    by_before = sorted(by_after, key=lambda unit: -round(unit.effective_gic_before_a, 3))
    relieved = summary.over_before - summary.over_after
    over, within = [u for u in by_after if u.over_limit], [u for u in by_before if u.id in relieved]
    rest = [unit for unit in by_after if not unit.over_limit and unit.id not in relieved]
    rest.sort(key=lambda unit: -round(max(unit.effective_gic_a, unit.effective_gic_before_a), 3))
    groups = {
        "Over the limit": over,
        "Brought within the limit": within,
        "Within the limit, most GIC first": rest[: max(_LEAST_OTHERS, _BARS - len(over) - len(within))],
    }
    largest_a = max(summary.peak_before_a, summary.peak_after_a)
    # A limit far above every current would flatten the bars, so it is left off the chart.
    limits_a = [summary.limit_a[unit.id] for units in groups.values() for unit in units]
    full_a = max(1.0, largest_a, *(limit_a for limit_a in limits_a if limit_a <= max(100, 3 * largest_a)))
    return TransformerChart(Axis(0, full_a, 0, 100, {}), groups)


def _east_of_north_deg(vertex: Vertex) -> float:
    return round(vertex.bearing_deg - 360 if vertex.bearing_deg > 180 else vertex.bearing_deg, 6)
