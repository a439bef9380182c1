"""The commands and their flags. Each imports its work when it runs, so that the others start quickly."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from app.cli.record_files import RecordFlags

_FAILED, _BAD_INPUT = 1, 2

cli = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

_Request = Annotated[Path, Argument(metavar="REQUEST.json", help="The request's body, or - to read it from stdin.")]
_GridFiles = Annotated[
    list[Path],
    Argument(
        metavar="FILE [FILE]",
        help="A MATPOWER case, a RAW file and its GIC file, a JSON grid, synthetic-north or epri21-quebec.",
    ),
]
_Url = Annotated[
    str | None,
    Option(
        metavar="U",
        envvar="STORMSWITCH_URL",
        help="Run it on the service at U, with the key in STORMSWITCH_API_KEY, instead of in this process.",
    ),
]
_Grid = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Read the grid from a file, for a request with none. Twice for RAW and GIC."),
]
_Costs = Annotated[Path | None, Option(metavar="CSV", help="The generators' costs, in columns id, c2, c1 and c0.")]
_Defaults = Annotated[
    str | None, Option(metavar="D", help="Whose values fill blank DC data: powerworld, unless this says psse.")
]
_Record = Annotated[
    list[Path] | None, Option("--record", metavar="FILE", help="A storm's record. Again for each consecutive file.")
]
_Earth = Annotated[
    str | None, Option(metavar="M", help="For a magnetometer's record: a name such as QUE, or a file of layers.")
]
_Units = Annotated[str | None, Option(metavar="U", help="Of a record that names none, such as V/km, mV/km or nT.")]
_Axes = Annotated[str | None, Option(metavar="A", help="Where a record's x points: x_north or x_east.")]
_Thermal = Annotated[
    str | None, Option(metavar="M", help="One of EPRI's, A to E, or a JSON file. Default: the hotter of A and B.")
]
_Contingencies = Annotated[
    str | None, Option(metavar="FILE", help="What may trip: a .con, .aux or MATPOWER file, a list in JSON, or all.")
]
_After = Annotated[
    str | None, Option(metavar="R", help="Go on from this result: a file from solve --json, or with --url an id.")
]
_StepsDone = Annotated[str | None, Option(metavar="N", help="With --after: how many of its steps are done, or all.")]
_Json = Annotated[bool, Option("--json", help="Print JSON, as the API gives it.")]
_Csv = Annotated[bool, Option("--csv", help="Print CSV.")]


def _number(*flags: str, help: str) -> Any:
    return Option(*flags, metavar="X", help=help)


def _ids(help: str) -> Any:
    return Option(metavar="ID,ID", help=help)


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


@cli.command()
def solve(
    request: _Request,
    url: _Url = None,
    as_json: _Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, in the case blockers.")] = False,
    report: Annotated[Path | None, Option(metavar="F", help="Save the report, a self-contained page.")] = None,
    runbook: Annotated[
        Path | None, Option(metavar="F", help="Save the runbook as text, or blockers as Markdown.")
    ] = None,
    changes: Annotated[
        list[Path] | None, Option(metavar="F", help="Save the plan as a script: .py for PSS/E, .aux for PowerWorld.")
    ] = None,
    contingencies: _Contingencies = None,
    grid: _Grid = None,
    costs: _Costs = None,
    defaults: _Defaults = None,
    record: _Record = None,
    earth_model: _Earth = None,
    after: _After = None,
    steps_done: _StepsDone = None,
    readings: Annotated[
        Path | None, Option(metavar="CSV", help="Generators, loads and shunts as they are now.")
    ] = None,
    monitors: Annotated[Path | None, Option(metavar="CSV", help="Neutral currents, which give the storm.")] = None,
    available_branches: Annotated[list[str] | None, _ids("Branches that are out, which the plan may close.")] = None,
    available_generators: Annotated[list[str] | None, _ids("Idle units that the plan may start.")] = None,
    keep_fixed: Annotated[list[str] | None, _ids("Switched shunts that the plan may not set.")] = None,
    max_steps: Annotated[int | None, Option(metavar="N", help="Switching steps of every kind.")] = None,
    max_generator_moves: Annotated[int | None, Option(metavar="N", help="Generators that may get an order.")] = None,
    max_voltage_change_pu: Annotated[float | None, _number(help="How far a voltage schedule may move.")] = None,
    time_limit_s: Annotated[float | None, _number(help="For the search.")] = None,
    work_limit: Annotated[float | None, _number(help="Ends the search at the same plan on every run.")] = None,
) -> None:
    """Solve one scenario, and print its plan or its blockers. A flag wins over the request.

    Ctrl-C stops the search and keeps the best plan. Exits 0 with a plan, 1 with none, and 2 on bad input.
    """
    from app.cli.again import AgainFlags
    from app.cli.files import GridFlags
    from app.cli.record_files import RecordFlags
    from app.cli.solve import run_solve

    with _ending_in_words():
        pages = {name: path for name, path in (("report", report), ("runbook", runbook)) if path is not None}
        flags = GridFlags(grid or [], costs, defaults), RecordFlags(record or [], earth_model)
        available = {"branches": _split(available_branches), "generators": _split(available_generators)}
        options = {"keep_fixed": _split(keep_fixed), "max_steps": max_steps, "max_generator_moves": max_generator_moves}
        limits = {
            "max_voltage_change_pu": max_voltage_change_pu,
            "time_limit_s": time_limit_s,
            "work_limit": work_limit,
        }
        overrides = {"available": _given(available) or {}, "options": _given(options | limits) or {}}
        has_plan = run_solve(
            request,
            url,
            *flags,
            form=_form(as_json, as_csv),
            pages=pages,
            overrides=overrides,
            contingencies=contingencies,
            scripts=changes or [],
            again=AgainFlags(after, steps_done, readings, monitors),
        )
    raise typer.Exit(0 if has_plan else _FAILED)


@cli.command()
def study(
    request: _Request,
    url: _Url = None,
    plot: Annotated[Path | None, Option(metavar="F", help="Save the comparison as a .png, .svg or .pdf.")] = None,
    as_json: _Json = False,
    as_csv: _Csv = False,
    contingencies: _Contingencies = None,
    grid: _Grid = None,
    costs: _Costs = None,
    defaults: _Defaults = None,
    record: _Record = None,
    earth_model: _Earth = None,
) -> None:
    """Solve a sweep of scenarios, and compare them.

    Ctrl-C cancels what is left. Exits 0 if every scenario has a plan, 1 if not, and 2 on bad input.
    """
    from app.cli.files import GridFlags
    from app.cli.record_files import RecordFlags
    from app.cli.study import run_study

    with _ending_in_words():
        complete = run_study(
            request,
            url,
            GridFlags(grid or [], costs, defaults),
            RecordFlags(record or [], earth_model),
            form=_form(as_json, as_csv),
            plot=plot,
            contingencies=contingencies,
        )
    raise typer.Exit(0 if complete else _FAILED)


_Procedure = Annotated[
    str, Argument(metavar="PROCEDURE", help="A file from procedure --json, or with --url a procedure's id.")
]
_Swpc = Annotated[
    list[str] | None,
    Option(metavar="F", help="NOAA's alerts, Kp forecast or scales: a file or an address. Again for another."),
]
_Monitors = Annotated[str | None, Option(metavar="CSV", help="Neutral currents: a file or an address.")]
_InForce = Annotated[str | None, Option("--level", metavar="L", help="The procedure's level that is now in force.")]
_LoadNow = Annotated[float | None, _number(help="The load now. Default: the procedure's highest.")]
_PlanLoad = Annotated[float | None, _number(help="The load whose plans were carried out.")]
_At = Annotated[str | None, Option(metavar="T", help="In UTC, such as 2022-09-27T02:20. Default: now.")]


@cli.command()
def procedure(
    request: Annotated[
        str, Argument(metavar="REQUEST.json", help="The request. Or, only to print it, a procedure as check takes one.")
    ],
    url: _Url = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, which check and watch take.")] = False,
    report: Annotated[Path | None, Option(metavar="F", help="Save it as a page to print.")] = None,
    changes: Annotated[
        list[Path] | None, Option(metavar="F", help="Save each plan as solve does, with its number after the name.")
    ] = None,
    contingencies: _Contingencies = None,
    grid: _Grid = None,
    costs: _Costs = None,
    defaults: _Defaults = None,
    record: _Record = None,
    earth_model: _Earth = None,
) -> None:
    """Plan a procedure's rising storm levels, and print it.

    Ctrl-C cancels what is left. Exits 0 if every level has a plan, 1 if not, and 2 on bad input.
    """
    from app.cli.files import GridFlags
    from app.cli.procedure import run_procedure
    from app.cli.record_files import RecordFlags

    with _ending_in_words():
        flags = GridFlags(grid or [], costs, defaults), RecordFlags(record or [], earth_model)
        complete = run_procedure(
            request, url, *flags, contingencies=contingencies, as_json=as_json, report=report, scripts=changes or []
        )
    raise typer.Exit(0 if complete else _FAILED)


@cli.command()
def check(
    procedure: _Procedure,
    url: _Url = None,
    swpc: _Swpc = None,
    monitors: _Monitors = None,
    level: _InForce = None,
    load_scale: _LoadNow = None,
    plan_load_scale: _PlanLoad = None,
    at: _At = None,
    as_json: _Json = False,
) -> None:
    """Say which level of a procedure is called for, why, and the steps to it.

    Exits 0 with an answer, whatever it is, and 2 on bad input.
    """
    from app.cli.watch import Checker

    asked = _given({"level": level, "load_scale": load_scale, "plan_load_scale": plan_load_scale, "at": at})
    with _ending_in_words():
        Checker(procedure, url, swpc or [], monitors, asked or {}).once(as_json=as_json)


@cli.command()
def watch(
    procedure: _Procedure,
    url: _Url = None,
    swpc: _Swpc = None,
    monitors: _Monitors = None,
    level: _InForce = None,
    load_scale: _LoadNow = None,
    plan_load_scale: _PlanLoad = None,
    at: _At = None,
    every_s: Annotated[float, Option(metavar="X", min=0.01, max=3600, help="The pause between checks.")] = 60,
    times: Annotated[int | None, Option(metavar="N", min=1, help="End after so many checks.")] = None,
    as_json: _Json = False,
) -> None:
    """Check a procedure again and again, and print each change. A source that cannot be read is such a change.

    Ctrl-C ends it. Exits 2 on bad input.
    """
    from app.cli.watch import Checker

    asked = _given({"level": level, "load_scale": load_scale, "plan_load_scale": plan_load_scale, "at": at})
    with _ending_in_words():
        Checker(procedure, url, swpc or [], monitors, asked or {}).watch(every_s, times, as_json=as_json)


@cli.command()
def convert(files: _GridFiles, costs: _Costs = None, defaults: _Defaults = None) -> None:
    """Print MATPOWER or PSS/E files as a grid in JSON.

    What had to be assumed goes to stderr. Exits 2 on bad input.
    """
    from app.cli.convert import run_convert
    from app.cli.files import GridFlags

    with _ending_in_words():
        run_convert(GridFlags(files, costs, defaults))


_East = Annotated[float | None, _number("--east", "--east-v-per-km", help="A field's eastward component.")]
_North = Annotated[float | None, _number("--north", "--north-v-per-km", help="A field's northward component.")]
_Peak = Annotated[float | None, _number("--peak", "--peak-v-per-km", help="A storm of this peak.")]
_Level = Annotated[str | None, Option(metavar="L", help="A storm of the table: strong, severe or extreme.")]
_Event = Annotated[str | None, Option(metavar="E", help="NERC's benchmark or supplemental event.")]
_EarthModel = Annotated[
    str | None, Option(metavar="M", help="A region of NERC's, such as SHIELD; for a record, such as QUE.")
]
_Beta = Annotated[float | None, _number("--beta", help="The earth's scaling factor, in place of --earth-model.")]
_Latitude = Annotated[float | None, _number("--geomagnetic-latitude-deg", help="In place of the grid's own.")]
_EpochYear = Annotated[float | None, _number("--epoch-year", help="For the grid's own latitude.")]
_ByLatitude = Annotated[bool, Option("--by-latitude", help="For NERC's events: each line gets its own latitude's α.")]
_Opened = Annotated[list[str] | None, Option("--open", metavar="ID,ID", help="Open these branches.")]
_Blocked = Annotated[list[str] | None, Option("--block", metavar="ID,ID", help="Block these substations' neutrals.")]
_LoadScale = Annotated[float | None, _number("--load-scale", help="Multiply every load.")]
_MinVoltage = Annotated[float | None, _number("--min-voltage-pu", help="Raise every bus's lower limit to this.")]
_MaxVoltage = Annotated[float | None, _number("--max-voltage-pu", help="Lower every bus's upper limit to this.")]
_Plan = Annotated[Path | None, Option(metavar="F", help="A result from solve --json: put its plan in place.")]
_Scenario = Annotated[
    Path | None, Option(metavar="F", help="A scenario: take its storm, outages, blockers, load and voltage limits.")
]


@cli.command()
def screen(
    files: _GridFiles,
    east: _East = None,
    north: _North = None,
    peak: _Peak = None,
    level: _Level = None,
    tpl007: _Event = None,
    record: _Record = None,
    earth_model: _EarthModel = None,
    beta: _Beta = None,
    latitude: _Latitude = None,
    epoch_year: _EpochYear = None,
    by_latitude: _ByLatitude = False,
    opened: _Opened = None,
    blocked: _Blocked = None,
    limit: Annotated[float | None, _number("--gic-limit-a", help="In place of NERC's threshold.")] = None,
    hot_spot: Annotated[float | None, _number("--hot-spot-limit-c", help="With --record: a limit by heat.")] = None,
    thermal_model: _Thermal = None,
    table: Annotated[str | None, Option(metavar="T", help="Only transformers, lines or substations.")] = None,
    defaults: _Defaults = None,
    as_json: _Json = False,
    as_csv: _Csv = False,
) -> None:
    """Show the GIC in a grid, worst first, for a field or a storm.

    Exits 2 on bad input.
    """
    from app.cli.files import GridFlags
    from app.cli.screen import run_screen

    region, recorded = _region_or_record(earth_model, record)
    request = _exposure(east, north, peak, level, tpl007, _place(region, beta, latitude, epoch_year, by_latitude))
    request |= {"open_branches": opened or [], "blocked_substations": blocked or [], "gic_limit_a": limit}
    request |= {"hot_spot_limit_c": hot_spot, "thermal_model": thermal_model}
    with _ending_in_words():
        run_screen(GridFlags(files, defaults=defaults), recorded, request, form=_form(as_json, as_csv), table=table)


@cli.command()
def estimate(
    files: _GridFiles,
    monitors: Annotated[Path, Option(metavar="CSV", help="Columns substation or transformer, and neutral_a.")],
    margin: Annotated[float | None, _number(help="The storm's peak over the field's strength. Default: 1.5.")] = None,
    opened: _Opened = None,
    blocked: _Blocked = None,
    after: Annotated[str | None, Option(metavar="F", help="A result from solve --json, partly carried out.")] = None,
    steps_done: _StepsDone = None,
    limit: Annotated[float | None, _number("--gic-limit-a", help="In place of NERC's threshold.")] = None,
    costs: _Costs = None,
    defaults: _Defaults = None,
    as_json: _Json = False,
    as_csv: _Csv = False,
) -> None:
    """Show the field that neutral current monitors imply, the GIC in every transformer, and a storm to plan for.

    Exits 2 on bad input, and if the readings cannot fix the field.
    """
    from app.cli.again import AgainFlags
    from app.cli.estimate import run_estimate
    from app.cli.files import GridFlags

    request = _given({"margin": margin, "open_branches": opened, "blocked_substations": blocked, "gic_limit_a": limit})
    with _ending_in_words():
        flags, again = GridFlags(files, costs, defaults), AgainFlags(after, steps_done)
        run_estimate(flags, monitors, again, request or {}, form=_form(as_json, as_csv))


@cli.command()
def assess(
    files: _GridFiles,
    east: _East = None,
    north: _North = None,
    peak: _Peak = None,
    level: _Level = None,
    tpl007: _Event = None,
    record: _Record = None,
    earth_model: _EarthModel = None,
    beta: _Beta = None,
    latitude: _Latitude = None,
    epoch_year: _EpochYear = None,
    by_latitude: _ByLatitude = False,
    opened: _Opened = None,
    blocked: _Blocked = None,
    load_scale: _LoadScale = None,
    min_voltage: _MinVoltage = None,
    max_voltage: _MaxVoltage = None,
    plan: _Plan = None,
    scenario: _Scenario = None,
    contingencies: _Contingencies = None,
    case: Annotated[Path | None, Option(metavar="F", help="Save the storm's state as a MATPOWER case.")] = None,
    defaults: _Defaults = None,
    as_json: _Json = False,
    as_csv: _Csv = False,
) -> None:
    """Show the voltages in a field or a storm, and the field that the grid withstands.

    Exits 0 with a solution, even one outside the limits, 1 with none, and 2 on bad input.
    """
    from app.cli.assess import Inputs, run_assess
    from app.cli.files import GridFlags

    region, recorded = _region_or_record(earth_model, record)
    exposure = _exposure(east, north, peak, level, tpl007, _place(region, beta, latitude, epoch_year, by_latitude))
    request = (_given(exposure) or {}) | _state(opened, blocked, load_scale, min_voltage, max_voltage)
    with _ending_in_words():
        inputs = Inputs(GridFlags(files, defaults=defaults), request, scenario, plan, recorded, contingencies)
        solved = run_assess(inputs, form=_form(as_json, as_csv), case=case)
    raise typer.Exit(0 if solved else _FAILED)


@cli.command()
def tpl007(
    files: _GridFiles,
    report: Annotated[Path, Option(metavar="F", help="Where to save the page.")],
    earth_model: _EarthModel = None,
    beta: _Beta = None,
    latitude: _Latitude = None,
    epoch_year: _EpochYear = None,
    by_latitude: _ByLatitude = False,
    opened: _Opened = None,
    blocked: _Blocked = None,
    load_scale: _LoadScale = None,
    min_voltage: _MinVoltage = None,
    max_voltage: _MaxVoltage = None,
    plan: _Plan = None,
    scenario: _Scenario = None,
    contingencies: _Contingencies = None,
    defaults: _Defaults = None,
) -> None:
    """Save a page to file for NERC's benchmark and supplemental events.

    Exits 0 once it is saved, whatever it finds, and 2 on bad input.
    """
    from app.cli.assess import Inputs, run_tpl007
    from app.cli.files import GridFlags

    request = _state(opened, blocked, load_scale, min_voltage, max_voltage)
    with _ending_in_words():
        inputs = Inputs(GridFlags(files, defaults=defaults), request, scenario, plan, contingencies=contingencies)
        run_tpl007(inputs, _place(earth_model, beta, latitude, epoch_year, by_latitude), report)


@cli.command()
def record(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Consecutive IAGA-2002, CSV, GeoJSON or B3D files.")],
    earth_model: _Earth = None,
    units: _Units = None,
    axes: _Axes = None,
    declination: Annotated[float | None, _number("--declination-deg", help="Of a magnetometer's north.")] = None,
    start: Annotated[str | None, Option(metavar="T", help="The first row's time, in place of the file's.")] = None,
    step: Annotated[float | None, _number("--step-s", help="From row to row, in place of the file's times.")] = None,
    max_gap: Annotated[float | None, _number("--max-gap-s", help="The longest gap to fill. Default: 7200.")] = None,
    jumps: Annotated[str | None, Option(metavar="J", help="keep takes every spike and step as real.")] = None,
    url: Annotated[str | None, Option(metavar="U", help="Store it on the service at U.")] = None,
    as_json: _Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the geoelectric field as CSV.")] = False,
) -> None:
    """Read a storm's record, and tell of its geoelectric field.

    Gaps and what had to be assumed go to stderr. Exits 2 on bad input.
    """
    from app.cli.record import run_record
    from app.cli.record_files import RecordFlags

    options = {"units": units, "axes": axes, "declination_deg": declination}
    options |= {"start": start, "step_s": step, "max_gap_s": max_gap, "jumps": jumps}
    with _ending_in_words():
        run_record(RecordFlags(files, earth_model, options), url, form=_form(as_json, as_csv))


@cli.command()
def replay(
    files: _GridFiles,
    record: _Record,
    earth_model: _Earth = None,
    units: _Units = None,
    axes: _Axes = None,
    peak: Annotated[float | None, _number("--peak", "--peak-v-per-km", help="Scale the record to this peak.")] = None,
    opened: _Opened = None,
    blocked: _Blocked = None,
    thermal_model: _Thermal = None,
    oil: Annotated[float | None, _number("--oil-c", help="The top oil's temperature. Default: 80.")] = None,
    limit: Annotated[float | None, _number("--hot-spot-limit-c", help="Default: 200, or 180 for D and E.")] = None,
    transformers: Annotated[list[str] | None, Option(metavar="ID,ID", help="Only these.")] = None,
    report: Annotated[Path | None, Option(metavar="F", help="Save the replay as a self-contained page.")] = None,
    defaults: _Defaults = None,
    as_json: _Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print each transformer's GIC and hot spot over time.")] = False,
) -> None:
    """Show how far a recorded storm heats each transformer, hottest first.

    Exits 2 on bad input.
    """
    from app.cli.files import GridFlags
    from app.cli.record_files import RecordFlags
    from app.cli.replay import run_replay

    request = {"open_branches": opened or [], "blocked_substations": blocked or [], "transformers": transformers or []}
    more = _given({"peak_v_per_km": peak, "thermal_model": thermal_model, "oil_c": oil, "hot_spot_limit_c": limit})
    flags = GridFlags(files, defaults=defaults), RecordFlags(record or [], earth_model, {"units": units, "axes": axes})
    with _ending_in_words():
        run_replay(*flags, request | (more or {}), form=_form(as_json, as_csv), report=report)


@cli.command()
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
    _run_service_command("serve", host, port, data_dir)


@cli.command()
def worker(
    concurrency: Annotated[int | None, Option(metavar="N", help="How many solves run at once. Default: 1.")] = None,
) -> None:
    """Run one worker, which solves queued scenarios."""
    _run_service_command("run_worker", concurrency)


@cli.command()
def migrate() -> None:
    """Bring the database up to date."""
    _run_service_command("migrate")


def _run_service_command(name: str, *arguments: object) -> None:
    from app import commands

    try:
        getattr(commands, name)(*arguments)
    except commands.CommandError as error:
        from app.cli.terminal import tell

        tell(*str(error).splitlines())
        raise typer.Exit(_FAILED) from None


def _given(fields: dict[str, Any]) -> dict[str, Any] | None:
    return {name: value for name, value in fields.items() if value is not None} or None


def _split(lists: list[str] | None) -> list[str] | None:
    return [each.strip() for ids in lists or [] for each in ids.split(",")] or None


def _region_or_record(earth_model: str | None, record: list[Path] | None) -> tuple[str | None, "RecordFlags"]:
    """--earth-model is a record's, if one is given, and else the region of NERC's event."""
    from app.cli.record_files import RecordFlags

    return (None, RecordFlags(record, earth_model)) if record else (earth_model, RecordFlags([]))


def _exposure(
    east: float | None,
    north: float | None,
    peak: float | None,
    level: str | None,
    event: str | None,
    place: dict[str, Any],
) -> dict[str, Any]:
    storm = {"peak_v_per_km": peak, "level": level and level.lower(), "tpl007": event and event.lower()}
    return {"field": _given({"east_v_per_km": east, "north_v_per_km": north}), "storm": _given(storm | place)}


def _place(
    region: str | None, beta: float | None, latitude: float | None, year: float | None, by_latitude: bool
) -> dict[str, Any]:
    earth = {"earth_model": region and region.upper(), "beta": beta, "by_latitude": by_latitude or None}
    return _given(earth | {"geomagnetic_latitude_deg": latitude, "epoch_year": year}) or {}


def _state(
    opened: list[str] | None, blocked: list[str] | None, scale: float | None, low: float | None, high: float | None
) -> dict[str, Any]:
    ids = {"open_branches": opened or None, "blocked_substations": blocked or None}
    return _given({**ids, "load_scale": scale, "min_voltage_pu": low, "max_voltage_pu": high}) or {}


def _form(as_json: bool, as_csv: bool) -> str:
    if as_json and as_csv:
        raise typer.BadParameter("Give one of --json and --csv.")
    return "json" if as_json else "csv" if as_csv else "table"


@contextmanager
def _ending_in_words() -> Iterator[None]:
    """Turns what is no bug of ours into a message and an exit code."""
    from app.cli.terminal import FailureError, tell
    from models.schema.faults import InvalidInputError

    try:
        yield
    except InvalidInputError as error:
        tell(*map(str, error.faults))
        raise typer.Exit(_BAD_INPUT) from None
    except FailureError as error:
        tell(str(error))
        raise typer.Exit(_FAILED) from None
