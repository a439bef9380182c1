"""A procedure to print: a table of its levels, and each level's runbook at each load. And a check, in words."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from app.reports.assumptions import Origin, storm_label
from app.reports.curl import Curl
from app.reports.endings import spelt
from app.reports.fields import Field, Form
from app.reports.outlines import actions
from app.reports.redispatch import net_orders, totals
from app.reports.runbook import NOTES, Section, runbook_sections, section_lines
from app.reports.solves import Solve
from app.reports.templating import render
from app.reports.text import capitalised, heading, orders_to, plain, utc
from app.reports.triggers import trigger_meaning, trigger_words
from app.store.records import UNFINISHED, Outline, StoredProcedure
from models.bundled import find_bundled
from models.procedures.check import given_grid
from models.requests.procedure import row_title, why_unusable
from models.requests.scenario import resolve_scenario
from models.schema.grid import Grid
from models.schema.plurals import count
from models.schema.procedure import (
    PlannedProcedure,
    ProcedureCheck,
    ProcedureRow,
    ProcedureStep,
    ProcedureWithResults,
    Trigger,
    g_in_words,
    time_in_words,
)
from models.schema.storm_check import field_in_words

if TYPE_CHECKING:
    from models.storms.record import StormRecord

SolveFinder = Callable[[str], Solve]
GivenGrid = Callable[[], Grid]  # reads it as it was given, with no load scale or outage
_LOADS_A_TABLE = 4  # what fits across a sheet
_DIGEST_LENGTH = 16
_SIGNERS, _BLANKS = ("Prepared by", "Checked by", "Approved by"), ("Name", "Date", "Signature")
_HOW_TO_USE = (
    "Carry out the levels in order from the top, even if a later one is triggered first. Use the first column whose "
    "load is at or above the highest that you expect before you stand down, and stay in that column. If the load "
    "passes that column's, or the grid or its outages are not as assumed, plan again."
)
_BEFORE_SIGNING = "Before you sign, read the notes on the input, and TRIGGER and STILL AT RISK on every sheet."
_ON_THE_STEPS = {
    "carry_out": "Carry out these steps",
    "not_enough": "These steps are safe, but not enough",
    "review": "Review these steps before you act",
    None: "These steps stop short of that level",
}


class _Sheet(NamedTuple):
    """All that is printed of one solve, which may be too large to keep."""

    title: str
    lines: list[str]
    load_mw: float
    orders: str
    findings: str  # for its cell of the table
    late: str  # a warning on its trigger
    notes: list[str]  # those that are printed once, with the table
    made_at: datetime | None
    versions: list[str]


def row_words(row: ProcedureRow, sheet: _Sheet | None) -> str:
    """Only its sheet tells how large the orders are."""
    if row.status != "succeeded":
        return row.error_detail or ""
    orders = [sheet.orders] if sheet else orders_to(row.ordered_generators or [])
    steps = "; ".join(filter(None, [actions(Outline(steps=row.steps)), *orders])) or "no action"
    field = "" if row.withstood_v_per_km is None else f" Withstands {field_in_words(row.withstood_v_per_km)}."
    return f"{capitalised(steps)}.{field}{sheet.findings if sheet else ''}"


def check_fields(procedure: PlannedProcedure) -> list[Field]:
    levels = {level.name: level.name for level in procedure.levels}
    loads = {str(load): f"{load:g}" for load in procedure.load_scales}
    return [
        Field("level", "/level", "choice", "Level in force", choices=levels),
        Field("plan_load_scale", "/plan_load_scale", "number", "Its load", "Of the plans carried out.", choices=loads),
        Field("load_scale", "/load_scale", "number", "Load scale now", "Blank: the highest."),
        Field("at", "/at", "text", "Time, UTC", "Blank: now. Or such as 2022-09-27 02:20."),
    ]


def render_procedure(
    procedure: ProcedureWithResults, *, page: bool = False, records: Sequence["StormRecord"] = ()
) -> str:
    """What `plan_procedure` gave, as text or as a self-contained page. `records` are those that its storms name."""

    def find_solve(result_id: str) -> Solve:
        result, by_id = procedure.results[result_id], {record.id: record for record in records}
        resolved = resolve_scenario(result.scenario, find_bundled, by_id.get)
        notes = [note for note in result.warnings if note in (*resolved.problem.notes, *procedure.notes)]
        problem = resolved.problem.model_copy(update={"notes": notes})
        return Solve("", problem, result, Origin(resolved.scenario, procedure.made_at))

    return (procedure_page if page else procedure_text)(procedure, find_solve, partial(given_grid, procedure))


def procedure_text(procedure: PlannedProcedure, find_solve: SolveFinder, find_grid: GivenGrid) -> str:
    sheets = _sheets(procedure, find_solve)
    loads, revision = _load_labels(procedure, sheets), _revision(procedure, sheets, find_grid())
    lines = [f"STORM PROCEDURE: {procedure.name}", _HOW_TO_USE]
    for level in procedure.levels:
        lines += ["", f"Level {level.name}, on {trigger_words(level.when)}."]
        for number, row in enumerate(procedure.rows, 1):
            if row.level == level.name:
                state = spelt(row.verdict) if row.status == "succeeded" else row.status
                lines.append(f"- {loads[row.load_scale]}: {state}. {row_words(row, sheets[number])}".rstrip())
                lines += [f"  {sheets[number].late}"] * bool(sheets[number].late)
    lines += ["", "REVISION AND APPROVAL", *(f"{label}: {words}" for label, words in revision.items())]
    lines += [_BEFORE_SIGNING]
    lines += [f"{signer:12}" + "".join(f"  {blank} {'_' * 14}" for blank in _BLANKS) for signer in _SIGNERS]
    lines += section_lines([(NOTES, [f"- {note}" for note in sheets[1].notes])])
    for sheet in sheets.values():
        lines += ["", "=" * 80, sheet.title, *sheet.lines]
    return "".join(f"{plain(line)}\n" for line in lines)


def procedure_page(
    procedure: PlannedProcedure,
    find_solve: SolveFinder,
    find_grid: GivenGrid,
    curl: Curl | None = None,
    form: Form | None = None,
    answer: ProcedureCheck | None = None,
) -> str:
    """After a check, it has only the sheets of the levels on the way, and so nothing to sign."""
    loads, is_live = procedure.load_scales, procedure.status in UNFINISHED and form is None
    steps, is_whole = answer.steps if answer else [], not (form or is_live)
    wanted = {(step.level, answer.plan_load_scale) for step in steps} if answer else set()
    sheets = _sheets(procedure, find_solve, None if is_whole else wanted)
    return render(
        "procedure.html",
        procedure=procedure,
        stored_id=procedure.id if isinstance(procedure, StoredProcedure) else None,
        revision=_revision(procedure, sheets, find_grid()) if is_whole else {},
        before_signing=_BEFORE_SIGNING,
        signers=_SIGNERS,
        blanks=_BLANKS,
        how_to_use=_HOW_TO_USE,
        tables=[loads[at : at + _LOADS_A_TABLE] for at in range(0, len(loads), _LOADS_A_TABLE)],
        load_labels=_load_labels(procedure, sheets),
        cells={(row.level, row.load_scale): (number, row) for number, row in enumerate(procedure.rows, 1)},
        sheets=dict(reversed(sheets.items())) if any(step.direction == "down" for step in steps) else sheets,
        trigger_words=trigger_words,
        row_words=row_words,
        storm_label=storm_label,
        fields=check_fields(procedure),
        form=form or Form(),
        answer=answer,
        said=answer and (check_headline(answer), check_sections(answer)),
        curl=curl or Curl(),
        refresh=is_live,
    )


def _load_labels(procedure: PlannedProcedure, sheets: dict[int, _Sheet]) -> dict[float, str]:
    """An operator reads the load in MW, and not as a scale."""
    in_mw = {procedure.rows[number - 1].load_scale: f", {sheet.load_mw:,.0f} MW" for number, sheet in sheets.items()}
    return {load: f"Load × {load:g}{in_mw.get(load, '')}" for load in procedure.load_scales}


def _revision(procedure: PlannedProcedure, sheets: dict[int, _Sheet], grid: Grid) -> dict[str, str]:
    """What tells one print from another. The digest changes with any of the grid's data."""
    made_at = max((sheet.made_at for sheet in sheets.values() if sheet.made_at), default=None)
    versions = dict.fromkeys(version for sheet in sheets.values() for version in sheet.versions)
    facts = {
        "Procedure": procedure.id if isinstance(procedure, StoredProcedure) else "",
        "Grid": grid.name,
        "Grid's digest": hashlib.sha256(grid.model_dump_json(exclude={"notes"}).encode()).hexdigest()[:_DIGEST_LENGTH],
        "Made": f"{utc(made_at)} UTC" if made_at else "",
        "Made by": ", ".join(f"Stormswitch {version}" for version in versions),
    }
    return {label: words for label, words in facts.items() if words}


def _sheets(
    procedure: PlannedProcedure, find_solve: SolveFinder, only: set[tuple[str, float]] | None = None
) -> dict[int, _Sheet]:
    """By their plans' numbers."""
    loads, sheets, notes = len(procedure.load_scales), {}, []
    for index, row in enumerate(procedure.rows):
        if only is None or (row.level, row.load_scale) in only:
            solve, below = find_solve(row.result_id), procedure.rows[index % loads : index : loads]
            load_mw, orders = sum(bus.pd_mw for bus in solve.problem.grid.buses), net_orders(solve.result)
            when = procedure.levels[index // loads].when
            trigger_a = None if why_unusable(solve.result) else when.neutral_a_at_least
            meaning, late = trigger_meaning(trigger_a, solve) if trigger_a else ("", "")
            if only is None and index == 0:
                notes = [note.detail for note in solve.summary.input_notes()]
            sections = [
                (title, [line for line in body if title != NOTES or line.removeprefix("- ") not in notes])
                for title, body in _sections(when, [late, meaning], below, solve)
            ]
            sheets[index + 1] = _Sheet(
                title=f"{capitalised(row_title(row.level, row.load_scale))}, {load_mw:,.0f} MW",
                lines=[f"Result {solve.id}."] * bool(solve.id) + section_lines(sections),
                load_mw=load_mw,
                orders=f"give orders to {totals(orders)}" if orders else "",
                findings="".join(f" {finding}" for finding in _findings(solve)),
                late=late,
                notes=notes,
                made_at=solve.origin.made_at,
                versions=[each.version for each in solve.result.versions or [] if each.name == "stormswitch"],
            )
    return sheets


def _findings(solve: Solve) -> Iterator[str]:
    """What a signer weighs, since a plan may open a line for a small fall in GIC alone."""
    result, summary = solve.result, solve.summary
    if result.storm_check and (worst := result.storm_check.worst_contingency) and worst.shortfall_mvar != 0:
        yield f"Does not ride through some contingencies, such as {worst.id}."
    if summary.over_after:
        yield f"Leaves {count(len(summary.over_after), 'transformer')} over the GIC limit."
    if summary.actions and (before := result.storm_check_before):
        fares = "still rides through" if before.rides_through else "does not ride through"
        yield f"Without these steps the grid {fares}, and withstands {field_in_words(before.withstood_v_per_km)}."
        yield summary.excess()


def _sections(when: Trigger, on_the_trigger: list[str], below: list[ProcedureRow], solve: Solve) -> Iterator[Section]:
    lower = f"level {below[-1].level}" if below else "the base case"
    first = f" Finish {lower} at this load first." if below else ""
    trigger = [
        f"Go to this level on {trigger_words(when)}.",
        *filter(None, on_the_trigger),
        f'This level starts from {lower}, which is what "without the plan" means on this sheet.{first}',
        *(f"It rests on level {row.level}, which is to be reviewed." for row in below if row.verdict == "review"),
    ]
    yield "TRIGGER", [f"- {line}" for line in trigger]
    if why := why_unusable(solve.result):
        reasons = (f"- {reason}" for reason in solve.reasons() if solve.result.plan or reason != "The solve failed.")
        yield "NO STEPS", [f"- Its plan {why}. If this level is called for, plan for the storm then.", *reasons]
        return
    standing_down = [
        "To abort, go straight to the R step that was named. The conditions that follow are only for standing down.",
        f"Stand down to {lower} once every level above is stood down, and no trigger of this one is met.",
        "Do not stand down because data is old or missing, nor in a lull while a warning is in force.",
    ]
    if before := solve.result.storm_check_before:
        standing_down.append(
            f"Do not stand down while the monitors imply more than {field_in_words(before.withstood_v_per_km)}, or "
            "would reach a trigger without these steps. `stormswitch check` works out both from their readings."
        )
    yield from runbook_sections(solve.problem, solve.result, solve.origin, standing_down)


def check_headline(answer: ProcedureCheck) -> str:
    level, in_force = answer.level, answer.level_in_force
    if level == in_force:
        unknown = "No all-clear: input is stale or missing" if answer.gaps else "No level is called for"
        words = f"Stay at level {level}" if level else unknown
    elif level is None or any(step.direction == "down" for step in answer.steps):
        words = f"Stand down from level {in_force} to {f'level {level}' if level else 'the base case'}"
    else:
        words = f"Level {level} is called for"
    if answer.verdict is None and level != in_force:
        return f"{words}, but a plan on the way cannot be used"
    return words + {"not_enough": ", and more is needed", "review": ", after a review"}.get(answer.verdict or "", "")


def check_sections(answer: ProcedureCheck) -> dict[str, list[str]]:
    """The first has no title."""
    scale = (
        "is not known"
        if answer.g_scale is None
        else f"is {'at least ' * bool(answer.g_scale)}{g_in_words(answer.g_scale)}"
    )
    until = f", until {time_in_words(answer.valid_until)}" if answer.valid_until else ""
    sections = {"": [f"At {time_in_words(answer.at)} the storm {scale}{until}.", *answer.reasons]}
    if answer.steps:
        title = f"{_ON_THE_STEPS[answer.verdict]}: each level's sheet has the orders, and when to abort"
        sections[title] = list(map(_step_words, answer.steps))
    if answer.expected:
        sections["Expected: this triggers nothing yet"] = [each.detail for each in answer.expected]
    return sections


def check_lines(answer: ProcedureCheck) -> Iterator[str]:
    for title, lines in check_sections(answer).items():
        yield from ["", heading(title)] if title else [check_headline(answer)]
        yield from (f"- {line}" for line in lines)


def _step_words(step: ProcedureStep) -> str:
    setting = "" if step.to_mvar is None else f" to {step.to_mvar:g} MVAr"
    action = [f"{spelt(step.action)} {step.id}{setting}"] * (step.id is not None)
    return f"Level {step.level}, step {step.number}: {', then '.join([*orders_to(step.redispatch), *action])}."
