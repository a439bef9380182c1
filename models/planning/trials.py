"""Plans on trial: about what each costs, and about what each move would gain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.clock import count_work
from models.network.actions import Actions
from models.network.graph import hops_from
from models.planning.costs import Costs, Estimate
from models.planning.moves import balanced, buses_of
from models.powerflow.states import Figures, State
from models.schema.problem import Options
from models.security.rules import Rules, weaker_fields
from models.security.storm_analysis import StormAnalysis
from models.storms.polygon import inner_polygon

_FIRST_STEP_DEG = 15
# Each step must save this share of the cost, and each generator's order that, as they are risks that it leaves out.
_STEP_WORTH, _ORDER_WORTH = 2.5e-3, 1e-4
_SOLVED_OPENINGS, _SOLVED_OTHERS = 150, 300
_MOVES_AT_ONCE = 256
_WORK_PER_TRIAL, _WORK_PER_TRIAL_BUS, _WORK_PER_OPENING_BUS = 5e-3, 5e-6, 1e-7


def joined(moves: Iterable[Actions]) -> Actions:
    return Actions(frozenset(action for move in moves for action in move.members))


def with_move(moves: Sequence[Actions], move: Actions) -> tuple[Actions, ...]:
    """It takes the place of any that set the same control."""
    return (*(each for each in moves if each.controls.isdisjoint(move.controls)), move)


@dataclass(frozen=True, eq=False)
class Trial:
    moves: tuple[Actions, ...]
    plan: Actions  # those, and the orders that balance them
    storm: StormAnalysis  # at a few fields
    estimate: Estimate

    @property
    def state(self) -> State:
        return self.storm.state

    @property
    def rides_through(self) -> bool:
        return self.estimate.shortfall == 0


class Trials:
    """The storm is solved in a few directions, to which the search adds each that it finds to matter.

    A score is a cost, with a price on the plan's size. It credits no saving of fuel, which is not the storm's affair.
    """

    def __init__(self, rules: Rules, costs: Costs, base_cost: float) -> None:
        self._rules, self._study, self._costs = rules, rules.study, costs
        peak = self._study.problem.storm.peak_v_per_km
        self._fields = np.unique(inner_polygon(peak, _FIRST_STEP_DEG)[:-1], axis=0)
        self.add_field(rules.before.worst_field)
        self._scale, self._base_generation = max(abs(base_cost), 1.0), costs.generation(self._study.base)
        usual = Options().slack_penalty * self._study.network.base_mva
        self._usual_slack_price = max(costs.slack_price, usual)
        self.step_price = _STEP_WORTH * self._scale
        self._buses: dict[Actions, tuple[int, int]] = {}
        self.shortfall_weight = 0.0  # the worst shortfall is priced this many times more, to find a way to ride through

    def add_field(self, field: Floats) -> None:
        """A move may only shift a dip before a shunt's step, so a weaker field brings all those in its direction."""
        fields, strength, peak = [self._fields, field], np.hypot(*field), self._study.problem.storm.peak_v_per_km
        if 0 < strength < (1 - 1e-9) * peak:
            fields.append(weaker_fields(self._study.network, peak / strength * field[None]))
        self._fields = np.unique(np.vstack(fields), axis=0)

    def of(self, moves: Sequence[Actions], state: State | None = None) -> Trial | None:
        """None if the plan cannot be balanced, or its pre-storm state has no solution."""
        if (plan := balanced(self._rules, joined(moves))) is None:
            return None
        count_work(_WORK_PER_TRIAL + _WORK_PER_TRIAL_BUS * self._study.network.bus_count)
        if (state := state or self._study.pre_storm(plan)) is None:
            return None
        storm = self._rules.storm(state, self._fields)
        return Trial(tuple(moves), plan, storm, self._costs.estimate(storm))

    def again(self, moves: Sequence[Actions]) -> Trial:
        """Of a plan that was solved before, in the directions that matter now."""
        trial = self.of(moves)
        assert trial is not None
        return trial

    def without(self, trial: Trial, *dropped: Actions) -> Trial | None:
        return self.of([move for move in trial.moves if move not in dropped])

    def score(self, trial: Trial, as_if_riding: bool = False) -> float:
        estimate = trial.estimate
        cost = max(estimate.generation, self._base_generation) + estimate.penalties + self.size_price(trial.plan)
        if as_if_riding:
            return cost - self._costs.slack_price * estimate.shortfall
        return cost + float(self._shortfall_price(np.array(estimate.shortfall)))

    def size_price(self, actions: Actions) -> float:
        return self.step_price * len(actions.steps) + _ORDER_WORTH * self._scale * len(actions.ordered_units)

    def distances(self, hops: Floats, moves: Sequence[Actions]) -> Floats:
        for move in moves:
            if move not in self._buses:
                buses = buses_of(self._study.base.controls, move)
                self._buses[move] = buses[0], buses[-1]
        return hops[np.array([self._buses[move] for move in moves], dtype=np.intp).reshape(-1, 2)].min(axis=1)

    def gains(self, here: Trial, moves: Sequence[Actions]) -> Floats:
        """By the exact GIC after each move and, if there is a shortfall, by one storm state after the likeliest."""
        costs, worst = self._costs, here.estimate.distribution
        fields = np.vstack([costs.trial_fields, worst.fields])
        rows = np.zeros((len(costs.trial_rows) + 1, len(fields)))
        rows[:-1, : len(costs.trial_fields)], rows[-1, len(costs.trial_fields) :] = (
            costs.trial_rows,
            worst.probabilities,
        )
        now, probe = here.storm.currents, here.storm.worst_field
        penalties = np.tile(now.penalties(fields), (len(moves), 1))
        at_probe: dict[int, Floats] = {}
        switching = [index for index, move in enumerate(moves) if any(step.name != "set_shunt" for step in move.steps)]
        for first in range(0, len(switching), _MOVES_AT_ONCE):
            self._study.engine.deadline.check()
            some = switching[first : first + _MOVES_AT_ONCE]
            unit_a = self._currents_after(here, [moves[index] for index in some])
            penalties[some] = now.model.penalty(np.abs(fields @ unit_a.swapaxes(1, 2)))
            at_probe.update(zip(some, np.abs(unit_a @ probe), strict=True) if not here.rides_through else ())
        slack = costs.slack_price * costs.shortfall_at(here.storm, fields)

        def scores(penalty: Floats, share: Floats) -> Floats:
            expected = ((penalty + share[:, None] * slack) @ rows.T).max(axis=1)
            return expected + self._shortfall_price(share * here.estimate.shortfall)

        present, shares = scores(now.penalties(fields)[None], np.ones(1))[0], np.ones(len(moves))
        if not here.rides_through:
            shares = self._shortfall_shares(here, moves, at_probe, present - scores(penalties, shares))
        return present - scores(penalties, np.minimum(shares, 1e6)) - [self.size_price(move) for move in moves]

    def _shortfall_price(self, shortfall: Floats) -> Floats:
        """A plan that rides through beats any that does not."""
        return self.shortfall_weight * self._usual_slack_price * shortfall + 1e3 * self._scale * (shortfall > 0)

    def _currents_after(self, here: Trial, moves: Sequence[Actions]) -> Floats:
        controls = here.state.controls
        count_work(_WORK_PER_OPENING_BUS * controls.network.bus_count * len(moves))
        opened = [[step.element for step in move.steps if step.name == "open"] for move in moves]
        unit_a = self._study.currents_without(controls, opened)
        for index in (index for index, own in enumerate(opened) if not own):
            unit_a[index] = self._study.currents(controls.apply(moves[index])).unit_a
        return unit_a

    def _shortfall_shares(
        self, here: Trial, moves: Sequence[Actions], at_probe: dict[int, Floats], gains: Floats
    ) -> Floats:
        """What each move leaves of the shortfall in the worst direction. One that is not solved leaves it all."""
        study, field = self._study, here.storm.worst_field
        state, currents = here.storm.state_at(field), here.storm.currents
        present_a, to_buses = np.abs(currents.unit_a @ field), study.gic.bus_qloss_per_a
        shares = np.ones(len(moves))
        if state is None:  # Only less GIC is known to help.
            drawn = to_buses.sum(axis=1)
            shares[list(at_probe)] = [own @ drawn / (present_a @ drawn) for own in at_probe.values()]
            return shares
        distance = self.distances(hops_from(study.network, np.flatnonzero(state.support > 0)), moves)
        opens = np.array([any(step.name == "open" for step in move.steps) for move in moves], dtype=bool)
        nearest = np.argsort(distance, kind="stable")
        chosen = np.unique(
            np.r_[
                nearest[opens[nearest]][:_SOLVED_OPENINGS],
                nearest[~opens[nearest]][:_SOLVED_OTHERS],
                np.argsort(-gains, kind="stable")[: min(_SOLVED_OPENINGS, np.count_nonzero(gains > 0))],
            ]
        ).tolist()

        def read(states: Figures, _: slice) -> Floats:
            return np.where(self._rules.limits.is_whole(states), states.shortfall, np.inf)

        def losses(own: slice) -> Floats:
            return np.array([at_probe.get(index, present_a) for index in chosen[own]]) @ to_buses

        found = study.engine.map(read, state, [moves[index] for index in chosen], losses, floor=study.floor)
        shares[chosen] = np.concatenate([np.zeros(0), *found]) / state.shortfall
        return shares
