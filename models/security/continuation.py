"""Where a state first fails a test as the field grows, in one direction or in many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.gic.costs import Currents
from models.network.network import Network
from models.powerflow.engine import Engine
from models.powerflow.states import Figures, State
from models.schema.storm_check import CurvePoint

SEARCHED_TO_V_PER_KM = 100.0
_TOLERANCE, _LEAST_V_PER_KM = 0.002, 0.001
# Shares of the way to the collapse, near which the voltage falls fastest.
_CURVE_AT = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1)
_WEAKER_STRENGTHS, _WEAKER_DIRECTIONS = 32, 12

# By state: how badly it fails, if that is above 0, and else how near it comes. It is not asked of a collapse.
Severity = Callable[[Figures], Floats]


def weaker_fields(network: Network, fields: Floats) -> Floats:
    """On the way to these, the weakest first. Only an automatic shunt's step can make a weaker field the worse one."""
    if not network.has_stepping_shunts or not fields.any():
        return fields[:0]
    spread = np.linspace(0, np.pi, _WEAKER_DIRECTIONS, endpoint=False)
    nearest = np.unique(np.abs(fields @ [np.cos(spread), np.sin(spread)]).argmax(axis=0))
    return np.concatenate([share / _WEAKER_STRENGTHS * fields[nearest] for share in range(1, _WEAKER_STRENGTHS)])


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
        weaker = weaker_fields(self.state.network, (within if found is None else found.passes_v_per_km) * directions)
        if not len(weaker):
            return found
        if (fails := self._severities(weaker, severity) > 0).any():
            strength = float(np.hypot(*(field := weaker[fails.argmax()])))
            found = self._bisected(field / strength, severity, strength, strength) or found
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
        def read(states: Figures, _: slice) -> Floats:
            return np.where(states.solution.solved, 0.0 if severity is None else severity(states), np.inf)

        return np.concatenate(
            self.engine.map(read, self.state, qloss=self.currents.bus_qloss(fields), floor=self.floor)
        )
