"""The rules pass a given plan only if the referee does, and fail it only for a rule that the referee finds broken."""

import random
from dataclasses import replace

import pytest

from models.network.actions import Actions
from models.schema.problem import GivenPlan
from models.security.rules import Rules
from tests.support.referee import Referee
from tests.support.secure import equipped, equipped_grid
from tests.support.studies import study_of


def both_judgements(seed, count):
    """For plans that switch a few branches, set a shunt and move the schedules: the rules that each finds broken."""
    draw, peak = random.Random(seed), 3 + seed % 4 * 2
    request = equipped(peak, seed, emergency_rating_factor=(1, 0.6)[seed % 2])
    study, referee = study_of(equipped_grid(seed), peak, options=request["options"]), Referee(request)
    rules, start, base = Rules(study), study.base.controls, referee.base
    for _ in range(count):
        switched = {*draw.sample(["L1", "L2", "L3", "L4", "L5", "L6", "L7", "L8", "L8", "T4"], draw.choice([0, 1, 2]))}
        schedules = {unit: pu + draw.choice([-0.02, 0, 0.02]) for unit, pu in base.orders.setpoint.items()}
        shunts = {"C1": draw.choice([0.0, 60.0])}
        given = GivenPlan(
            open_branches=[*switched - {"L8"}],
            close_branches=[*switched & {"L8"}],
            shunts=[{"id": name, "mvar": mvar} for name, mvar in shunts.items()],
            generators=[{"id": unit, "voltage_pu": pu} for unit, pu in schedules.items()],
        )
        plan = Actions.between(start, study.with_orders(start.apply(study.steps_of(given, start)), given))
        orders = replace(base.orders, opened=base.orders.opened ^ switched, setpoint=schedules)
        state = referee.grid.ac(replace(orders, shunts=orders.shunts | shunts), base)
        if referee.limits_broken(state):
            yield {each.rule for each in rules.limits.violations(study.pre_storm(plan))}, {"balance"}, given
        else:
            ours = rules.findings(plan, rules.storm(study.pre_storm(plan))).violations
            found = {(each.rule, each.contingency.id if each.contingency else None) for each in ours}
            theirs = {(rule, None if rule == "storm" else where) for rule, where in referee.broken_at_the_end(state)}
            for rule, name in (each for each in found - theirs if each[0] == "storm_outages"):
                # The referee passes over a breach of under 1%, or one in few directions. It must then confirm it.
                trip = referee.contingencies(state.orders)[name]
                own, before = (referee.shortfall_after(each, name, trip, referee.fields) for each in (state, base))
                theirs |= {(rule, name)} if own > 1.25 * before + 5 else set()
            yield found, theirs, (given, schedules)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_the_same_rules_are_broken_by_the_same_contingencies(seed):
    judged = list(both_judgements(seed, 6))
    for ours, theirs, plan in judged:
        assert ours == theirs, plan
    assert any(ours for ours, *_ in judged)
