"""`stormswitch solve`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from app.cli.again import fill_from_flags, update_part
from app.cli.files import check_writable, load_request, save
from app.cli.flags import Again, RequestFiles
from app.cli.progress import closing_bounds
from app.cli.runner import give_files
from app.cli.scripts import check_scripts, save_script
from app.cli.target import runner_at
from app.cli.terminal import note_lines, paragraph, show, show_csv, show_json, tell
from app.csv_tables import blockers_csv
from app.reports import Origin, render_report, render_runbook
from app.reports.assumptions import assumptions
from app.reports.blockers import Siting
from app.reports.endings import ending_label, shown_verdict, spelt
from app.reports.instructions import UNCHECKED_STEPS
from app.reports.names import Names
from app.reports.redispatch import by_plant, dispatch_table, orders_before
from app.reports.summary import Summary
from app.reports.text import capitalised, columns, figure, heading
from models.schema.faults import refused
from models.schema.orders import ordered_generators
from models.schema.problem import Problem
from models.schema.result import Result

_GENERATORS_SHOWN, _TRANSFORMERS_SHOWN, _OUTAGES_SHOWN, _RAISED_SHOWN = 12, 8, 3, 12
_PAGES: dict[str, Callable[..., str]] = {"report": partial(render_report, served=False), "runbook": render_runbook}


def run_solve(
    path: Path,
    url: str | None,
    files: RequestFiles,
    again: Again,
    overrides: dict[str, dict[str, Any]],
    *,
    form: str,
    pages: dict[str, Path],
    scripts: list[Path],
) -> bool:
    """`overrides` are what flags give, by the request's part. Returns whether there is a plan, or a set of blockers."""
    request = load_request(path)
    for part, fields in overrides.items():
        update_part(request, part, fields)
    if form == "csv" and isinstance(request, dict) and request.get("case") != "blockers":
        raise refused('--csv is for the case "blockers". A plan is no table: use --json.')
    check_scripts(scripts)
    for destination in (*pages.values(), *scripts):
        check_writable(destination)
    with runner_at(url, fill_from_flags(request, again, is_remote=bool(url))) as runner:
        give_files(runner, request, (), files)
        with closing_bounds() as on_progress:
            solved = runner.solve(request, on_progress)
        result = solved.result
        if form == "json":
            show_json(solved.reply)
        elif form == "csv":
            show_csv(blockers_csv(result.blockers or []))
        if form != "table":
            verdict = spelt(shown_verdict(result.verdict, result.storm_check is not None))
            ending = f"Ending: {ending_label(result)}." + f" Verdict: {verdict}." * bool(verdict)
            tell(ending, *filter(None, [result.error_detail]))
        if pages or scripts or form == "table":
            resolved = solved.resolved()
            problem, origin = resolved.problem, Origin(resolved.scenario, solved.finished_at)
            if form == "table":
                tell("")
                show((_siting_lines if problem.case == "blockers" else _plan_lines)(problem, result, origin))
            for name, destination in pages.items():
                save(destination, _PAGES[name](solved.reply.get("id"), problem, result, origin=origin).encode())
            for destination in scripts:
                save_script(destination, resolved.grid, resolved.scenario, result)
    return result.plan is not None or result.blockers is not None


def _siting_lines(problem: Problem, result: Result, origin: Origin) -> Iterator[str]:
    siting = Siting(problem, result, origin)
    yield from paragraph(f"{siting.summary.title}: {siting.headline().upper()}")
    yield from _listed([*siting.findings(), *siting.standing()])
    for section in siting.sections():
        rows = section.rows[: _RAISED_SHOWN if section.title == Siting.RAISED else None]
        yield from ["", section.title, *_listed(section.sentences), *(columns(section.header, rows) if rows else [])]
        if len(rows) < len(section.rows):
            yield f"  These are the first of {len(section.rows):,}: --report, --runbook and --json give all."


def _plan_lines(problem: Problem, result: Result, origin: Origin) -> Iterator[str]:
    """The verdict and the storm checks, the steps and what is still at risk; then the evidence."""
    summary = Summary(problem, result)
    names = summary.short_names
    yield from paragraph(f"{summary.title}: {heading(summary.headline())}")
    yield from _listed(summary.reasons())
    if result.plan is not None:
        yield ""
        yield from paragraph(summary.decision())
        yield from _steps(names, result)
        yield from ["", *paragraph(summary.protection())] if result.transformers else []
    outages, costs, risks = summary.outages, summary.costs, summary.risks()
    sections = {
        "What more it would take": _listed(summary.what_more()),
        "Still at risk": _listed(risks),
        "Warnings": note_lines(note for note in summary.warnings() if note.detail not in risks),
        "Contingencies": _listed([outages.coverage(), *outages.to_watch(_OUTAGES_SHOWN)] if result.plan else []),
        "Ruled out": _listed(outages.ruled_out()),
        "Generators": _generators(problem, result, names),
        "Transformers with the most GIC, with the plan or before it": _transformers(summary, result),
        "Cost": paragraph(" ".join([costs.expected(), *costs.standing()]).strip(), "  "),
        "Assumed": _listed([*assumptions(problem, origin), origin.made()]),
        "Notes on the input": note_lines(summary.input_notes()),
    }
    for title, lines in sections.items():
        if lines:
            yield from ["", title, *lines]


def _listed(items: Iterable[str]) -> list[str]:
    return [line for item in items for line in paragraph(item, "  - ")]


def _steps(names: Names, result: Result) -> Iterator[str]:
    for step in result.switching or []:
        orders = [*by_plant(orders_before(step), names), f"{capitalised(names.order(step))}, {names.place(step)}."]
        for index, order in enumerate(orders):
            yield from paragraph(order, "      " if index else f"{step.step:>4}. ")
    for index, order in enumerate(by_plant(result.final_redispatch or [], names)):
        yield from paragraph(order, "      " if index else f"{len(result.switching or []) + 1:>4}. ")
    if result.switching and result.final_redispatch is None:
        yield from paragraph(UNCHECKED_STEPS, "  ")


def _generators(problem: Problem, result: Result, names: Names) -> list[str]:
    """Where the steps have no orders to give."""
    if result.plan is None or result.final_redispatch is not None or not ordered_generators(result):
        return []
    lines, total = dispatch_table(problem, result, names, _GENERATORS_SHOWN), len(result.plan.generators)
    if total > _GENERATORS_SHOWN:
        lines.append(f"  These move most, or are the largest of {total:,}: --runbook and --json give all.")
    return lines


def _transformers(summary: Summary, result: Result) -> list[str]:
    units = result.transformers or []
    after = sorted(units, key=lambda unit: -unit.effective_gic_a)[:_TRANSFORMERS_SHOWN]
    before = sorted(units, key=lambda unit: -unit.effective_gic_before_a)[: _TRANSFORMERS_SHOWN // 2]
    opened = result.plan.open_branches if result.plan else []
    rows = [
        [
            *(unit.id, figure(unit.effective_gic_before_a)),
            *("open" if unit.id in opened else figure(unit.effective_gic_a), f"{summary.limit_a[unit.id]:.4g}"),
            "over its limit" if unit.over_limit else "",
        ]
        for unit in [*after, *(unit for unit in before if unit not in after)]
    ]
    return columns(["Id", "Before A>", "After A>", "Limit A>", ""], rows)
