"""Two results side by side: what differs in their inputs, and in their plans."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from app.reports import plan_fields
from app.reports.assumptions import storm_label
from app.reports.curl import Curl, json_text
from app.reports.fields import pointers_in, value_at
from app.reports.solves import Solve
from app.reports.templating import render
from app.reports.text import amperes, capitalised, figure, money, shortened
from app.store.records import Outline
from models.schema.grid import Grid
from models.schema.orders import schedules_pu
from models.schema.plurals import count, inflected
from models.schema.scenario import Scenario
from models.schema.storm_check import field_in_words

_GRID_ROWS = 40
_COMPONENTS = ("Substation", "Bus", "Line", "Transformer", "Generator", "Shunt")
_LABELS = {each.pointer: each.label for each in (*plan_fields.BASE_CASE, *plan_fields.AFTER, *plan_fields.LIMITS)}
_POINTERS = [each for each in pointers_in(Scenario, skipped=("name", "grid", "grid_id")) if each != "/done/plans"]
_NOTABLE = 0.5  # amperes or megawatts: less would not show
_NOTABLE_PU = 0.001


class Row(NamedTuple):
    label: str
    first: str
    second: str


class Step(NamedTuple):
    words: str
    place: str
    note: str  # how the other plan differs


def render_comparison(solves: Sequence[Solve], grids: Sequence[Grid], curl: Curl) -> str:
    """Of two solves, with their grids as given."""
    first, second = solves
    of_the_grid = list(_grid_differences(*grids))
    inputs = [*_request_differences(first, second), *of_the_grid[:_GRID_ROWS]]
    return render(
        "comparison.html",
        solves=solves,
        inputs=inputs,
        unlisted=len(of_the_grid[_GRID_ROWS:]),
        cautions=list(_cautions(first, second, bool(of_the_grid))),
        steps=list(enumerate(zip_longest(_steps(first, second), _steps(second, first)), 1)),
        figures=_figures(first, second),
        transformers=_largest_changes(solves, _currents_a, amperes),
        generators=_largest_changes(solves, _outputs_mw, lambda mw: f"{mw:,.1f} MW"),
        schedules=_largest_changes(solves, _schedules_pu, lambda pu: f"{pu:.3f} pu", _NOTABLE_PU),
        curl=curl,
        refresh=not (first.summary.is_final and second.summary.is_final),
    )


def _request(solve: Solve) -> dict[str, Any]:
    assert solve.origin.scenario is not None
    return solve.origin.scenario.model_dump(mode="json", exclude_none=True)


def _request_differences(first: Solve, second: Solve) -> Iterator[Row]:
    storms = [storm_label(solve.problem.storm) for solve in (first, second)]
    if storms[0] != storms[1]:
        yield Row("Storm", *storms)
    requests = _request(first), _request(second)
    for pointer in _POINTERS:
        one, other = (value_at(request, pointer) for request in requests)
        if pointer != "/storm/description" and _unordered(one) != _unordered(other):
            label = _LABELS.get(pointer) or pointer.removeprefix("/options")[1:].replace("/", ".")
            yield Row(label, _shown(one), _shown(other))


def _grid_differences(first: Grid, second: Grid) -> Iterator[Row]:
    if first.name != second.name or first.base_mva != second.base_mva:
        yield Row(
            "Grid", *(f"{g.name}, {count(len(g.buses), 'bus')}, base {g.base_mva:g} MVA" for g in (first, second))
        )
    for noun in _COMPONENTS:
        kind = inflected(2, noun.lower())
        ones, others = ({each.id: each for each in getattr(grid, kind)} for grid in (first, second))
        for name in {**ones, **others}:
            if name not in ones or name not in others:
                yield Row(f"{noun} {name}", *("there" if name in side else "not there" for side in (ones, others)))
            elif ones[name] != others[name]:
                one, other = ones[name].model_dump(mode="json"), others[name].model_dump(mode="json")
                differing = [field for field in {**one, **other} if one.get(field) != other.get(field)]
                yield from (Row(f"{noun} {name}: {f}", _shown(one.get(f)), _shown(other.get(f))) for f in differing)


def _cautions(first: Solve, second: Solve, grids_differ: bool) -> Iterator[str]:
    if bool(first.siting) != bool(second.siting):
        yield "One places blockers, which has no cost here, and the other is a plan: only their currents compare."
    elif first.summary.costs.kind != second.summary.costs.kind:
        yield "One has AC costs and the other relaxed ones, which are lower: do not compare the two."
    one, other = _request(first), _request(second)
    situation = ("storm", "load_scale", "out_of_service", "done", "operating_point", "blocked_substations")
    if grids_differ or any(one.get(part) != other.get(part) for part in situation):
        yield "They are for different storms or states of the grid, so the lower figures need not be the better choice."


def _steps(solve: Solve, other: Solve) -> Iterator[Step]:
    own, others = Outline.of(solve.result), Outline.of(other.result)
    names = solve.summary.short_names
    for site in own.blocker_substations or []:
        shared = site in [*(others.blocker_substations or []), *other.problem.blocked_substations]
        assert solve.siting is not None
        yield Step(f"Block substation {solve.siting.site(site)}", "", "" if shared else "only in this one")
    theirs = {(step.action, step.id, step.to_mvar): step.step for step in other.result.switching or []}
    done = {(step.action, step.id) for plan in other.problem.done.history for step in plan.steps}
    for step in solve.result.switching or []:
        if (there := theirs.get((step.action, step.id, step.to_mvar))) is None:
            note = "done already in the other" if (step.action, step.id) in done else "only in this plan"
        else:
            note = "" if there == step.step else f"step {there} in the other"
        yield Step(capitalised(names.order(step)), names.place(step), note)


def _figures(*solves: Solve) -> list[Row]:
    first, second = map(_figures_of, solves)
    return [Row(label, first.get(label, "–"), second.get(label, "–")) for label in first | second]


def _figures_of(solve: Solve) -> dict[str, str]:
    result, summary, costs = solve.result, solve.summary, solve.summary.costs
    figures = {}
    for label, check in (("Withstands", result.storm_check), ("Without the plan", result.storm_check_before)):
        if check is not None:
            rides = "rides through" if check.rides_through else "does not ride through"
            figures[label] = f"{field_in_words(check.withstood_v_per_km)}, and {rides}"
    if result.plan is not None:
        figures["The plan"] = capitalised(summary.actions) or "No action"
    labels = ("Excess GIC", "With no blocker") if solve.siting else ("Cost, with penalties", "Cost with no plan")
    for label, bound in zip(labels, (result.upper_bound, result.baseline_cost), strict=True):
        if bound is not None:
            figures[label] = amperes(bound) if solve.siting else f"{money(bound)}, {costs.kind}"
    if result.transformers:
        figures["Largest GIC"] = f"{amperes(summary.peak_after_a)}, from {amperes(summary.peak_before_a)}"
        figures["Transformers over their limit"] = f"{len(summary.over_after):,}, from {len(summary.over_before):,}"
    if result.worst_case:
        mw, mvar = max(each.shed_mw for each in result.worst_case), max(each.shed_mvar for each in result.worst_case)
        figures["Short in the worst fields"] = f"{figure(mw)} MW and {figure(mvar)} MVAr, {costs.kind}"
    if result.plan is not None:
        dangerous = "not checked" if result.contingencies is None else f"{len(result.contingencies):,}"
        figures["Contingencies made dangerous"] = dangerous
    return figures


def _currents_a(solve: Solve) -> dict[str, float]:
    return {unit.id: unit.effective_gic_a for unit in solve.result.transformers or []}


def _outputs_mw(solve: Solve) -> dict[str, float]:
    if (plan := solve.result.plan) is None:
        return {}
    outputs: dict[str, float | None] = dict.fromkeys(solve.summary.names.generators, 0.0)
    outputs |= {unit.id: unit.dispatch_mw for unit in plan.generators if unit.on}
    return {name: mw for name, mw in outputs.items() if mw is not None}


def _schedules_pu(solve: Solve) -> dict[str, float]:
    return {name: pu for name, pu in schedules_pu(solve.result).items() if pu is not None}


def _largest_changes(
    solves: Sequence[Solve],
    figures_of: Callable[[Solve], dict[str, float]],
    words: Callable[[float], str],
    notable: float = _NOTABLE,
) -> list[Row]:
    one, other = map(figures_of, solves)
    changes = {name: abs(one[name] - other[name]) for name in one if name in other}
    ranked = sorted((name for name in changes if changes[name] >= notable), key=lambda name: -round(changes[name], 3))
    return [Row(name, words(one[name]), words(other[name])) for name in ranked]


def _unordered(value: Any) -> object:
    return (sorted(set(map(json_text, value))) or None) if isinstance(value, list) else value


def _shown(value: Any) -> str:
    if value is None or value == []:
        return "not set" if value is None else "none"
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return ", ".join(value)
    return value if isinstance(value, str) else shortened(json_text(value).removesuffix(".0"), 400)
