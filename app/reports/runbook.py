"""A plan as numbered plain text, for the operator on shift. Each instruction is one line, whatever a name holds."""

import re
from collections.abc import Iterable, Iterator, Sequence

from app.reports.assumptions import Origin, assumptions
from app.reports.blockers import render_markdown
from app.reports.instructions import Instructions
from app.reports.summary import Summary
from app.reports.text import columns, figure, heading, plain
from models.schema.problem import Problem
from models.schema.result import Result

Section = tuple[str, list[str]]
NOTES = "NOTES ON THE INPUT"
_CUT_SHORT = "For the rest of a list, `stormswitch assess --case` saves a power flow with every bus and branch."
_DANGERS_READ_OUT, _OTHERS_READ_OUT, _RULED_OUT_READ_OUT = 25, 3, 3
# The head has summed these up, and nothing is to be done about them before switching.
_OF_THE_STORM = ("load_shed", "surplus", "ac_load_shed", "ac_shed_at_peak", "transformers_over_limit")
_NO_RISK = "These checks found nothing, up to this level's storm. A stronger one is not covered."
_OVER_THE_LIMIT = (
    "Monitor the GIC and the temperatures of each transformer below, and follow its owner's limits.",
    "Do not take one out unchecked, as its GIC and its load go elsewhere. First plan again with it out of service.",
    "The currents are effective GIC per phase at the storm's peak, which is not what a monitor in the neutral reads.",
)
_CAUTIONS = {
    "do_not_carry_out": ", FOR STUDY ONLY",
    "storm_not_checked": ", FOR STUDY ONLY",
    "no_action": ", NOT NEEDED",
}


def render_runbook(result_id: str | None, problem: Problem, result: Result, *, origin: Origin | None = None) -> str:
    origin = origin or Origin()
    if problem.case == "blockers":
        return render_markdown(result_id, problem, result, origin)
    identity = " ".join(filter(None, [origin.made(), result_id and f"Result {result_id}."]))
    head = filter(None, [f"STORM RUNBOOK: {problem.name or problem.grid.name}", identity])
    lines = [*head, *section_lines(runbook_sections(problem, result, origin))]
    return "".join(f"{plain(line)}\n" for line in lines)


def section_lines(sections: Iterable[Section]) -> list[str]:
    return [line for title, body in sections if body for line in ("", title, *body)]


def runbook_sections(
    problem: Problem, result: Result, origin: Origin, standing_down: Sequence[str] = ()
) -> Iterator[Section]:
    """For a procedure's level, `standing_down` says when to go back to the level below."""
    summary = Summary(problem, result)
    reasons, notes = summary.reasons(), [note.detail for note in summary.input_notes()]
    reasons += [_CUT_SHORT] * any(re.search(r" and [\d,]+ more\b", each) for each in reasons if each not in notes)
    effects = [summary.decision(), summary.protection(), summary.excess() if standing_down and summary.actions else ""]
    yield heading(summary.headline()), [*_listed(reasons), *filter(None, effects)]
    yield "WHAT MORE IT WOULD TAKE", _listed(summary.what_more())
    yield "STILL AT RISK", _listed(summary.risks() or [_NO_RISK] * bool(standing_down))
    assumed = [("WHAT WAS ASSUMED", _listed(assumptions(problem, origin)))]
    yield from () if standing_down else assumed  # A level's steps must be on its first page.
    if result.plan is None or not summary.is_final:
        return
    if result.switching is None:
        yield "NO STEPS", ["The order of its steps has not been worked out, so there is nothing to read out."]
    else:
        yield from _instructions(problem, result, summary, standing_down)
    yield from assumed if standing_down else ()
    yield NOTES, _listed(notes)
    yield "COST", list(filter(None, [summary.costs.expected(), " ".join(summary.costs.standing())]))


def _instructions(
    problem: Problem, result: Result, summary: Summary, standing_down: Sequence[str]
) -> Iterator[Section]:
    instructions = Instructions(problem, result, summary, is_level=bool(standing_down))
    caution = _CAUTIONS.get(summary.verdict or "", "") if summary.actions else ""
    unchecked = "" if instructions.is_checked else ", NOT CHECKED"
    said = [*summary.reasons(), *summary.risks()]
    notes = [note for note in summary.warnings() if note.detail not in said]
    now = [note.detail for note in notes if note.code not in _OF_THE_STORM]
    later = [note.detail for note in notes if note.code in _OF_THE_STORM]
    outages, most = summary.outages, _DANGERS_READ_OUT if summary.outages.dangerous else _OTHERS_READ_OUT
    yield "BEFORE YOU START", [*instructions.start, *_listed(now)]
    yield f"STEPS{caution}{unchecked}", instructions.steps
    storm = "IN THE STORM", [*_listed(later), *_transformers_to_watch(result, summary)]
    if standing_down:  # next to the steps, whose aborts lead to it
        yield from [("STANDING DOWN, OR AN ABORT", [*standing_down, *instructions.restoration]), storm]
    else:
        yield from [storm, ("RESTORATION, AFTER THE STORM OR AN ABORT", instructions.restoration)]
    yield "CONTINGENCIES TO WATCH", [outages.coverage(), *_listed(outages.to_watch(most))]
    yield "RULED OUT", _listed(outages.ruled_out()[:_RULED_OUT_READ_OUT])


def _transformers_to_watch(result: Result, summary: Summary) -> list[str]:
    """Every one that the plan leaves over its limit, or that may overheat under it. The largest current comes first."""
    over = [unit for unit in result.transformers or [] if unit.over_limit or summary.may_overheat(unit)]
    names = summary.names
    rows = [
        [
            *(unit.id, figure(unit.effective_gic_a, 1), figure(summary.limit_a[unit.id], 1)),
            *(figure(unit.effective_gic_before_a, 1), names.substation_of_branch(unit.id)),
        ]
        for unit in sorted(over, key=lambda unit: -round(unit.effective_gic_a, 3))
    ]
    header = ["Transformer", "GIC, A>", "Limit, A>", "Without the plan, A>", "At"]
    return [*_listed(_OVER_THE_LIMIT), *columns(header, rows)] if over else []


def _listed(items: Iterable[str]) -> list[str]:
    return [f"- {item}" for item in items]
