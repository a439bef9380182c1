"""What converters, FACTS devices and motors draw, which a RAW file states only through its solved voltages."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from models.formats.components import LEAST_IMPEDANCE_PU, Buses
from models.formats.notes import Notes
from models.formats.regulation import GeneratorDraft
from models.formats.topology import first_of_part, neighbours
from models.schema.grid import Leg, Line, Shunt, Transformer

_LEAST_BALANCED = 0.9  # of the buses with no such device, in a file that counts as solved
_BALANCED_MVA = 1.0
_ROUNDING_PU = 2e-5  # of a voltage as files write it
_HELD_WITHIN_PU = 1e-4
# Losses and controls explain this share of a scheduled power. Past it, the schedule is newer than the solution.
_MOST_REAL_SHARE = 0.2


class Solution:
    """The power that the solved voltages leave over at each bus. Buses that a tie joins count as one."""

    def __init__(
        self, buses: Buses, branches: list[Line | Transformer], generators: list[GeneratorDraft], base_mva: float
    ) -> None:
        self._buses, self._base_mva = buses.live, base_mva
        self._phasors = {bus.id: cmath.rect(bus.solved_pu, math.radians(bus.solved_deg)) for bus in buses.live.values()}
        branches = [branch for branch in branches if branch.in_service]
        self._node = first_of_part(buses.live, neighbours(branch.buses for branch in branches if _is_tie(branch)))
        self._spare_mva: dict[str, complex] = defaultdict(complex)
        self._doubt_mva: dict[str, float] = defaultdict(lambda: _BALANCED_MVA)
        for bus in buses.live.values():
            self._take(bus.id, bus.load_mva + bus.shunt_mva.conjugate() * bus.solved_pu**2)
        for draft in generators:
            if draft.unit.in_service:
                self._take(draft.unit.bus, -complex(draft.unit.output_mw or 0.0, draft.solved_mvar))
        for branch in branches:
            if not _is_tie(branch):
                for bus_id, current_pu in self._currents_pu(branch):
                    self._take(bus_id, base_mva * self._phasors[bus_id] * current_pu.conjugate())
                    self._doubt_mva[self._node[bus_id]] += base_mva * _ROUNDING_PU / abs(_impedance_pu(branch))

    def settle(
        self,
        shunts: list[Shunt],
        compensators: list[Shunt],
        scheduled_mw: Mapping[str, float],
        regulating: set[str],
        notes: Notes,
    ) -> list[Shunt]:
        """Corrects the loads of the buses in `scheduled_mw`, and returns the compensators at their solved outputs.

        At the `regulating` buses a converter holds the voltage, so a power flow finds its reactive power.
        """
        for shunt in shunts:
            self._take_shunt(shunt)
        unknown = {self._node[bus_id] for bus_id in [*scheduled_mw, *(each.bus for each in compensators)]}
        balanced = [abs(mva) <= self._doubt_mva[node] for node, mva in self._spare_mva.items() if node not in unknown]
        if sum(balanced) < _LEAST_BALANCED * len(balanced) or not balanced:
            return compensators
        settled = [self._compensator(each) for each in compensators]
        for bus_id, mw in scheduled_mw.items():
            node = self._node[bus_id]
            spare, doubt = self._spare_mva[node], self._doubt_mva[node]
            spare = complex(spare.real) if bus_id in regulating else spare
            if abs(spare.real) <= _MOST_REAL_SHARE * mw + doubt and abs(spare.imag) <= mw + doubt:
                self._buses[bus_id].load_mva += spare
                self._take(bus_id, spare)
                notes.add("solved_device_power", bus_id)
        return settled

    def _compensator(self, shunt: Shunt) -> Shunt:
        """One that misses its setpoint is at a limit."""
        mvar = self._spare_mva[self._node[shunt.bus]].imag / -(self._buses[shunt.bus].solved_pu ** 2)
        if shunt.control:
            short_pu = shunt.control.min_voltage_pu - self._buses[shunt.control.bus].solved_pu
            mvar = math.copysign(math.inf, short_pu) if abs(short_pu) > _HELD_WITHIN_PU else mvar
        shunt = shunt.model_copy(update={"mvar": min(max(mvar, shunt.min_mvar), shunt.max_mvar)})
        self._take_shunt(shunt)
        return shunt

    def _take(self, bus_id: str, mva: complex) -> None:
        self._spare_mva[self._node[bus_id]] -= mva

    def _take_shunt(self, shunt: Shunt) -> None:
        self._take(shunt.bus, -1j * shunt.mvar * self._buses[shunt.bus].solved_pu ** 2)

    def _currents_pu(self, branch: Line | Transformer) -> Iterator[tuple[str, complex]]:
        """Into the branch, at each of its buses. A RAW file's transformers have no charging."""
        phasors = self._phasors
        if isinstance(branch, Line):
            ends = (branch.from_bus, branch.from_shunt_mvar), (branch.to_bus, branch.to_shunt_mvar)
            for (near, mvar), (far, _) in (ends, ends[::-1]):
                series = (phasors[near] - phasors[far]) / _impedance_pu(branch)
                yield near, series + 1j * (branch.b_pu / 2 + mvar / self._base_mva) * phasors[near]
            return
        legs: dict[str, Transformer | Leg] = {branch.high_bus: branch}
        if third := branch.tertiary:
            legs |= {branch.low_bus: third.low_leg, third.bus: third.tertiary_leg}
        ratios = {bus: cmath.rect(leg.tap_ratio, math.radians(leg.shift_deg)) for bus, leg in legs.items()}
        inner = {bus: (phasors[bus] / ratios[bus], 1 / _impedance_pu(leg)) for bus, leg in legs.items()}
        star = (
            sum(v * y for v, y in inner.values()) / sum(y for _, y in inner.values())
            if third
            else phasors[branch.low_bus]
        )
        for bus, (voltage, admittance) in inner.items():
            yield bus, (voltage - star) * admittance / ratios[bus].conjugate()
            if not third:
                yield branch.low_bus, (star - voltage) * admittance


def _impedance_pu(section: Line | Transformer | Leg) -> complex:
    return complex(section.r_pu, section.x_pu)


def _is_tie(branch: Line | Transformer) -> bool:
    """PSS/E gives both its ends one voltage, so the solution does not show its flow."""
    return isinstance(branch, Line) and abs(_impedance_pu(branch)) <= LEAST_IMPEDANCE_PU
