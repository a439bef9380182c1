"""A plan as a script for PSS/E or PowerWorld, to run on the RAW file that its grid was read from."""

import textwrap
from collections.abc import Iterator

from models.formats.change_scripts.changes import Change, Changes
from models.formats.change_scripts.programs import PROGRAMS, Program, ProgramName
from models.formats.psse.keys import is_from_raw_file
from models.requests.scenario import base_case_grid
from models.schema.grid import Grid
from models.schema.result import Result
from models.schema.scenario import Scenario

__all__ = ["PROGRAMS", "ProgramName", "why_no_script", "write_script"]

_WIDTH = 110
_VERDICTS = {
    "carry_out": "The verdict is to carry out this plan.",
    "no_action": "The verdict is that no action is needed.",
    "not_enough": "NOT ENOUGH: the steps are safe, but the grid does not ride through the storm with this plan.",
    "review": "REVIEW THIS PLAN before you act on it.",
    "do_not_carry_out": "DO NOT CARRY OUT THIS PLAN.",
    None: "THIS PLAN HAS NO VERDICT: it is not final, or was not judged by the security rules. Do not act on it.",
}


def why_no_script(grid: Grid, result: Result) -> str | None:
    """A sentence, if there can be none."""
    if not is_from_raw_file(grid):
        return (
            "A change script names equipment as a RAW file does, and this grid did not come from one. "
            "Export the plan as a MATPOWER case instead."
        )
    return None if result.plan else f"There is no plan to export: the result's status is {result.status}."


def write_script(name: ProgramName, given: Grid, scenario: Scenario, result: Result) -> str:
    """`given` is the grid as it was read. Users' text is only in comments, but for a quoted circuit or id."""
    assert result.plan is not None
    program = PROGRAMS[name]
    parts = [part for part in Changes(given, base_case_grid(given, scenario), result, result.plan).parts() if part[1]]
    title = f"Plan: {scenario.name or 'unnamed'}. Grid: {given.name}."
    by_hand = [change.words for _, changes in parts for change in changes if change.key is None]
    lines = [line for text in _preface(program, title, result, by_hand) for line in _comment(program, text)]
    lines += ["", program.opening]
    for heading, changes in parts:
        lines += ["", *_comment(program, f"--- {heading} ---")]
        lines += [line for change in changes for line in _written(program, change)]
    return "\n".join([*lines, program.closing]).rstrip() + "\n"


def _preface(program: Program, title: str, result: Result, by_hand: list[str]) -> Iterator[str]:
    """The first two lines are ours alone, as Python would take an encoding from them."""
    verdict = None if result.status in ("queued", "running") else result.verdict
    yield _VERDICTS[verdict]
    yield f"Written by Stormswitch from public references. No copy of {program.name} has run such a script: check it."
    if verdict not in (None, "carry_out", "no_action"):
        yield from (f"- {reason}" for reason in result.verdict_reasons)
    if by_hand:
        yield "THIS SCRIPT IS NOT THE WHOLE PLAN. It has no command for these changes, so make them by hand:"
        yield from (f"- {words}" for words in by_hand)
    if result.ac_check is None or result.ac_check.buses is None:
        yield "No AC power flow confirms the last state, so these outputs need not meet the load."
    elif any(bus.unserved_mw or bus.unserved_mvar for bus in result.ac_check.buses):
        yield "The last state leaves power short or over for the operator to cover, as the runbook says. This does not."
    yield ""
    yield title
    yield (
        "Open that grid's RAW file, run this, and solve the power flow with taps locked: it gives the last pre-storm "
        "state, with no GIC. Before you solve, disconnect any bus that is cut off, and move the swing bus if its "
        "generators have stopped."
    )


def _written(program: Program, change: Change) -> list[str]:
    if change.key is None:
        return _comment(program, f"BY HAND: {change.words}")
    (buses, label), value = change.key, change.value
    text = program.statuses[value] if isinstance(value, bool) else repr(round(float(value), 8))
    command = program.commands[change.kind].format(buses=", ".join(buses), id=program.quoted(label), value=text)
    return [*_comment(program, change.words), command] if command else []


def _comment(program: Program, text: str) -> list[str]:
    """In ASCII, which PSS/E 34's Python 2 needs, and in which nothing can end a line."""
    escaped = text.replace("°", " degrees").encode("unicode_escape").decode()
    return [program.comment(line).rstrip() for line in textwrap.wrap(escaped, _WIDTH, break_on_hyphens=False) or [""]]
