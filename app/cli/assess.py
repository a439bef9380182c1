"""`stormswitch assess` and `stormswitch tpl007`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from app.cli.again import is_resolved
from app.cli.contingencies import load_flag, read_here
from app.cli.failures import FailureError
from app.cli.files import GridFlags, check_writable, load_grid_files, load_request, save
from app.cli.flag_values import faults_at_flags, with_separate_ids
from app.cli.flags import Exposure, GridState, Place
from app.cli.record_files import RecordFlags, exposure_in_a_request, with_record
from app.cli.terminal import paragraph, show, show_csv, show_json, tell, tell_notes
from app.cli.words import exposure_text
from app.csv_tables import voltages_csv
from app.parameters import without_blanks
from app.reports import voltages
from app.reports.matpower_case import render_storm_case
from app.reports.text import columns, figure
from app.reports.tpl007 import render_tpl007
from models.library import assess_subjects
from models.requests.assessment import AS_IN_A_SCENARIO, AS_IN_ITS_OPTIONS, Subject, resolve_assessment
from models.schema.assessment import AssessedContingency, Assessment, StormState
from models.schema.faults import refused
from models.schema.plurals import count

_ROWS = 20


def run_assess(
    grid: GridFlags, state: GridState, exposure: Exposure, place: Place, *, form: str, case: Path | None
) -> bool:
    """Returns whether the power flow has a solution."""
    if case is not None:
        check_writable(case)
    subject = _subject(grid, state, *exposure_in_a_request(exposure, place))
    (assessment,) = assess_subjects(subject)
    if form == "table":
        show([*_summary(subject.problem.grid.name, assessment), *_tables(assessment)])
    else:
        tell(*_summary(subject.problem.grid.name, assessment))
    if form == "json":
        show_json(assessment)
    elif form == "csv" and assessment.state is not None:
        show_csv(voltages_csv(assessment.state))
    tell_notes("Notes on the grid", assessment.warnings)
    if case is not None:
        if assessment.state is None:
            raise FailureError(f"{case} is not saved, as there is no solution to export.")
        save(case, render_storm_case(subject, assessment).encode())
    return assessment.state is not None


def run_tpl007(grid: GridFlags, state: GridState, place: Place, report: Path) -> None:
    check_writable(report)
    subject = _subject(grid, state, {"storm": {"peak_v_per_km": 0}}, RecordFlags([]))
    with faults_at_flags():
        events = subject.in_tpl007_events(place.in_a_storm())
    assessments = assess_subjects(*events)
    for assessment in assessments:
        show([*_summary(subject.problem.grid.name, assessment), ""])
    if events[0].earth_is_assumed:
        tell("With no --earth-model or --beta, this is for NERC's most severe earth.")
    files = [path.name for path in (*grid.paths, state.scenario, state.plan) if path is not None]
    if state.contingencies and state.contingencies != "all":
        files.append(Path(state.contingencies).name)
    save(report, render_tpl007(events, assessments, f"From {', '.join(files)}.").encode())


def _subject(grid_flags: GridFlags, state: GridState, exposed: dict[str, Any], record: RecordFlags) -> Subject:
    """A flag wins over the scenario."""
    request = given = exposed | state.in_a_request()
    saved = {} if state.plan is None else _object_in(state.plan, "--plan")
    scenario = saved.get("scenario") if state.scenario is None else _object_in(state.scenario, "--scenario")
    if isinstance(scenario, dict):
        if scenario.get("after") and not is_resolved(scenario):
            raise refused("--scenario goes on after a result. Leave it out, and give its own result as --plan.")
        options = scenario["options"] if isinstance(scenario.get("options"), dict) else {}
        shared = AS_IN_A_SCENARIO | (set() if "field" in request else {"storm"})
        taken = {name: scenario.get(name) for name in shared} | {name: options.get(name) for name in AS_IN_ITS_OPTIONS}
        request = without_blanks(**taken) | request
    if state.plan is not None:
        if (plan := saved.get("plan", saved)) is None:
            raise refused(f"--plan: the result in {state.plan} has no plan.")
        request = request | {"plan": plan}
        if scenario is None:
            tell("This result does not hold its scenario's outages, blockers or load: give --scenario if it had any.")
    request, find_record = with_record(request, record)
    grid, notes = load_grid_files(grid_flags).read()
    if state.contingencies is not None:
        listed, file = load_flag(state.contingencies)
        listed, list_notes = (listed, []) if file is None else read_here(file, grid)
        request, notes = request | {"contingencies": listed}, [*notes, *list_notes]
    from_flags = with_separate_ids({name: request[name] for name in given}, grid)
    with faults_at_flags(given=from_flags):
        return resolve_assessment(grid.with_notes(notes), request | from_flags, find_record)


def _object_in(path: Path, flag: str) -> dict[str, Any]:
    content = load_request(path)
    if not isinstance(content, dict):
        raise refused(f"{flag}: {path} must hold a JSON object.")
    return content


def _summary(grid_name: str, assessment: Assessment) -> Iterator[str]:
    heading = exposure_text(grid_name, assessment)
    yield from paragraph(heading) if assessment.field is None else [heading]
    yield voltages.HEADLINES[assessment.verdict].upper()
    for reason in assessment.verdict_reasons:
        yield from paragraph(reason, "  - ")
    yield from (f"{what}: {when}." for what, when in voltages.field_limits(assessment))


def _tables(assessment: Assessment) -> Iterator[str]:
    if shown := voltages.shown_state(assessment):
        state, words = shown
        yield ""
        yield from paragraph(f"These figures are {words}. {voltages.reactive_words(state)}")
        yield from ["", *_buses(state), "", *_generators(state)]
    if assessment.contingencies:
        yield from ["", *_contingencies(assessment.contingencies)]


def _contingencies(solved: list[AssessedContingency]) -> list[str]:
    rows = [
        [
            *(each.id, figure(each.min_voltage_pu, 4) or "collapse", figure(each.overvoltage_pu or None, 4)),
            "" if each.max_loading is None else f"{each.max_loading:.1%}",
            *(figure(each.shortfall_mvar, 1) or "no solution", figure(each.lost_load_mw or None, 1)),
        ]
        for each in voltages.worst_first(solved)[:_ROWS]
    ]
    header = ["Id", "Lowest pu>", "Overvoltage pu>", "Of emergency rating>", "Shortfall MVAr>", "Load lost MW>"]
    short = sum(each.shortfall_mvar != 0 for each in solved)
    heading = f"{count(len(solved), 'contingency')}, {short:,} with a shortfall; the worst first"
    return [heading, *columns(header, rows), *_more(len(solved), "--json")]


def _buses(state: StormState) -> list[str]:
    header = ["Id", "Name", "kV>", "Limits", "No field>", "Voltage>", "Lowest>", "Loss MVAr>", ""]
    rows = [
        [
            *(bus.id, bus.name or "", f"{bus.base_kv:g}", f"{bus.vmin_pu:g} to {bus.vmax_pu:g}"),
            *(figure(pu, 4) for pu in (bus.calm_voltage_pu, bus.voltage_pu, bus.lowest_voltage_pu)),
            figure(bus.qloss_mvar, 1),
            "no supply" if bus.voltage_pu is None else "outside its limits" if bus.outside_limits else "",
        ]
        for bus in voltages.buses_by_concern(state)[:_ROWS]
    ]
    outside = sum(bus.outside_limits for bus in state.buses)
    heading = f"{count(len(state.buses), 'bus')}, {outside:,} outside the limits; voltages in pu"
    return [heading, *columns(header, rows), *_more(len(state.buses), "--csv")]


def _generators(state: StormState) -> list[str]:
    limited = voltages.limited_generators(state)
    rows = [
        [
            *(unit.id, unit.name or "", unit.bus),
            *(figure(unit.calm_output_mvar, 1), figure(unit.output_mvar, 1), unit.at_limit or ""),
        ]
        for unit in limited[:_ROWS]
    ]
    header = ["Id", "Name", "Bus", "No field MVAr>", "MVAr>", "Limit"]
    heading = f"{count(len(state.generators), 'generator')}, {len(limited):,} at a reactive limit"
    return [heading, *columns(header, rows), *_more(len(limited), "--json")]


def _more(total: int, flag: str) -> list[str]:
    return [f"  and {total - _ROWS:,} more, which {flag} gives"] if total > _ROWS else []
