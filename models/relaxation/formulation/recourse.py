"""The AC side of the second stage: how the grid answers the reactive power that its transformers draw.

Branches are in branch-flow form, which has the same feasible set as the cone on (w_c, w_s) and is better scaled. With
W = w_from/tap², series flow p + jq and squared current ℓ:  w_c = tap·(W − r·p − x·q)  and  w_s = tap·(x·p − r·q).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from models.ambiguity.base import SLACKS
from models.clock import Deadline
from models.network.costs import ramp_slope
from models.relaxation.formulation.big_m import BigM
from models.relaxation.formulation.components import FAR, cone, lazy, running, within
from models.relaxation.formulation.first_stage import square_cost, square_price
from models.relaxation.formulation.instance import Instance
from models.schema.limits import SMALLEST


def add_recourse(block: Any, instance: Instance, big_m: BigM, switchable: bool, deadline: Deadline) -> None:
    """One field's stage. Its input is `min_qloss`, each transformer's least reactive loss; its output is `cost`.

    If not `switchable`, every branch is closed, and an open one is left out with its rows and columns.
    """
    model, network = block.model(), instance.network
    block.w = pyo.Var(model.buses, bounds=lambda _, i: (network.vmin[i] ** 2, network.vmax[i] ** 2))
    block.slack = pyo.Var(model.buses, SLACKS, within=pyo.NonNegativeReals)
    _add_generators(block, instance)
    _add_reactive_losses(block, big_m, switchable)
    sections = _declare_sections(block, instance, big_m, switchable)
    for add in (_add_branch_physics, _add_branch_limits, _add_balances):
        deadline.check()
        add(block, instance, sections)

    slack_price = instance.options.slack_penalty * network.base_mva / instance.cost_scale
    block.cost = pyo.Expression(expr=block.ramping_cost + slack_price * sum(block.slack.values()))


def _add_generators(block: Any, instance: Instance) -> None:
    """Output limits, |p − ρ| ≤ ramp·|pmax|, and the cost of Δ = max(0, p − ρ)."""
    model, network, options = block.model(), instance.network, instance.options
    generators, setpoint = model.generators, model.setpoint
    reach = options.ramp_fraction * abs(network.pmax)
    block.pg, block.qg = pyo.Var(generators), pyo.Var(generators)
    block.pg_range = within(generators, lambda g: (network.pmin[g], block.pg[g], network.pmax[g], running(model, g)))
    block.qg_range = within(generators, lambda g: (network.qmin[g], block.qg[g], network.qmax[g], running(model, g)))
    block.ramp_range = within(generators, lambda g: (-reach[g], block.pg[g] - setpoint[g], reach[g], running(model, g)))
    block.ramping_cost = pyo.Expression(expr=0)
    if options.ramp_fraction == 0 or options.ramp_cost_factor == 0:
        return
    block.rise = pyo.Var(generators, bounds=lambda _, g: (0, 2 * reach[g] + 1 if reach[g] < FAR else None))
    block.rise_square = pyo.Var(generators)
    block.rise_at_least = pyo.Constraint(generators, rule=lambda _, g: block.rise[g] >= block.pg[g] - setpoint[g])
    # A rise that costs more than shedding the load is never taken, so a price past twice the penalty changes nothing.
    slopes, c2 = np.array([(ramp_slope(unit), unit.cost.c2) for unit in network.generators]).reshape(-1, 2).T
    factors = np.minimum(options.ramp_cost_factor, 2 * options.slack_penalty / np.maximum(slopes, SMALLEST**2))
    wanted_mw = options.slack_penalty / np.maximum(factors * c2, SMALLEST**3)
    sizes = np.minimum(instance.typical_output, wanted_mw / network.base_mva)
    block.rise_square_epigraph = square_cost(generators, instance, block.rise, block.rise_square, sizes)
    block.ramping_cost.expr = sum(
        float(factors[g] * slopes[g]) * network.base_mva / instance.cost_scale * block.rise[g]
        + float(factors[g]) * square_price(instance, g, sizes) * block.rise_square[g]
        for g in generators
    )


def _add_reactive_losses(block: Any, big_m: BigM, switchable: bool) -> None:
    """Q_loss has no upper bound, which keeps the stage convex in the field. An open transformer draws nothing."""
    model = block.model()
    transformers = model.transformers
    block.min_qloss, block.q_loss = pyo.Var(transformers), pyo.Var(transformers)
    block.q_loss_at_least = pyo.Constraint(transformers, rule=lambda _, t: block.q_loss[t] >= block.min_qloss[t])
    if switchable:
        most = big_m.reactive_draw.tolist()
        block.q_loss_if_closed = pyo.Constraint(
            transformers, rule=lambda _, t: block.q_loss[t] / (most[t] + 1) <= model.status[transformers.owner[t]]
        )


@dataclass(frozen=True, slots=True)
class _Section:
    """One section's data and terms. Its flows `p` and `q` are in `unit`, and `current` in that squared."""

    r: float
    x: float
    b_from: float
    b_to: float
    tap: float
    unit: float
    closed: Any
    w_from: Any  # behind the tap; like w_to, zero when the section is open
    w_to: Any
    p: Any
    q: Any
    current: Any

    def into_from_end(self) -> tuple[Any, Any]:
        return self.unit * self.p, self.unit * self.q - self.b_from * self.w_from

    def into_to_end(self) -> tuple[Any, Any]:
        return (
            self.r * self.unit**2 * self.current - self.unit * self.p,
            self.x * self.unit**2 * self.current - self.unit * self.q - self.b_to * self.w_to,
        )

    def drop(self) -> Any:
        return self.r * self.unit * self.p + self.x * self.unit * self.q

    def w_cos(self) -> Any:
        return self.tap * (self.w_from - self.drop())

    def w_sin(self) -> Any:
        return self.tap * self.x * self.unit * self.p - self.tap * self.r * self.unit * self.q


def _declare_sections(block: Any, instance: Instance, big_m: BigM, switchable: bool) -> list[_Section]:
    model, network = block.model(), instance.network
    sections, ends = model.sections, (network.section_from.tolist(), network.section_to.tolist())
    block.p, block.q, block.current = pyo.Var(sections), pyo.Var(sections), pyo.Var(sections)
    closed = [model.status[branch] if switchable else 1 for branch in sections.owner]
    if not switchable:
        w_end = [_closed_voltage(block, instance, side, ends[side]) for side in (0, 1)]
    else:
        w_end = [_switched_voltage(block, instance, side, ends[side], closed) for side in (0, 1)]
        most = big_m.series_flow / big_m.flow_unit
        # The other rows imply these, but only through impedances so small that a solver's tolerance would leak power.
        block.p_if_closed = within(sections, lambda e: (-most[e], block.p[e], most[e], closed[e]))
        block.q_if_closed = within(sections, lambda e: (-most[e], block.q[e], most[e], closed[e]))
    data = np.c_[network.r, network.x, network.b_from, network.b_to, network.tap, big_m.flow_unit].tolist()
    return [
        _Section(
            r, x, b_from, b_to, tap, unit, closed[e], w_end[0][e] / tap**2, w_end[1][e], block.p[e], block.q[e],
            block.current[e],
        )
        for e, (r, x, b_from, b_to, tap, unit) in enumerate(data)
    ]  # fmt: skip


def _closed_voltage(block: Any, instance: Instance, side: int, buses: list[int]) -> list[Any]:
    """w at one end of each section. One with charging has a copy of its own, so that its charging leaves with it."""
    sections, charged = block.model().sections, (instance.network.charging != 0).tolist()
    copy = pyo.Var(sections)
    block.add_component(f"w_end_{side}", copy)
    block.add_component(
        f"w_closed_{side}",
        pyo.Constraint(sections, rule=lambda _, e: copy[e] == block.w[buses[e]] if charged[e] else pyo.Constraint.Skip),
    )
    return [copy[e] if charged[e] else block.w[buses[e]] for e in sections]


def _switched_voltage(block: Any, instance: Instance, side: int, buses: list[int], closed: list[Any]) -> list[Any]:
    """z·w at one end of each section, by McCormick's rows, which are exact for a binary z."""
    sections = block.model().sections
    low, high = instance.network.vmin[buses] ** 2, instance.network.vmax[buses] ** 2
    product = pyo.Var(sections)
    block.add_component(f"w_end_{side}", product)
    block.add_component(f"w_closed_{side}", within(sections, lambda e: (low[e], product[e], high[e], closed[e])))
    block.add_component(
        f"w_open_{side}", within(sections, lambda e: (low[e], block.w[buses[e]] - product[e], high[e], 1 - closed[e]))
    )
    return list(product.values())


def _add_branch_physics(block: Any, instance: Instance, sections: list[_Section]) -> None:
    """w_to = W − 2(r·p + x·q) + |z|²·ℓ, and p² + q² ≤ W·ℓ. The lossless relaxation asks only that ℓ ≥ 0."""
    index = block.model().sections

    def voltage_drop(_: Any, e: int) -> Any:
        section = sections[e]
        return (
            section.w_to
            == section.w_from - 2 * section.drop() + (section.r**2 + section.x**2) * section.unit**2 * section.current
        )

    block.voltage_drop = pyo.Constraint(index, rule=voltage_drop)
    if instance.options.relaxation == "soc":
        block.losses = cone(index, lambda e: (sections[e].p, sections[e].q, sections[e].w_from, sections[e].current))
    else:
        block.losses = pyo.Constraint(index, rule=lambda _, e: sections[e].current >= 0)


def _add_branch_limits(block: Any, instance: Instance, sections: list[_Section]) -> None:
    """The rating at both ends, and the angle limit θ with the bounds that it puts on w_c and w_s."""
    index, network = block.model().sections, instance.network
    angle = math.radians(instance.options.angle_limit_deg)
    least_cos = (network.vmin[network.section_from] * network.vmin[network.section_to] * math.cos(angle)).tolist()
    most_sin = (network.vmax[network.section_from] * network.vmax[network.section_to] * math.sin(angle)).tolist()
    rating, steepness = network.rating.tolist(), max(1.0, math.tan(angle))

    def angle_rows(e: int) -> list[Any]:
        w_cos, w_sin, closed = sections[e].w_cos(), sections[e].w_sin(), sections[e].closed
        return [
            w_cos >= least_cos[e] * closed,
            *(sign * w_sin / steepness <= math.tan(angle) / steepness * w_cos for sign in (1, -1)),
            *(sign * w_sin <= most_sin[e] * closed for sign in (1, -1)),
        ]

    def within_rating(e: int, flows: tuple[Any, Any]) -> Any:
        return (
            (flows[0] / rating[e], flows[1] / rating[e], sections[e].closed, sections[e].closed)
            if rating[e] < math.inf
            else None
        )

    rows = [angle_rows(e) for e in index]
    block.angle = lazy(pyo.Constraint(index, range(5), rule=lambda _, e, k: rows[e][k]))
    block.from_rating = lazy(cone(index, lambda e: within_rating(e, sections[e].into_from_end())))
    block.to_rating = lazy(cone(index, lambda e: within_rating(e, sections[e].into_to_end())))


def _add_balances(block: Any, instance: Instance, sections: list[_Section]) -> None:
    """At each bus, what leaves equals what generators and slacks bring, in real and in reactive power."""
    model, network = block.model(), instance.network
    real = [[float(network.pd[i]), float(network.gs[i]) * block.w[i]] for i in model.buses]
    reactive = [[float(network.qd[i]), -float(network.bs[i]) * block.w[i]] for i in model.buses]
    for section, start, end in zip(sections, network.section_from, network.section_to, strict=True):
        for bus, (p, q) in ((start, section.into_from_end()), (end, section.into_to_end())):
            real[bus].append(p)
            reactive[bus].append(q)
    for g, bus in enumerate(network.generator_bus):
        real[bus].append(-block.pg[g])
        reactive[bus].append(-block.qg[g])
    for t, bus in enumerate(instance.circuit.high_bus):
        reactive[bus].append(block.q_loss[t])

    def balance(leaving: list[list[Any]], unit: str) -> Any:
        return pyo.Constraint(
            model.buses,
            rule=lambda _, i: sum(leaving[i]) == block.slack[i, f"shed_{unit}"] - block.slack[i, f"surplus_{unit}"],
        )

    block.real_balance = balance(real, "mw")
    block.reactive_balance = balance(reactive, "mvar")
