"""A problem as numbers: what the equations and the algorithms look up."""

from typing import TypeVar

import numpy as np

from models.arrays import Floats, Mask
from models.gic.circuit import Circuit
from models.gic.costs import GicModel
from models.network.network import Network
from models.network.switches import Switches
from models.relaxation.formulation.plan_rules import PlanRules
from models.relaxation.formulation.scales import Scales
from models.schema.problem import GivenPlan, Problem
from models.schema.result import Plan, PlannedGenerator

_BySwitch = TypeVar("_BySwitch", Mask, Floats)


class Instance:
    def __init__(self, problem: Problem) -> None:
        self.options = options = problem.options
        self.peak_v_per_km = problem.storm.peak_v_per_km
        scales = Scales(problem.grid, options.slack_penalty)
        self.network = network = Network(problem.grid, scales.base_mva)
        self.circuit = Circuit(problem.grid, problem.storm)
        self.gic = GicModel(self.circuit, network, options)
        self.rules = PlanRules(problem.grid, network, options)

        self.branch_count = len(network.branch_ids)
        self.switch_ids = network.branch_ids + network.generator_ids
        self.all_in = self.switches(np.ones(len(self.switch_ids), dtype=bool))
        self.is_branch: Mask = np.arange(len(self.switch_ids)) < self.branch_count

        self.fuel_price, self.cost_scale, self.cost_noise = scales.fuel_price, scales.cost_scale, scales.cost_noise
        self.capacity: Floats = scales.capacity_mw / network.base_mva
        self.typical_output: Floats = scales.typical_output_mw / network.base_mva

    def switches(self, status: Mask) -> Switches:
        return Switches(status, self.branch_count)

    def of_branches(self, by_switch: _BySwitch) -> _BySwitch:
        """The branches' part of an array whose first axis runs over the switches."""
        return by_switch[: self.branch_count]

    def of_generators(self, by_switch: _BySwitch) -> _BySwitch:
        return by_switch[self.branch_count :]

    def decisions_of(self, plan: GivenPlan | Plan) -> tuple[Switches, Floats]:
        """A plan's switches, and its setpoints in per unit: NaN where it leaves one to be chosen."""
        network = self.network
        given = {generator.id: generator for generator in plan.generators}
        units = [given.get(generator) for generator in network.generator_ids]
        on = np.array([unit is None or unit.on for unit in units], dtype=bool)
        setpoints_mw = np.array([None if unit is None else unit.setpoint_mw for unit in units], dtype=float)
        # A setpoint may be sent a rounding error outside its limits.
        setpoints = np.clip(setpoints_mw / network.base_mva, network.pmin, network.pmax)
        return Switches.of(network.closed_except(plan.open_branches), on), np.where(on, setpoints, np.nan)

    def plan_of(self, switches: Switches, setpoints: Floats) -> Plan:
        network, generators = self.network, []
        for unit, on, setpoint in zip(network.generators, switches.on.tolist(), setpoints.tolist(), strict=True):
            # Held within its limits again, as the change of unit can round past one.
            setpoint_mw = min(max(setpoint * network.base_mva, unit.pmin_mw), unit.pmax_mw) if on else 0
            generators.append(PlannedGenerator(id=unit.id, on=on, setpoint_mw=setpoint_mw))
        opened = [network.branch_ids[branch] for branch in np.flatnonzero(~switches.closed)]
        return Plan(open_branches=opened, generators=generators)
