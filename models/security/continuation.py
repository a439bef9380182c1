"""Where a state first fails a test as the field grows, in one direction or in many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.arrays import Floats
from models.gic.costs import Currents
from models.network.actions import Action, Actions
from models.powerflow.engine import Engine
from models.powerflow.states import Figures, State
from models.schema.storm_check import CurvePoint

SEARCHED_TO_V_PER_KM = 100.0
_TOLERANCE, _LEAST_V_PER_KM = 0.002, 0.001
# Shares of the way to the collapse, near which the voltage falls fastest.
_CURVE_AT = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1)
_STRIDES, _DIP_PU = 16, 0.001
_FOLLOWED_BUSES, _LEAST_FOLLOWED = 20_000, 12  # directions times buses, and directions

# By state: how badly it fails, if that is above 0, and else how near it comes. It is not asked of a collapse.
Severity = Callable[[Figures], Floats]


@dataclass(frozen=True)
class Failure:
    passes_v_per_km: float
    fails_v_per_km: float  # within 0.2% or 0.001 V/km above that
    direction: Floats


@dataclass(frozen=True)
class GrowingField:
    """On one pre-storm state. Each field is solved from that state, so the path to it does not matter."""

    engine: Engine
    state: State
    currents: Currents
    floor: Floats | None = None

    def solve(self, fields: Floats) -> Figures:
        return self.engine.solve_all(self.state, qloss=self.currents.bus_qloss(fields), floor=self.floor)

    def at(self, field: Floats) -> State | None:
        qloss = self.currents.bus_qloss(field[None])[0]
        return self.engine.solve(self.state.controls, self.state, qloss, floor=self.floor)

    def first_failure(
        self, directions: Floats, severity: Severity | None, within: float, guess_v_per_km: float
    ) -> Failure | None:
        """With no `severity` only a collapse fails."""
        found = self._any_failure(directions, severity, within, guess_v_per_km)
        if not self.state.network.is_stepping.any():
            return found
        every = -(-len(directions) * self.state.network.bus_count // _FOLLOWED_BUSES)
        followed = np.vstack(
            [directions[:: min(every, -(-len(directions) // _LEAST_FOLLOWED))], *([found.direction] if found else [])]
        )
        found = self._followed(followed, severity, within if found is None else found.passes_v_per_km) or found
        # A direction that passed in a stronger field may yet fail in this one.
        return found and (
            self._any_failure(directions, severity, found.passes_v_per_km, found.passes_v_per_km) or found
        )

    def _any_failure(
        self, directions: Floats, severity: Severity | None, within: float, guess_v_per_km: float
    ) -> Failure | None:
        """The likeliest direction is bisected, then any that fail there."""
        losses, found = self.currents.bus_qloss(directions).sum(axis=1), None
        likeliest = directions[losses.argmax()]
        while True:
            found = self._bisected(likeliest, severity, within, guess_v_per_km) or found
            within = within if found is None else found.passes_v_per_km
            if len(directions) == 1 or within == 0:
                return found
            levels = self._severities(within * directions, severity)
            if not (failing := levels > 0).any():
                return found
            directions, losses, levels = directions[failing], losses[failing], levels[failing]
            # Directions that collapse lie in runs, whose middle is likely to collapse first.
            worst = np.flatnonzero(levels == levels.max())
            likeliest, guess_v_per_km = directions[worst[len(worst) // 2]], within
            found = Failure(0, within, likeliest)

    def curve(self, directions: Floats, furthest_v_per_km: float, also: tuple[float, ...] = ()) -> list[CurvePoint]:
        """The lowest voltage over these directions, against the strength."""
        strengths = np.array(sorted({*(share * furthest_v_per_km for share in _CURVE_AT), *also}))
        states = self.solve((strengths[:, None, None] * directions).reshape(-1, 2))
        lowest = np.where(states.solution.solved, states.min_voltage, np.inf).reshape(len(strengths), -1).min(axis=1)
        points = zip(strengths.tolist(), lowest.tolist(), strict=True)
        return [CurvePoint(v_per_km=strength, min_voltage_pu=pu) for strength, pu in points if pu < np.inf]

    def _followed(self, directions: Floats, severity: Severity | None, within: float) -> Failure | None:
        """Each shunt steps only when its band calls for it, and the voltage is lowest just before that.

        So the field grows by a stride only if the grid passes there with the shunts locked as they were before it.
        There is no support, which could carry a state past a nose to where a shunt steps.
        """
        network, count, found = self.state.network, len(directions), None
        stepping = np.flatnonzero(network.is_stepping)
        reached, stride = np.zeros(count), np.full(count, longest := within / _STRIDES)
        shunt_b = np.tile(self.state.shunt_b[stepping], (count, 1))
        while len(rows := np.flatnonzero(reached < within)):
            strengths = np.minimum(reached[rows] + stride[rows], within)
            qloss = self.currents.bus_qloss(strengths[:, None] * directions[rows])
            as_before = [
                Actions.of(*map(partial(Action, "shunt_b"), stepping.tolist(), each)) for each in shunt_b[rows].tolist()
            ]
            locked, free = (
                replace(self.engine, locks_steps=locks).solve_all(self.state, as_before, qloss)
                for locks in (True, False)
            )
            is_least = strengths - reached[rows] <= np.maximum(_LEAST_V_PER_KM, _TOLERANCE * reached[rows])
            # A shunt whose band begins at the limit steps within the least stride, before the dip is of any depth.
            passes = (_judged(free, severity) <= 0) & (_judged(locked, severity) <= _DIP_PU * is_least)
            reached[rows[passes]], shunt_b[rows[passes]] = strengths[passes], free.shunt_b[passes][:, stepping]
            stride[rows] = np.where(passes, np.minimum(1.5 * stride[rows], longest), (strengths - reached[rows]) / 2)
            for row, strength in zip(rows[is_least & ~passes], strengths[is_least & ~passes], strict=True):
                if reached[row] < within:
                    within, found = float(reached[row]), Failure(float(reached[row]), float(strength), directions[row])
        return found

    def _bisected(self, direction: Floats, severity: Severity | None, within: float, guess: float) -> Failure | None:
        """The bracket first widens from the guess."""

        def fails(strength: float) -> bool:
            return bool(self._severities(strength * direction[None], severity)[0] > 0)

        high = min(max(guess, 1.0), within)
        low = 0.0
        while not fails(high):
            if high == within:
                return None
            low, high = high, min(1.5 * high, within)
        step = 0.01 * high if guess == within else high / 2
        while high - low > max(_LEAST_V_PER_KM, _TOLERANCE * low):
            middle, step = max(high - step, (low + high) / 2), 3 * step
            low, high = (low, middle) if fails(middle) else (middle, high)
        return Failure(low, high, direction)

    def _severities(self, fields: Floats, severity: Severity | None) -> Floats:
        qloss = self.currents.bus_qloss(fields)
        return np.concatenate(
            self.engine.map(lambda states, _: _judged(states, severity), self.state, qloss=qloss, floor=self.floor)
        )


def _judged(states: Figures, severity: Severity | None) -> Floats:
    with np.errstate(all="ignore"):  # A state with no solution holds any numbers.
        return np.where(states.solution.solved, 0.0 if severity is None else severity(states), np.inf)
