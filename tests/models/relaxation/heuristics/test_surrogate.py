"""The surrogate's predictions, against the whole circuit solved again for each move."""

import random

import numpy as np
import pytest

from models.clock import NO_DEADLINE
from models.relaxation.heuristics.descent import Descent
from models.relaxation.heuristics.learned_penalties import LearnedPenalties
from models.relaxation.heuristics.neighborhood import Neighborhood
from models.relaxation.heuristics.surrogate import Surrogate
from models.relaxation.heuristics.switch_values import SwitchValues
from models.relaxation.settings import LocalSearchSettings
from tests.support.brute_force import context_of, problem_of
from tests.support.data import paper_grid
from tests.support.grids import bus, generator, line, substation, transformer
from tests.support.plans import mixed_grid

STORM = {"peak_v_per_km": 6.6, "mean_east_v_per_km": 3.1, "mean_north_v_per_km": 3.7}
SETTINGS = LocalSearchSettings()


def lattice(side):
    """Stations in rows and columns, each with a load behind a transformer, and every fourth with a generator."""
    draw, places = random.Random(0), [(row, column) for row in range(side) for column in range(side)]
    names = {place: "{}-{}".format(*place) for place in places}
    spans = [(names[r, c], names[end]) for r, c in places for end in ((r + 1, c), (r, c + 1)) if end in names]
    return {
        "name": "lattice",
        "base_mva": 100.0,
        "substations": [substation(names[r, c], 40 + r / 2, -90 + c / 2, draw.uniform(0.1, 1)) for r, c in places],
        "buses": [
            *(bus(f"H{name}", name, 500.0) for name in names.values()),
            *(bus(f"L{name}", name, 138.0, pd_mw=50.0) for name in names.values()),
        ],
        "generators": [generator(f"G{name}", f"H{name}", qmax_mvar=600.0) for name in list(names.values())[::4]],
        "lines": [line(f"{a}/{b}", f"H{a}", f"H{b}", dc_ohm=draw.uniform(0.5, 4)) for a, b in spans],
        "transformers": [transformer(f"T{name}", f"H{name}", f"L{name}") for name in names.values()],
    }


def surrogate_at(context, opened=()):
    instance = context.instance
    neighborhood = Neighborhood(instance, SETTINGS.max_parallel_branches)
    values = SwitchValues(instance, context.estimator.programs.flow_unit, neighborhood.grid_bus)
    switches = instance.all_in.toggled([instance.switch_ids.index(each) for each in opened])
    return Surrogate(context, neighborhood, values, context.estimator.estimate(switches, NO_DEADLINE))


def gic_costs(context, surrogate, switches):
    """At the origin's prices: under its worst distribution, and under this plan's own."""
    currents, fields = context.instance.gic.currents(switches), context.ambiguity.fields
    costs = currents.penalties(fields) + currents.magnitudes_a(fields) @ surrogate.gic.dollars_per_a
    return surrogate.origin.distribution.expect(costs), context.ambiguity.worst_distribution(costs).expect(costs)


def assert_predicted(context, surrogate, moves):
    predicted = surrogate.gic.cost(surrogate.circuit.outputs_after_each())
    for move in moves:
        least, most = gic_costs(context, surrogate, surrogate.origin.switches.toggled(surrogate.moves[move]))
        assert least * (1 - 1e-4) - 1 <= predicted[move] <= most * (1 + 1e-4) + 1, surrogate.moves[move]


@pytest.mark.parametrize(("grid", "opened"), [(paper_grid(), ["L2", "T12", "T13"]), (mixed_grid(0), ["L7", "T3"])])
def test_each_moves_gic_cost_lies_between_the_origins_distribution_and_the_worst(grid, opened):
    with context_of(problem_of(grid, STORM, gic_limit_a=30, vertex_step_deg=10)) as context:
        surrogate = surrogate_at(context, opened)
        assert_predicted(context, surrogate, range(len(surrogate.moves)))


def test_a_descent_adds_up_its_moves_and_lowers_the_true_cost():
    with context_of(problem_of(paper_grid(), STORM, gic_limit_a=75, vertex_step_deg=10)) as context:
        surrogate = surrogate_at(context)
        penalties = LearnedPenalties(len(context.instance.switch_ids), SETTINGS)
        proposal = Descent(surrogate, penalties, 0.0, np.random.default_rng(0), SETTINGS).propose(0, 3, (), NO_DEADLINE)
        least, most = gic_costs(context, surrogate, proposal.switches)
        assert len(proposal.path) == 3
        assert least - 100 <= surrogate.origin_gic_cost + proposal.change - proposal.smooth_change <= most + 100
        assert context.estimator.estimate(proposal.switches, NO_DEADLINE).lower_bound < surrogate.origin.lower_bound


def test_past_700_branches_it_keeps_the_open_ones_and_the_best_openings():
    keep_closed = ["0-0/0-1"]
    problem = problem_of(
        lattice(17), STORM, gic_limit_a=20, vertex_step_deg=30, keep_closed=keep_closed, relaxation="lossless"
    )
    with context_of(problem) as context:
        instance, surrogate = context.instance, surrogate_at(context, ["8-8/8-9"])
        origin = surrogate.origin.switches
        ranked = {move[0] for move in surrogate.moves if move[0] < instance.branch_count}
        assert len(ranked) == SETTINGS.surrogate_branches < instance.branch_count - 100
        assert instance.switch_ids.index("8-8/8-9") in ranked
        assert instance.switch_ids.index(keep_closed[0]) not in ranked
        free = np.flatnonzero(instance.rules.may_open).tolist()
        best = sorted(free, key=lambda branch: gic_costs(context, surrogate, origin.toggled(branch))[0])[:30]
        assert set(best) <= ranked
        assert_predicted(context, surrogate, range(0, len(surrogate.moves), 25))


def test_a_plan_that_costs_more_than_predicted_penalises_the_switches_whose_value_rose():
    penalties, before = LearnedPenalties(4, SETTINGS), np.ones(4, dtype=bool)
    after = np.array([False, False, False, True])
    penalties.learn(before, after, 900.0, np.array([1000.0, 800.0, 0.0, 0.0]))
    rows, dollars = penalties.table()
    assert (rows.toarray().tolist(), dollars.tolist()) == ([[1, 1, 0, 0]], [pytest.approx(900)])
    penalties.learn(before, after, 300.0, np.zeros(4))
    assert penalties.table()[1] == pytest.approx([300])
