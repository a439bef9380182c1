"""One state of the grid in a nonlinear program: the AC power flow in polar form, with slacks at every bus."""

import math
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from models.arrays import Complex, Floats, Indices, Mask
from models.gic.low_rank import LinearNetwork
from models.network.controls import Controls
from models.network.network import Network
from models.solvers.nonlinear import LocalOptimum, NonlinearProgram, constant, summing

_NOISE_PU = 1e-6
# With every generator at a reactive limit, rounding decides whether a power flow has a solution. So this is kept back.
_REACTIVE_MARGIN_PU = 5e-5


@dataclass(frozen=True)
class BranchLimits:
    """By section, and infinite where there is none."""

    flow: Floats
    angle_rad: Floats

    @staticmethod
    def of(network: Network, angle_limit_deg: float) -> "BranchLimits":
        return BranchLimits(network.rating, np.full(len(network.rating), math.radians(angle_limit_deg)))

    @staticmethod
    def none(network: Network) -> "BranchLimits":
        """But for a quarter turn, past which a solution is unstable."""
        return BranchLimits(np.full(len(network.rating), np.inf), np.full(len(network.rating), math.pi / 2))


@dataclass(frozen=True)
class OptimalPoint:
    """By bus, but for `output`."""

    controls: Controls
    live: Mask  # a running generator reaches it; elsewhere the figures mean nothing
    voltage: Floats
    angle: Floats
    output: Floats  # by generator
    reactive: Floats
    unserved: Complex  # taken off the load; negative for a surplus

    @property
    def phasor(self) -> Complex:
        return self.voltage * np.exp(1j * self.angle)

    @property
    def measured(self) -> Mask:
        return self.live & self.controls.network.is_real_bus

    @property
    def slacks(self) -> Floats:
        """In MW and MVAr, in the order of SLACKS."""
        unserved = self.controls.network.base_mva * self.unserved
        return np.maximum([unserved.real, unserved.imag, -unserved.real, -unserved.imag], 0).sum(axis=1)

    @property
    def dispatch(self) -> Controls:
        """The orders that give it."""
        schedule = self.voltage[self.controls.network.regulated_bus]
        schedule = np.where(self.controls.on, schedule, self.controls["schedule"])
        return self.controls.with_values(output=self.output, schedule=schedule)


class AcStage:
    """`output` is an expression by generator. `qloss` is each bus's loss to GIC at 1 pu, or None."""

    def __init__(
        self,
        program: NonlinearProgram,
        controls: Controls,
        limits: BranchLimits,
        output: Any,
        qloss: Any = None,
        start: OptimalPoint | None = None,
    ) -> None:
        network = self._network = controls.network
        self._program, self._controls = program, controls
        self._regulated = np.unique(network.generator_bus[controls.on])
        self._add_variables(start, _REACTIVE_MARGIN_PU if qloss is None else 0.0)
        voltage, at_bus = self.voltage, summing(network.generator_bus, network.bus_count)
        into_sections_p, into_sections_q = self._add_sections(limits)
        drawn_p = network.pd + network.gs * voltage**2 + into_sections_p - at_bus @ output
        drawn_q = (
            network.qd
            - (network.fixed_bs + controls.shunt_b_by_bus) * voltage**2
            + into_sections_q
            + (0 if qloss is None else qloss * voltage)
        )
        drawn_q -= summing(self._regulated, network.bus_count) @ self._reactive.symbols
        unserved = np.zeros(network.bus_count, dtype=complex) if start is None else start.unserved
        self._slacks = program.signed_parts(drawn_p, unserved.real), program.signed_parts(drawn_q, unserved.imag)
        self.real_imbalance, self.reactive_imbalance = (
            casadi.sum1(short.symbols + over.symbols) for short, over in self._slacks
        )

    def point(self, solution: LocalOptimum, output: Floats) -> OptimalPoint:
        network, controls = self._network, self._controls
        unserved = np.array([solution[short] - solution[over] for short, over in self._slacks])
        unserved[np.abs(unserved) <= _NOISE_PU] = 0
        reactive, voltage = np.zeros(network.bus_count), solution[self._voltage]
        reactive[self._regulated] = solution[self._reactive]
        live = network.reaching(controls.closed, self._regulated)
        angle = solution[self._angle]
        return OptimalPoint(controls, live, voltage, angle, output, reactive, [1, 1j] @ unserved)

    def _add_variables(self, start: OptimalPoint | None, reactive_margin: float) -> None:
        """Each island measures its angles from its first bus."""
        network, program, regulated = self._network, self._program, self._regulated
        island = network.islands(self._controls.closed)
        references = np.unique(island, return_index=True)[1]
        swing = np.full(network.bus_count, np.inf)
        swing[references] = 0
        angle = _unloaded_angles(network, self._controls.closed, island) if start is None else start.angle
        self._voltage = program.variables(network.vmin, network.vmax, 1.0 if start is None else start.voltage)
        self._angle = program.variables(-swing, swing, angle - angle[references][island])
        least, most = (network.by_bus(limit * self._controls.on)[regulated] for limit in (network.qmin, network.qmax))
        margin = np.minimum(reactive_margin, (most - least) / 4)
        reactive = 0.0 if start is None else start.reactive[regulated]
        self._reactive = program.variables(least + margin, most - margin, reactive)
        self.voltage = self._voltage.symbols

    def _add_sections(self, limits: BranchLimits) -> tuple[Any, Any]:
        """Returns what each bus sends into its sections."""
        network, program = self._network, self._program
        sections = np.flatnonzero(self._controls.closed[network.section_branch])
        at_from, at_to = (
            summing(ends[sections], network.bus_count) for ends in (network.section_from, network.section_to)
        )
        v_from, v_to, across = (
            at_from.T @ self.voltage,
            at_to.T @ self.voltage,
            (at_from - at_to).T @ self._angle.symbols,
        )
        cos, sin = v_from * v_to * casadi.cos(across), v_from * v_to * casadi.sin(across)
        rated = np.flatnonzero(np.isfinite(limits.flow[sections]))
        per_limit = constant(summing(rated, len(sections)).sparse().T / limits.flow[sections][rated, None])

        def into_end(own: Any, mutual: Any, voltage: Any, sine: Any) -> tuple[Any, Any]:
            p = own.real * voltage**2 + mutual.real * cos + mutual.imag * sine
            q = -own.imag * voltage**2 + mutual.real * sine - mutual.imag * cos
            program.constrain((per_limit @ p) ** 2 + (per_limit @ q) ** 2, upper=1)
            return p, q

        from_from, from_to, to_from, to_to = network.admittances[:, sections]
        (from_p, from_q), (to_p, to_q) = into_end(from_from, from_to, v_from, sin), into_end(to_to, to_from, v_to, -sin)
        # Most sections reach their rating well before their angle limit.
        least_v = np.minimum(network.vmin[network.section_from] / network.tap, network.vmin[network.section_to])[
            sections
        ]
        flow_at_limit = least_v**2 * (np.abs(from_to) * network.tap[sections] * np.sin(limits.angle_rad[sections]))
        limited = np.flatnonzero(flow_at_limit <= 2 * limits.flow[sections] + 2 * network.charging[sections])
        shift, most = network.shift_rad[sections][limited], limits.angle_rad[sections][limited]
        program.constrain(summing(limited, len(sections)).T @ across, shift - most, shift + most)
        return at_from @ from_p + at_to @ to_p, at_from @ from_q + at_to @ to_q


def _unloaded_angles(network: Network, closed: Mask, island: Indices) -> Floats:
    """A flat start, but for the transformers' phase shifts."""
    if not network.shift_rad.any():
        return np.zeros(network.bus_count)
    linear = LinearNetwork.of_sections(network, np.abs(network.admittances[1]) * closed[network.section_branch], island)
    return linear.equations.adjoint(network.shift_rad[:, None])[:, 0]
