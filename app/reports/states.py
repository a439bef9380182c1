"""A pre-storm state as an operator checks it: what to expect, what to cover, and past which readings to abort."""

import math

from app.reports.names import Names
from app.reports.text import capitalised
from models.schema.problem import Problem
from models.schema.security import CalmState
from models.security.tolerances import NOTABLE_MW

# A reading this much worse than expected means that the grid is not as it was modelled.
_LOADING_MARGIN, _VOLTAGE_MARGIN_PU = 0.10, 0.02
IN_A_FIELD = (
    "If GIC is already flowing, the storm lowers the voltages, so the steps' lower abort limits do not apply. Instead, "
    f"read the lowest voltage before and after each step, and abort if it falls {_VOLTAGE_MARGIN_PU} pu further than "
    "the expected one does. The upper limits on voltage and loading still apply."
)
_TIGHT_PU = 0.005
# By unit, and whether the bus is short of it.
_COVERS = {
    ("MW", True): "shed {} MW of customers' load",
    ("MW", False): "cut {} MW of generation",
    ("MVAr", True): "supply {} MVAr with capacitors or taps that the grid does not list",
    ("MVAr", False): "absorb {} MVAr with reactors or taps that the grid does not list",
}


class States:
    def __init__(self, problem: Problem, base: CalmState | None, names: Names) -> None:
        self._names, buses = names, problem.grid.buses
        self._max_loading = max(problem.options.max_loading, (base.max_loading if base else None) or 0.0)
        self._lowest_pu, self._highest_pu = min(bus.vmin_pu for bus in buses), max(bus.vmax_pu for bus in buses)

    def expected(self, state: CalmState) -> str:
        parts = []
        if state.min_voltage_pu is not None:
            parts.append(f"{state.min_voltage_pu:.3f} to {state.max_voltage_pu:.3f} pu")
        if state.max_loading is not None:
            parts.append(f"loadings up to {state.max_loading:.1%}, on {state.most_loaded_branch}")
        return ", and ".join(parts) or "no bus energised"

    def abort_at(self, state: CalmState) -> str:
        """The nearer of the limit and the margin, rounded so that a grid that behaves as modelled never passes it."""
        loading, low, high, conditions = state.max_loading, state.min_voltage_pu, state.max_voltage_pu, []
        if low is not None and high is not None:
            low = -_up(-min(round(low, 3), max(low - _VOLTAGE_MARGIN_PU, self._lowest_pu)), 3)
            high = _up(max(round(high, 3), min(high + _VOLTAGE_MARGIN_PU, self._highest_pu)), 3)
            conditions.append(f"outside {low:.3f} to {high:.3f} pu")
        if loading is not None:
            loading = _up(max(round(loading, 3), min(loading + _LOADING_MARGIN, self._max_loading)), 2)
            conditions.append(f"over {loading:.0%}")
        return " or ".join(conditions) or "if anything trips"

    def is_near_a_voltage_limit(self, state: CalmState) -> bool:
        if state.min_voltage_pu is None or state.max_voltage_pu is None:
            return False
        return min(state.min_voltage_pu - self._lowest_pu, self._highest_pu - state.max_voltage_pu) < _TIGHT_PU


class Cover:
    """What the operator has been told to cover at each bus, so that small changes are said once they add up."""

    def __init__(self, names: Names, covered: CalmState | None = None) -> None:
        self._names = names
        self._told: dict[tuple[str, str], float] = {}
        self.changes(covered)

    def changes(self, state: CalmState | None) -> list[str]:
        if state is None:
            return []
        wanted = {(bus.id, unit): getattr(bus, unit.lower()) for bus in state.unbalanced for unit in ("MW", "MVAr")}
        lines = []
        for key in dict.fromkeys([*wanted, *self._told]):
            amount, before = wanted.get(key, 0.0), self._told.get(key, 0.0)
            if abs(amount - before) >= NOTABLE_MW:
                bus, unit = key
                order = _covering(amount, unit) if round(amount) else f"no longer {_covering(before, unit)}"
                if round(amount) and round(before):
                    order += f", where until now you {_covering(before, unit).partition(' with ')[0]}"
                lines.append(f"{capitalised(self._names.bus_place(bus))}: {order}.")
                self._told[key] = amount
        return lines


def _covering(short: float, unit: str) -> str:
    return _COVERS[unit, short > 0].format(f"{abs(short):,.0f}")


def _up(value: float, decimals: int) -> float:
    return float(math.ceil(round(value * 10**decimals, 6)) / 10**decimals)
