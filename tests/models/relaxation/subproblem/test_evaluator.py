"""An evaluation takes responses from its master and skips vertices. Solving each vertex afresh must agree."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from models.clock import NO_DEADLINE
from models.relaxation.driver import Search
from models.relaxation.settings import Settings
from models.relaxation.subproblem.evaluator import PRECISION
from tests.support.brute_force import problem_of
from tests.support.grids import random_grid
from tests.support.requests import SEVERE_STORM


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"ramp_fraction": 0}, {"gic_limit_a": 1, "gic_penalty_per_a": 1e6}])
def test_its_cost_is_that_of_solving_every_vertex_at_its_setpoints(seed, options):
    problem = problem_of(random_grid(seed), SEVERE_STORM, vertex_step_deg=5, **options)
    with ThreadPoolExecutor(1) as pool:
        context = Search(problem, Settings(), pool, 1).context
        plan = context.evaluator.evaluate(context.instance.all_in, NO_DEADLINE)
        worst = plan.worst_case
        costs = [response.cost for response in context.evaluator.second_stage(plan, NO_DEADLINE)(worst.fields)]

    tolerance = PRECISION * plan.cost
    totals = costs + worst.penalties
    assert worst.cost == pytest.approx(context.ambiguity.worst_distribution(totals).expect(totals), abs=tolerance)
    assert plan.lower_bound == pytest.approx(plan.cost, abs=tolerance)
    assert len(worst.responses) < len(costs)
    for vertex, response in worst.responses.items():
        assert response.cost == pytest.approx(costs[vertex], abs=tolerance)
