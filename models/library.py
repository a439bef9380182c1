"""The package's public functions. Each imports its numerical code when it is called, as that is slow to import."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from models.bundled import find_bundled
from models.clock import NO_DEADLINE
from models.requests.after import going_on_from
from models.requests.assessment import Subject, resolve_assessment
from models.requests.procedure import expand_procedure, planned_procedure
from models.requests.scenario import Resolver, resolve_scenario, unknown_grid
from models.schema.assessment import Assessment
from models.schema.base import Note, distinct_notes
from models.schema.contingency import NamedContingency
from models.schema.estimate import Estimate
from models.schema.faults import refused, shown
from models.schema.grid import Grid
from models.schema.problem import Problem
from models.schema.procedure import CheckRequest, Procedure, ProcedureCheck, ProcedureWithResults
from models.schema.replay import Replay
from models.schema.result import Result, ResultWithScenario
from models.schema.scenario import Scenario
from models.schema.screen import Screen
from models.schema.validation import parse
from models.storms.recorded import RecordFinder

if TYPE_CHECKING:
    from models.storms.record import StormRecord

_WHY_NO_MODEL = {
    "mean_plan": 'is two models. Solve that of "mean", then give its plan to that of "evaluate".',
    "secure": 'checks its rules by power flows, and is no single model. That of "robust" relaxes it.',
    "blockers": "searches the DC circuit alone, with no Pyomo model.",
}


def solve(
    request: Mapping[str, Any] | Scenario,
    *,
    earlier: Result | Mapping[str, Any] | None = None,
    notes: Sequence[Note] = (),
    records: Sequence["StormRecord"] = (),
    on_progress: Callable[[Result], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    threads: int | None = None,
) -> ResultWithScenario:
    """Solves one scenario in this process. Raises InvalidInputError with every fault in it.

    The result's warnings repeat the grid's own notes, and any further `notes`. `on_progress` gets the result so far.
    Once `should_stop` returns true, the solve ends as cancelled, with its best plan. A storm's `record_id` names one
    of `records`. To plan again, give the `earlier` result, and in the request `"after": {"steps_done": 2}`.
    """
    data, find_result = going_on_from(_plain(request), earlier)
    resolved = resolve_scenario(data, find_bundled, _finder(records), find_result=find_result)
    problem = resolved.problem
    problem = problem.model_copy(update={"notes": distinct_notes(notes, problem.notes)})
    if threads is not None and threads < 1:
        raise refused(f"threads must be at least 1, or None, not {threads}.")
    from models.solver import solve_problem

    return resolved.with_result(
        solve_problem(problem, on_progress=on_progress, should_stop=should_stop, threads=threads)
    )


def plan_procedure(
    request: Mapping[str, Any] | Procedure,
    *,
    notes: Sequence[Note] = (),
    records: Sequence["StormRecord"] = (),
    should_stop: Callable[[], bool] | None = None,
) -> ProcedureWithResults:
    """Plans each level at each load, going on from the level below. The rest is as in `solve`."""
    expanded = expand_procedure(_plain(request), Resolver(find_bundled, find_record := _finder(records)))
    from models.procedures.in_turn import plan_in_turn
    from models.solver import solve_problem

    def solve_one(problem: Problem) -> Result:
        noted = problem.model_copy(update={"notes": distinct_notes(notes, problem.notes)})
        return solve_problem(noted, should_stop=should_stop)

    return plan_in_turn(expanded, solve_one, find_record)


def check_procedure(
    procedure: ProcedureWithResults | Mapping[str, Any], request: Mapping[str, Any] | CheckRequest
) -> ProcedureCheck:
    """The level called for, and the steps to it. Takes what `plan_procedure` gave, or its JSON.

    Raises InvalidInputError.
    """
    from models.procedures.check import check_with_results

    return check_with_results(planned_procedure(procedure), _plain(request))


def change_script(result: ResultWithScenario, program: Literal["psse", "powerworld"] = "psse") -> str:
    """The plan that `solve` gave, as a script. Its grid must have come from a RAW file.

    Neither vendor's program has run such a script. Raises InvalidInputError.
    """
    from models.formats.change_scripts import PROGRAMS, why_no_script, write_script

    if program not in PROGRAMS:
        raise refused(f'program must be "psse" or "powerworld", not {shown(program)}.')
    if not isinstance(result, ResultWithScenario):
        raise refused("The result lacks its scenario. Give it whole, as solve gave it.")
    grid = result.scenario.grid or _checked_grid(result.scenario.grid_id or "")
    if reason := why_no_script(grid, result):
        raise refused(reason)
    return write_script(program, grid, result.scenario, result)


def build_model(request: Mapping[str, Any] | Scenario, *, records: Sequence["StormRecord"] = ()) -> Any:
    """The scenario as an ordinary Pyomo model, with a second stage for each vertex. Raises InvalidInputError.

    Its objective `cost` is in dollars. `closed`, `on` and `setpoint_mw` are indexed by the grid's ids.
    With no `case` it is that of `robust`, as `secure` has no model. With an rms it has a stage for each point of
    a mesh of the polygon, so its optimum is a lower bound on that of `solve`.
    """
    data = _plain(request)
    if isinstance(data, dict) and "case" not in getattr(request, "model_fields_set", data):
        data["case"] = "robust"
    problem = resolve_scenario(data, find_bundled, _finder(records)).problem
    if problem.case in _WHY_NO_MODEL:
        raise refused(f'case "{problem.case}" {_WHY_NO_MODEL[problem.case]}', "case")
    from models.relaxation.formulation.extensive_form import extensive_form

    return extensive_form(problem)


def screen(
    grid: Grid | Mapping[str, Any] | str, request: Mapping[str, Any], *, records: Sequence["StormRecord"] = ()
) -> Screen:
    """The currents for a field or a storm, in a grid or in the bundled one of that id. Raises InvalidInputError."""
    from models.gic import screening

    return screening.screen(_checked_grid(grid), _plain(request), _finder(records))


def estimate(
    grid: Grid | Mapping[str, Any] | str,
    request: Mapping[str, Any],
    *,
    earlier: Result | Mapping[str, Any] | None = None,
) -> Estimate:
    """The field that monitors imply, and its currents. `earlier` is as in `solve`. Raises InvalidInputError."""
    from models.requests import estimate

    return estimate.estimate(_checked_grid(grid), *going_on_from(_plain(request), earlier))


def assess(
    grid: Grid | Mapping[str, Any] | str, request: Mapping[str, Any], *, records: Sequence["StormRecord"] = ()
) -> Assessment:
    """The voltages that a field or a storm leaves in a grid, or under a plan. Raises InvalidInputError."""
    return assess_subjects(resolve_assessment(_checked_grid(grid), _plain(request), _finder(records)))[0]


def assess_subjects(*subjects: Subject, time_limit_s: float = math.inf) -> list[Assessment]:
    """For the commands and the service too. They may differ only in their storm's peak. Raises OutOfTimeError."""
    from models.assessment import assessor
    from models.powerflow import compile_ahead

    compile_ahead()
    return assessor.assess(*subjects, deadline=NO_DEADLINE.within(time_limit_s))


def replay(
    grid: Grid | Mapping[str, Any] | str, record: "StormRecord", request: Mapping[str, Any] | None = None
) -> Replay:
    """Each transformer's current and hot spot in a record from `read_record`. Raises InvalidInputError."""
    from models.gic.replays import Replayer

    return Replayer(_checked_grid(grid), {"record_id": record.id, **_plain(request or {})}, _finder([record])).replay()


def _finder(records: Sequence["StormRecord"]) -> RecordFinder:
    return {record.id: record for record in records}.get


def _checked_grid(grid: Grid | Mapping[str, Any] | str) -> Grid:
    if not isinstance(grid, str):
        return parse(Grid, _plain(grid))
    if found := find_bundled(grid):
        return found[0].with_notes(distinct_notes(found[1], found[0].notes))
    raise refused(unknown_grid(grid))


def read_grid(
    *paths: str | PathLike[str],
    costs: str | PathLike[str] | None = None,
    defaults: Literal["powerworld", "psse"] = "powerworld",
) -> tuple[Grid, list[Note]]:
    """Reads a JSON grid, a MATPOWER case, or a RAW file and its GIC file, with notes on what had to be assumed.

    `costs` is a CSV file of id, c2, c1 and c0. `defaults` names whose values fill blank DC data.
    Raises InvalidInputError for a file's content, OSError for the file.
    """
    from models import formats

    grid, notes = formats.read_grid(list(map(_named, paths)), None if costs is None else _named(costs), defaults)
    return grid.with_notes(notes), notes


def read_contingencies(
    path: str | PathLike[str], grid: Grid | Mapping[str, Any] | str
) -> tuple[list[NamedContingency], list[Note]]:
    """Reads PSS/E's .con, PowerWorld's .aux or a MATPOWER change table, as a request's `contingencies` on that grid.

    The notes name all that is left out: pass them to `solve`. Raises InvalidInputError for the content, OSError for
    the file.
    """
    from models.formats import contingencies

    return contingencies.read_contingencies(*_named(path), _checked_grid(grid))


def read_record(
    *paths: str | PathLike[str], earth_model: str | Sequence[Mapping[str, Any]] | None = None, **options: Any
) -> "StormRecord":
    """Reads a storm's consecutive files: IAGA-2002, CSV, SWPC's GeoJSON or B3D. Its `notes` say what was assumed.

    A magnetometer's need an `earth_model`: a name, or layers. `options` are units, axes, declination_deg, start,
    step_s, max_gap_s and jumps. Raises InvalidInputError for a file's content, OSError for the file.
    """
    from models.formats import storm_records

    return storm_records.read_record(list(map(_named, paths)), _plain({"earth_model": earth_model, **options}))


def _named(path: str | PathLike[str]) -> tuple[str, bytes]:
    return Path(path).name, Path(path).read_bytes()


def _plain(value: Any) -> Any:
    """As JSON would hold it. Objects are taken apart, since `model_copy` and their lists let them change unchecked."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Scenario) and "load_scale" not in value.model_fields_set:  # `after` may give it.
        return _plain({name: part for name, part in value if name != "load_scale"})
    if isinstance(value, BaseModel):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(part) for part in value]
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's scalars and arrays
