"""The report of one result, and the page that a browser gets for an error."""

from collections.abc import Sequence

from app.reports import charts, redispatch
from app.reports.assumptions import Origin, assumptions
from app.reports.blockers import Siting
from app.reports.curl import Curl
from app.reports.grid_map import GridMap
from app.reports.states import Cover
from app.reports.summary import Summary
from app.reports.templating import render
from models.formats.change_scripts import why_no_script
from models.schema.orders import schedules_pu
from models.schema.problem import Problem
from models.schema.result import Result


def render_report(
    result_id: str | None,
    problem: Problem,
    result: Result,
    *,
    served: bool = True,
    origin: Origin | None = None,
    curl: Curl | None = None,
) -> str:
    """A page that is not `served`, but saved as a file, has no links or forms, and does not renew itself."""
    summary, origin = Summary(problem, result), origin or Origin()
    has_map = result.plan or result.blockers
    shared = {
        "result_id": result_id,
        "problem": problem,
        "result": result,
        "served": served,
        "curl": curl or Curl(),
        "refresh": served and not summary.is_final,
        "summary": summary,
        "names": summary.short_names,
        "origin": origin,
        "grid_map": GridMap(problem.grid, result, summary) if has_map else None,
        "narrow_map": GridMap(problem.grid, result, summary, narrow=True) if has_map else None,
        "bars": charts.transformer_chart(result, summary),
    }
    if problem.case == "blockers":
        siting = Siting(problem, result, origin)
        return render("blockers.html", **shared, siting=siting, curve=charts.excess_chart(siting.entries))
    return render(
        "report.html",
        **shared,
        study_id=getattr(origin.scenario, "study_id", None),
        has_scripts=why_no_script(problem.grid, result) is None,
        assumed=list(assumptions(problem, origin)),
        to_cover=Cover(summary.short_names).changes(result.final_state),
        schedules_pu=schedules_pu(result),
        generators=redispatch.most_moved_first(result),
        ranges=redispatch.ramping_ranges(problem, result),
        storm=charts.storm_chart(problem, result, summary),
        directions=charts.direction_chart(result, problem.options.vertex_step_deg),
        bounds=charts.bounds_chart(result),
    )


def render_error(status: int, phrase: str, details: Sequence[str], root: str) -> str:
    """`root` is the way from the page's address to the first page."""
    return render("error.html", status=status, phrase=phrase, details=details, root=root)
