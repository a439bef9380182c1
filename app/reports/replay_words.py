"""A replay in words, for its page and the command line."""

from collections.abc import Iterator

from app.reports.assumptions import field_variation
from app.reports.text import IDS_IN_A_LIST, joined, some, utc
from models.gic.replays import Replayer
from models.schema.grid import Grid
from models.schema.plurals import count
from models.schema.record import RecordSummary
from models.schema.replay import Replay, ReplayedTransformer
from models.schema.thermal import model_words

_NOTABLE_K = 1


def record_words(record: RecordSummary) -> str:
    steps = count(record.samples, "sample") + (f" {record.step_s:g} s apart" if record.samples > 1 else "")
    where = "the same everywhere" if record.map_points is None else f"a map of {record.map_points:,} points"
    return (
        f"The record is {record.title}: {steps}, from {utc(record.start)} UTC. Its field is {where}, "
        f"and peaks at {record.peak_v_per_km:.4g} V/km, at {utc(record.peak_time)}."
    )


def headline(replayer: Replayer, replay: Replay) -> str:
    over = sum(unit.over_limit for unit in replay.transformers)
    units = f"{count(over, 'transformer') if over else 'no transformer'} {'exceed' if over > 1 else 'exceeds'}"
    return f"{f'With the plan, {units}' if replayer.has_plan else units.capitalize()} {replay.hot_spot_limit_c:g} °C"


def hottest_first(replay: Replay) -> list[ReplayedTransformer]:
    """Those still over the limit, then those that are hottest with the plan or without it."""

    def concern(unit: ReplayedTransformer) -> tuple[bool, float]:
        hottest_c = max(unit.hot_spot_c, unit.hot_spot_before_c)
        return unit.over_limit, round(unit.hot_spot_c if unit.over_limit else hottest_c, 3)

    return sorted(replay.transformers, key=concern, reverse=True)


def findings(replayer: Replayer, replay: Replay) -> Iterator[str]:
    units, limit_c = replay.transformers, replay.hot_spot_limit_c
    if not units:
        return
    if replayer.request.transformers:
        yield f"That is of the {count(len(units), 'transformer')} asked for."
    hottest = max(units, key=lambda unit: round(unit.hot_spot_c, 3))
    when = f" at {utc(hottest.hottest_time)} UTC" if hottest.hottest_time and replay.record.samples > 1 else ""
    over = (
        f", and is over the limit for {hottest.minutes_over_limit:,.1f} minutes" if hottest.minutes_over_limit else ""
    )
    yield f"The hottest, {hottest.id}, reaches {hottest.hot_spot_c:,.0f} °C{when}{over}."
    if hottest.over_limit_time and when:
        back = hottest.back_under_time
        ending = f"is back under at {utc(back)}" if back else "is still over it at the record's end"
        yield f"It passes the limit at {utc(hottest.over_limit_time)}, and {ending}."
    if not hottest.over_limit:  # The record may be far weaker than the storm that a plan was made for.
        yield f"That is for this record at a peak of {replay.peak_v_per_km:.3g} V/km, and for no stronger storm."
    if replayer.has_plan:
        first = max(units, key=lambda unit: round(unit.hot_spot_before_c, 3))
        over_before = sum(unit.hot_spot_before_c > limit_c for unit in units)
        yield (
            f"Without the plan, {count(over_before, 'transformer') if over_before else 'none'} would exceed the limit, "
            f"and {first.id} would reach {first.hot_spot_before_c:,.0f} °C."
        )
        if raised := [u.id for u in units if u.over_limit and u.hot_spot_c > u.hot_spot_before_c + _NOTABLE_K]:
            yield f"Of those over the limit, the plan itself heats {joined(some('transformer', raised))} further."


def assumptions(replayer: Replayer, replay: Replay) -> Iterator[str]:
    asked = replayer.request
    yield record_words(replay.record)
    if asked.peak_v_per_km not in (None, replay.record.peak_v_per_km):
        yield f"It is scaled here to a peak of {replay.peak_v_per_km:.4g} V/km."
    yield f"Hot spots follow {model_words(asked.thermal_model)}, with the oil at {replay.oil_c:g} °C."
    yield from _grid_words(replayer.grid)
    for verb, noun, ids in (
        ("closes", "branch", replayer.returned.branches),
        ("starts", "generator", replayer.returned.generators),
        ("opens", "branch", asked.open_branches),
        ("blocks", "substation", asked.blocked_substations),
    ):
        if ids:
            (named,) = some(noun, list(dict.fromkeys(ids)), IDS_IN_A_LIST)
            yield f"The plan {verb} {named}, before the record begins."
    if not replayer.has_plan:
        yield "No plan is in place."


def _grid_words(grid: Grid) -> Iterator[str]:
    """A result's grid has its outages, earlier steps and blockers in it, and the figures hold only with them."""
    yield from field_variation(grid, None)
    for named in some("branch", [b.id for b in grid.branches if not b.in_service], IDS_IN_A_LIST):
        yield f"Out of service or opened already: {named}."
    for named in some(
        "substation", [each.id for each in grid.substations if each.grounding_ohm is None], IDS_IN_A_LIST
    ):
        yield f"Unearthed or blocked already: {named}."
