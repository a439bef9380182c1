"""Plans a procedure in this process, one row after another."""

from collections.abc import Callable
from datetime import UTC, datetime
from itertools import product

from models.requests.after import Earlier
from models.requests.procedure import ExpandedProcedure, going_on
from models.requests.scenario import ResolvedScenario, Resolver
from models.schema.base import Note, distinct_notes
from models.schema.orders import ordered_generators
from models.schema.problem import Problem
from models.schema.procedure import ProcedureRow, ProcedureWithResults
from models.schema.result import Result, ResultWithScenario
from models.schema.study import study_status
from models.storms.recorded import RecordFinder


def plan_in_turn(
    procedure: ExpandedProcedure, solve: Callable[[Problem], Result], find_record: RecordFinder
) -> ProcedureWithResults:
    results, rows, grid = dict[str, ResultWithScenario](), list[ProcedureRow](), procedure.rows[0][1].grid

    def find_result(result_id: str) -> Earlier:
        return Earlier(results[result_id].scenario, results[result_id])

    resolver = Resolver(lambda _: (grid, []), find_record, find_result=find_result)
    places, notes = product(procedure.levels, procedure.load_scales), list[Note]()
    for number, ((level, load_scale), (_, resolved)) in enumerate(zip(places, procedure.rows, strict=True), 1):
        found: ResolvedScenario | Result = resolved
        if (below_id := str(number - len(procedure.load_scales))) in results:
            request = resolved.given.model_dump(mode="json", exclude={"grid"}, exclude_defaults=True)
            found = going_on(request, below_id, results[below_id], resolver)
        if isinstance(found, Result):
            result = resolved.with_result(found)
        else:
            result, notes = found.with_result(solve(problem := found.problem)), distinct_notes(notes, problem.notes)
        results[str(number)] = result
        rows.append(
            ProcedureRow(
                level=level.name,
                load_scale=load_scale,
                result_id=str(number),
                steps=None if result.switching is None else [(step.action, step.id) for step in result.switching],
                ordered_generators=ordered_generators(result),
                withstood_v_per_km=result.storm_check.withstood_v_per_km if result.storm_check else None,
                **result.model_dump(include={"status", "verdict", "error_detail"}),
            )
        )
    status = study_status({row.status for row in rows}, cancelled=False, is_procedure=True)
    name, load_scales, levels, _ = procedure
    return ProcedureWithResults.model_construct(
        name=name,
        status=status,
        load_scales=load_scales,
        levels=levels,
        rows=rows,
        made_at=datetime.now(UTC),
        notes=notes,
        results=results,
    )
