"""A request and its plan in a few words each, for a row of the list."""

from collections.abc import Iterator
from itertools import groupby

from app.reports.assumptions import storm_label
from app.reports.storm_words import NEVER_LOOKED
from app.reports.text import IDS_IN_A_SENTENCE, capitalised, joined, orders_to, some
from app.store.records import Outline
from models.schema.plurals import count
from models.schema.scenario import Scenario
from models.schema.storm import Storm
from models.schema.storm_check import field_in_words

_NOUNS = {"close": "branch", "start": "generator", "set_shunt": "shunt", "open": "branch", "stop": "generator"}


def actions(outline: Outline) -> str:
    """All that must be done: by name and in order if the steps are few. A stop's output is never left out."""
    steps, words = outline.steps or [], []
    if len(steps) <= IDS_IN_A_SENTENCE:
        for action, run in groupby(steps, lambda step: step[0]):
            ids = [name for _, name in run]
            words.append(f"set {some('shunt', ids)[0]}" if action == "set_shunt" else f"{action} {joined(ids)}")
    else:
        for action, noun in _NOUNS.items():
            ids = [name for each, name in steps if each == action]
            words += [f"{action.removesuffix('_shunt')} {named}" for named in some(noun, ids, 3)]
    if outline.stopped_mw:
        words[-1] += f" ({outline.stopped_mw:,.0f} MW stopped)"
    words += orders_to(outline.ordered_generators or [])
    if round(outline.absorbed_mvar):
        words.append(f"absorb {outline.absorbed_mvar:,.0f} MVAr")
    if round(outline.shed_mw):
        words.append(f"shed {outline.shed_mw:,.0f} MW of load")
    return "; ".join(words)


def plan_words(outline: Outline) -> str:
    if (sites := outline.blocker_substations) is not None:
        return f"Block {joined(some('substation', sites)) or 'nothing'}"
    if outline.steps is None:
        return ""
    # An outline from before 0.3.0 does not tell of orders.
    unknown = ["see its runbook for any orders or load to shed"] * (outline.ordered_generators is None)
    return capitalised("; ".join(filter(None, [actions(outline), *unknown]))) or "No action"


def storm_outlook(outline: Outline) -> str:
    """What the grid withstands. Empty with no storm check."""
    after, before = outline.withstood_v_per_km, outline.withstood_before_v_per_km
    if after is None:
        return ""
    without = f" ({field_in_words(before)} without the plan)" if before is not None and actions(outline) else ""
    words = (
        f"{'Rides' if outline.rides_through else 'Does not ride'} through: withstands {field_in_words(after)}{without}"
    )
    over = outline.over_limit_count
    return f"{words}, and leaves {count(over, 'transformer')} over the GIC limit." if over else f"{words}."


def gravest_risk(outline: Outline, verdict: str | None) -> str:
    """Of a solve that has ended."""
    if outline.steps is None or outline.withstood_v_per_km is not None:
        return outline.gravest_risk or ""
    return f"{'Its verdict' if verdict else 'Its checks'} {NEVER_LOOKED}: solve it again."


def short_storm(storm: Storm) -> str:
    """Of one that is in V/km."""
    figures = {"": storm.peak_v_per_km, "rms ": storm.rms_v_per_km}
    strength = ", ".join(f"{words}{value:.3g} V/km" for words, value in figures.items() if value is not None)
    return f"{strength}: {storm.description}" if storm.description else storm_label(storm.resolved())


def base_case_words(scenario: Scenario) -> Iterator[str]:
    """How it differs from the grid as given."""
    if scenario.after is not None:
        yield f"after {count(sum(len(plan.steps) for plan in scenario.done.plans), 'earlier step')}"
    elif any(readings for _, readings in scenario.operating_point):
        yield "with readings"
    for words, named in (("out", scenario.out_of_service), ("done", scenario.done)):
        if listed := [*some("branch", named.branches), *some("generator", named.generators)]:
            yield f"{' and '.join(listed)} {words}"
    yield from (f"blockers at {sites}" for sites in some("substation", scenario.blocked_substations))
    if scenario.done.plans:
        yield f"after {count(len(scenario.done.plans), 'earlier plan')}"
    if scenario.load_scale != 1:
        yield f"load × {scenario.load_scale:g}"
