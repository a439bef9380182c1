"""The commands and their own flags. Each imports its work when it runs, so that the others start quickly."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from app.cli import flags
from app.cli.failures import FAILED, ending_in_words
from app.cli.flags import id_list, number, output_file
from app.parameters import without_blanks

cli = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _command(run: Callable[..., bool | None]) -> None:
    """Adds a command, which exits 1 if `run` returns False. A parameter that is a dataclass stands for its fields."""
    groups: dict[str, Any] = {}
    parameters: list[Parameter] = []
    for name, parameter in signature(run).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(run)
    def run_with_groups(**given: Any) -> None:
        gathered = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        with ending_in_words():
            if run(**given, **gathered) is False:
                raise typer.Exit(FAILED)

    keywords = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    run_with_groups.__signature__ = Signature(keywords)  # type: ignore[attr-defined]
    cli.command()(run_with_groups)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("stormswitch", version("stormswitch"))
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
) -> None:
    """Plans how a transmission grid rides through a geomagnetic storm."""


@_command
def solve(
    *,
    request: flags.Request,
    url: flags.Url = None,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, in the case blockers.")] = False,
    report: Annotated[Path | None, output_file("Save the report, a self-contained page.")] = None,
    runbook: Annotated[Path | None, output_file("Save the runbook as text, or blockers as Markdown.")] = None,
    changes: Annotated[
        list[Path] | None, output_file("Save the plan as a script: .py for PSS/E, .aux for PowerWorld.")
    ] = None,
    files: flags.RequestFiles,
    again: flags.Again,
    available_branches: Annotated[
        list[str] | None, id_list(help="Branches that are out, which the plan may close.")
    ] = None,
    available_generators: Annotated[list[str] | None, id_list(help="Idle units that the plan may start.")] = None,
    keep_fixed: Annotated[list[str] | None, id_list(help="Switched shunts that the plan may not set.")] = None,
    max_steps: Annotated[int | None, Option(metavar="N", help="Switching steps of every kind.")] = None,
    max_generator_moves: Annotated[int | None, Option(metavar="N", help="Generators that may get an order.")] = None,
    max_voltage_change_pu: Annotated[float | None, number(help="How far a voltage schedule may move.")] = None,
    time_limit_s: Annotated[float | None, number(help="For the search.")] = None,
    work_limit: Annotated[float | None, number(help="Ends the search at the same plan on every run.")] = None,
) -> bool:
    """Solve one scenario, and print its plan or its blockers. A flag wins over the request.

    Ctrl-C stops the search and keeps the best plan. Exits 0 with a plan, 1 with none, and 2 on bad input.
    """
    from app.cli.solve import run_solve

    available = without_blanks(branches=_split(available_branches), generators=_split(available_generators))
    options = without_blanks(keep_fixed=_split(keep_fixed), max_steps=max_steps, time_limit_s=time_limit_s)
    options |= without_blanks(
        max_generator_moves=max_generator_moves, max_voltage_change_pu=max_voltage_change_pu, work_limit=work_limit
    )
    overrides = without_blanks(available=available, options=options)
    form, pages = _form(as_json, as_csv), without_blanks(report=report, runbook=runbook)
    return run_solve(request, url, files, again, overrides, form=form, pages=pages, scripts=changes or [])


@_command
def study(
    *,
    request: flags.Request,
    url: flags.Url = None,
    plot: Annotated[Path | None, output_file("Save the comparison as a .png, .svg or .pdf.")] = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
    files: flags.RequestFiles,
) -> bool:
    """Solve a sweep of scenarios, and compare them.

    Ctrl-C cancels what is left. Exits 0 if every scenario has a plan, 1 if not, and 2 on bad input.
    """
    from app.cli.study import run_study

    return run_study(request, url, files, form=_form(as_json, as_csv), plot=plot)


@_command
def procedure(
    *,
    request: Annotated[
        str, Argument(metavar="REQUEST.json", help="The request. Or, only to print it, a procedure as check takes one.")
    ],
    url: flags.Url = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, which check and watch take.")] = False,
    report: Annotated[Path | None, output_file("Save it as a page to print.")] = None,
    changes: Annotated[
        list[Path] | None, output_file("Save each plan as solve does, with its number after the name.")
    ] = None,
    files: flags.RequestFiles,
) -> bool:
    """Plan a procedure's rising storm levels, and print it.

    Ctrl-C cancels what is left. Exits 0 if every level has a plan, 1 if not, and 2 on bad input.
    """
    from app.cli.procedure import run_procedure
    from app.cli.runner import grid_and_record

    given, listed = grid_and_record(files), files.contingencies
    return run_procedure(
        request, url, *given, contingencies=listed, as_json=as_json, report=report, scripts=changes or []
    )


@_command
def check(asked: flags.Check, as_json: flags.Json = False) -> None:
    """Say which level of a procedure is called for, why, and the steps to it.

    Exits 0 with an answer, whatever it is, and 2 on bad input.
    """
    from app.cli.watch import Checker

    Checker(asked).once(as_json=as_json)


@_command
def watch(
    asked: flags.Check,
    every_s: Annotated[float, Option(metavar="X", min=0.01, max=3600, help="The pause between checks.")] = 60,
    times: Annotated[int | None, Option(metavar="N", min=1, help="End after so many checks.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Check a procedure again and again, and print each change. A source that cannot be read is such a change.

    Ctrl-C ends it. Exits 2 on bad input.
    """
    from app.cli.watch import Checker

    Checker(asked).watch(every_s, times, as_json=as_json)


@_command
def convert(files: flags.GridPaths, costs: flags.Costs = None, defaults: flags.Defaults = None) -> None:
    """Print MATPOWER or PSS/E files as a grid in JSON.

    What had to be assumed goes to stderr. Exits 2 on bad input.
    """
    from app.cli.convert import run_convert

    run_convert(flags.GridFlags(files, costs, defaults))


@_command
def screen(
    files: flags.GridPaths,
    exposure: flags.Exposure,
    place: flags.Place,
    opened: flags.Opened = None,
    blocked: flags.Blocked = None,
    limit: flags.GicLimit = None,
    hot_spot: Annotated[float | None, number("--hot-spot-limit-c", help="With --record: a limit by heat.")] = None,
    thermal_model: flags.Thermal = None,
    table: Annotated[str | None, Option(metavar="T", help="Only transformers, lines or substations.")] = None,
    defaults: flags.Defaults = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
) -> None:
    """Show the GIC in a grid, worst first, for a field or a storm.

    Exits 2 on bad input.
    """
    from app.cli.screen import run_screen

    request = without_blanks(open_branches=opened, blocked_substations=blocked, gic_limit_a=limit)
    request |= {"hot_spot_limit_c": hot_spot, "thermal_model": thermal_model}
    grid = flags.GridFlags(files, defaults=defaults)
    run_screen(grid, exposure, place, request, form=_form(as_json, as_csv), table=table)


@_command
def estimate(
    files: flags.GridPaths,
    monitors: Annotated[Path, Option(metavar="CSV", help="Columns substation or transformer, and neutral_a.")],
    margin: Annotated[float | None, number(help="The storm's peak over the field's strength. Default: 1.5.")] = None,
    opened: flags.Opened = None,
    blocked: flags.Blocked = None,
    after: Annotated[str | None, Option(metavar="F", help="A result from solve --json, partly carried out.")] = None,
    steps_done: flags.StepsDone = None,
    limit: flags.GicLimit = None,
    costs: flags.Costs = None,
    defaults: flags.Defaults = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
) -> None:
    """Show the field that neutral current monitors imply, the GIC in every transformer, and a storm to plan for.

    Exits 2 on bad input, and if the readings cannot fix the field.
    """
    from app.cli.estimate import run_estimate

    request = without_blanks(margin=margin, open_branches=opened, blocked_substations=blocked, gic_limit_a=limit)
    grid, again = flags.GridFlags(files, costs, defaults), flags.Again(after, steps_done)
    run_estimate(grid, monitors, again, request, form=_form(as_json, as_csv))


@_command
def assess(
    files: flags.GridPaths,
    exposure: flags.Exposure,
    place: flags.Place,
    state: flags.GridState,
    case: Annotated[Path | None, output_file("Save the storm's state as a MATPOWER case.")] = None,
    defaults: flags.Defaults = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
) -> bool:
    """Show the voltages in a field or a storm, and the field that the grid withstands.

    Exits 0 with a solution, even one outside the limits, 1 with none, and 2 on bad input.
    """
    from app.cli.assess import run_assess

    grid = flags.GridFlags(files, defaults=defaults)
    return run_assess(grid, state, exposure, place, form=_form(as_json, as_csv), case=case)


@_command
def tpl007(
    files: flags.GridPaths,
    report: Annotated[Path, output_file("Where to save the page.")],
    place: flags.Place,
    state: flags.GridState,
    defaults: flags.Defaults = None,
) -> None:
    """Save a page to file for NERC's benchmark and supplemental events.

    Exits 0 once it is saved, whatever it finds, and 2 on bad input.
    """
    from app.cli.assess import run_tpl007

    run_tpl007(flags.GridFlags(files, defaults=defaults), state, place, report)


@_command
def record(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Consecutive IAGA-2002, SuperMAG, IMAGE, NERC, CSV, GeoJSON or B3D files."),
    ],
    earth_model: flags.Earth = None,
    units: flags.Units = None,
    axes: flags.Axes = None,
    declination: Annotated[float | None, number("--declination-deg", help="Of a magnetometer's north.")] = None,
    start: Annotated[str | None, Option(metavar="T", help="The first row's time, in place of the file's.")] = None,
    step: Annotated[float | None, number("--step-s", help="From row to row, in place of the file's times.")] = None,
    max_gap: Annotated[float | None, number("--max-gap-s", help="The longest gap to fill. Default: 7200.")] = None,
    jumps: Annotated[str | None, Option(metavar="J", help="keep takes every spike and step as real.")] = None,
    url: Annotated[str | None, Option(metavar="U", help="Store it on the service at U.")] = None,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the geoelectric field as CSV.")] = False,
) -> None:
    """Read a storm's record, and tell of its geoelectric field.

    Gaps and what had to be assumed go to stderr. Exits 2 on bad input.
    """
    from app.cli.record import run_record
    from app.cli.record_files import RecordFlags

    options = {"units": units, "axes": axes, "declination_deg": declination}
    options |= {"start": start, "step_s": step, "max_gap_s": max_gap, "jumps": jumps}
    run_record(RecordFlags(files, earth_model, options), url, form=_form(as_json, as_csv))


@_command
def replay(
    files: flags.GridPaths,
    record: flags.Record,
    earth_model: flags.Earth = None,
    units: flags.Units = None,
    axes: flags.Axes = None,
    peak: Annotated[float | None, number("--peak", "--peak-v-per-km", help="Scale the record to this peak.")] = None,
    opened: flags.Opened = None,
    blocked: flags.Blocked = None,
    thermal_model: flags.Thermal = None,
    oil: Annotated[float | None, number("--oil-c", help="The top oil's temperature. Default: 80.")] = None,
    limit: Annotated[float | None, number("--hot-spot-limit-c", help="Default: 200, or 180 for D and E.")] = None,
    transformers: Annotated[list[str] | None, id_list(help="Only these.")] = None,
    report: Annotated[Path | None, output_file("Save the replay as a self-contained page.")] = None,
    defaults: flags.Defaults = None,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print each transformer's GIC and hot spot over time.")] = False,
) -> None:
    """Show how far a recorded storm heats each transformer, hottest first.

    Exits 2 on bad input.
    """
    from app.cli.record_files import RecordFlags
    from app.cli.replay import run_replay

    request = without_blanks(open_branches=opened, blocked_substations=blocked, transformers=transformers)
    request |= without_blanks(peak_v_per_km=peak, thermal_model=thermal_model, oil_c=oil, hot_spot_limit_c=limit)
    recorded = RecordFlags(record or [], earth_model, {"units": units, "axes": axes})
    run_replay(flags.GridFlags(files, defaults=defaults), recorded, request, form=_form(as_json, as_csv), report=report)


@_command
def serve(
    host: Annotated[str | None, Option(metavar="H", help="The address to listen on. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, Option(metavar="P", help="Default: 8000.")] = None,
    data_dir: Annotated[
        Path | None, Option(metavar="D", help="For the SQLite files. Default: ~/.local/share/stormswitch.")
    ] = None,
) -> None:
    """Migrate the database and serve the API.

    With no STORMSWITCH_BROKER_URL it runs a worker too.
    """
    from app.cli import service

    service.serve(host, port, data_dir)


@_command
def worker(
    concurrency: Annotated[int | None, Option(metavar="N", help="How many solves run at once. Default: 1.")] = None,
) -> None:
    """Run one worker, which solves queued scenarios."""
    from app.cli import service

    service.run_worker(concurrency)


@_command
def migrate() -> None:
    """Bring the database up to date."""
    from app.cli import service

    service.migrate()


def _split(lists: list[str] | None) -> list[str]:
    return [each.strip() for ids in lists or [] for each in ids.split(",")]


def _form(as_json: bool, as_csv: bool) -> str:
    if as_json and as_csv:
        raise typer.BadParameter("Give one of --json and --csv.")
    return "json" if as_json else "csv" if as_csv else "table"
