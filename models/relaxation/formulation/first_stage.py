"""What is decided before the storm: switches and setpoints, and what generation costs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from models.arrays import Floats
from models.network.costs import cost_lines
from models.relaxation.formulation.components import cone, owned_set, running, within
from models.relaxation.formulation.instance import Instance


def declare_decisions(model: Any, instance: Instance) -> None:
    """The index sets, z and u as `status`, and the setpoints ρ in per unit."""
    network, circuit = instance.network, instance.circuit
    model.buses = pyo.Set(initialize=range(network.bus_count))
    model.sections = owned_set(network.section_branch)
    model.edges = owned_set(circuit.edge_branch)
    model.transformers = owned_set(np.arange(circuit.line_count, instance.branch_count))
    model.generators = owned_set(np.arange(instance.branch_count, len(instance.switch_ids)))
    model.status = pyo.Var(range(len(instance.switch_ids)), within=pyo.Binary)
    model.setpoint = pyo.Var(model.generators)


def square_cost(index: Any, instance: Instance, power: Any, square: Any, sizes: Floats) -> Any:
    """power² ≤ u·square·size², where the cost has a square. A typical size of the power keeps the cone well scaled."""
    model, units = index.model(), instance.network.generators
    return cone(
        index, lambda g: (power[g] / float(sizes[g]), 0, running(model, g), square[g]) if units[g].cost.c2 else None
    )


def square_price(instance: Instance, generator: int, sizes: Floats) -> float:
    """The cost of one unit of a generator's `square`."""
    network = instance.network
    size_mw = float(sizes[generator]) * network.base_mva
    return network.generators[generator].cost.c2 * size_mw**2 / instance.cost_scale


def add_generation(block: Any, instance: Instance) -> None:
    """u·pmin ≤ ρ ≤ u·pmax, at a cost of c2·ρ² plus the highest of the curve's lines."""
    model, network = block.model(), instance.network
    generators, setpoint, sizes = model.generators, model.setpoint, instance.typical_output
    lines = [cost_lines(generator) for generator in network.generators]

    def line(g: int, k: int) -> Any:
        slope, intercept = lines[g][k]
        return (slope * network.base_mva * setpoint[g] + intercept * running(model, g)) / instance.cost_scale

    block.square = pyo.Var(generators)
    block.curve = pyo.Var(generators)
    block.range = within(generators, lambda g: (network.pmin[g], setpoint[g], network.pmax[g], running(model, g)))
    block.square_epigraph = square_cost(generators, instance, setpoint, block.square, sizes)
    block.curve_epigraph = pyo.Constraint(
        generators,
        range(max(map(len, lines), default=1)),
        rule=lambda _, g, k: block.curve[g] >= line(g, k) if max(k, 1) < len(lines[g]) else pyo.Constraint.Skip,
    )
    block.objective_term = pyo.Expression(
        expr=sum(
            (block.curve[g] if len(lines[g]) > 1 else line(g, 0)) + square_price(instance, g, sizes) * block.square[g]
            for g in generators
        )
    )
