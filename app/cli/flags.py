"""The flags that commands share. Those that always go together are a dataclass, which a command takes as one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from app.parameters import without_blanks


def number(*flags: str, help: str) -> Any:
    return Option(*flags, metavar="X", help=help)


def id_list(*flags: str, help: str) -> Any:
    return Option(*flags, metavar="ID,ID", help=help)


def output_file(help: str) -> Any:
    return Option(metavar="F", help=help)


Request = Annotated[Path, Argument(metavar="REQUEST.json", help="The request's body, or - to read it from stdin.")]
GridPaths = Annotated[
    list[Path],
    Argument(
        metavar="FILE [FILE]",
        help="A MATPOWER case, a RAW file and its GIC file, a JSON grid, synthetic-north or epri21-quebec.",
    ),
]
Url = Annotated[
    str | None,
    Option(
        metavar="U",
        envvar="STORMSWITCH_URL",
        help="Run it on the service at U, with the key in STORMSWITCH_API_KEY, instead of in this process.",
    ),
]
Costs = Annotated[Path | None, Option(metavar="CSV", help="The generators' costs, in columns id, c2, c1 and c0.")]
Defaults = Annotated[
    str | None, Option(metavar="D", help="Whose values fill blank DC data: powerworld, unless this says psse.")
]
Record = Annotated[
    list[Path] | None, Option("--record", metavar="FILE", help="A storm's record. Again for each consecutive file.")
]
Earth = Annotated[
    str | None, Option(metavar="M", help="For a magnetometer's record: a name such as QUE, or a file of layers.")
]
Units = Annotated[str | None, Option(metavar="U", help="Of a record that names none, such as V/km, mV/km or nT.")]
Axes = Annotated[str | None, Option(metavar="A", help="Where a record's x points: x_north or x_east.")]
Thermal = Annotated[
    str | None, Option(metavar="M", help="One of EPRI's, A to E, or a JSON file. Default: the hotter of A and B.")
]
Contingencies = Annotated[
    str | None, Option(metavar="FILE", help="What may trip: a .con, .aux or MATPOWER file, a list in JSON, or all.")
]
StepsDone = Annotated[str | None, Option(metavar="N", help="With --after: how many of its steps are done, or all.")]
Opened = Annotated[list[str] | None, id_list("--open", help="Open these branches.")]
Blocked = Annotated[list[str] | None, id_list("--block", help="Block these substations' neutrals.")]
GicLimit = Annotated[float | None, number("--gic-limit-a", help="In place of NERC's threshold.")]
Json = Annotated[bool, Option("--json", help="Print JSON, as the API gives it.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV.")]


class GridFlags(NamedTuple):
    """What the command line says of a grid."""

    paths: list[Path]
    costs: Path | None = None
    defaults: str | None = None


@dataclass(frozen=True)
class RequestFiles:
    """Files that fill in a request."""

    contingencies: Contingencies = None
    grid: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Read the grid from a file, for a request with none. Twice for RAW and GIC."),
    ] = None
    costs: Costs = None
    defaults: Defaults = None
    record: Record = None
    earth_model: Earth = None


@dataclass(frozen=True)
class Again:
    """For planning again: an earlier result, and files of readings."""

    after: Annotated[
        str | None, Option(metavar="R", help="Go on from this result: a file from solve --json, or with --url an id.")
    ] = None
    steps_done: StepsDone = None
    readings: Annotated[Path | None, Option(metavar="CSV", help="Generators, loads and shunts as they are now.")] = None
    monitors: Annotated[Path | None, Option(metavar="CSV", help="Neutral currents, which give the storm.")] = None


@dataclass(frozen=True)
class Check:
    """A procedure, and what it is checked against."""

    procedure: Annotated[
        str, Argument(metavar="PROCEDURE", help="A file from procedure --json, or with --url a procedure's id.")
    ]
    url: Url = None
    swpc: Annotated[
        list[str] | None,
        Option(metavar="F", help="NOAA's alerts, Kp forecast or scales: a file or an address. Again for another."),
    ] = None
    monitors: Annotated[str | None, Option(metavar="CSV", help="Neutral currents: a file or an address.")] = None
    level: Annotated[str | None, Option(metavar="L", help="The procedure's level that is now in force.")] = None
    load_scale: Annotated[float | None, number(help="The load now. Default: the procedure's highest.")] = None
    plan_load_scale: Annotated[float | None, number(help="The load whose plans were carried out.")] = None
    at: Annotated[str | None, Option(metavar="T", help="In UTC, such as 2022-09-27T02:20. Default: now.")] = None


@dataclass(frozen=True)
class Place:
    """The earth and the latitude of a storm. Each flag is named for the storm's field that it fills."""

    earth_model: Annotated[
        str | None, Option(metavar="M", help="A region of NERC's, such as SHIELD; for a record, such as QUE.")
    ] = None
    beta: Annotated[float | None, number(help="The earth's scaling factor, in place of --earth-model.")] = None
    geomagnetic_latitude_deg: Annotated[float | None, number(help="In place of the grid's own.")] = None
    epoch_year: Annotated[float | None, number(help="For the grid's own latitude.")] = None
    by_latitude: Annotated[
        bool, Option("--by-latitude", help="For NERC's events: each line gets its own latitude's α.")
    ] = False

    def in_a_storm(self) -> dict[str, Any]:
        region = self.earth_model and self.earth_model.upper()
        return without_blanks(**vars(self) | {"earth_model": region, "by_latitude": self.by_latitude or None})


@dataclass(frozen=True)
class Exposure:
    """A field, or a storm."""

    east: Annotated[float | None, number("--east", "--east-v-per-km", help="A field's eastward component.")] = None
    north: Annotated[float | None, number("--north", "--north-v-per-km", help="A field's northward component.")] = None
    peak: Annotated[float | None, number("--peak", "--peak-v-per-km", help="A storm of this peak.")] = None
    level: Annotated[str | None, Option(metavar="L", help="A storm of the table: strong, severe or extreme.")] = None
    tpl007: Annotated[str | None, Option(metavar="E", help="NERC's benchmark or supplemental event.")] = None
    record: Record = None


@dataclass(frozen=True)
class GridState:
    """How a grid stands when it is assessed."""

    open_branches: Opened = None
    blocked_substations: Blocked = None
    load_scale: Annotated[float | None, number(help="Multiply every load.")] = None
    min_voltage_pu: Annotated[float | None, number(help="Raise every bus's lower limit to this.")] = None
    max_voltage_pu: Annotated[float | None, number(help="Lower every bus's upper limit to this.")] = None
    plan: Annotated[Path | None, Option(metavar="F", help="A result from solve --json: put its plan in place.")] = None
    scenario: Annotated[
        Path | None, Option(metavar="F", help="A scenario: take its storm, outages, blockers, load and voltage limits.")
    ] = None
    contingencies: Contingencies = None

    def in_a_request(self) -> dict[str, Any]:
        """Without those that name files."""
        return without_blanks(**vars(self) | dict.fromkeys(["plan", "scenario", "contingencies"]))
