"""A problem as the power flow sees it: all of its equipment, in service or not, and the states that follow from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from models.arrays import Complex, Floats, Mask
from models.clock import Deadline
from models.gic.circuit import Circuit
from models.gic.costs import Currents, GicModel
from models.gic.low_rank import currents_after_outages
from models.network.actions import Action, Actions
from models.network.contingencies import Contingency, contingencies_of
from models.network.controls import Controls
from models.network.network import Network
from models.powerflow.engine import Engine
from models.powerflow.states import State
from models.schema.done import DonePlan, DoneStep
from models.schema.problem import GivenPlan, Problem
from models.schema.result import Plan
from models.security.base_case import BaseCase, find_base_case
from models.security.tolerances import LEAST_VOLTAGE_PU
from models.solvers.failures import Failures

_BASE_MVA = 100.0


class Study:
    """Its methods raise OutOfTimeError at its deadline."""

    def __init__(
        self, problem: Problem, threads: int, deadline: Deadline, failures: Failures, base_mva: float = _BASE_MVA
    ) -> None:
        self.problem, self.options, self.failures = problem, problem.options, failures
        grid = self._whole_grid = problem.grid.with_everything_in()
        network = self.network = Network(grid, base_mva)
        self.engine = Engine(network, threads, deadline)
        self.floor: Floats = np.maximum(network.vmin, LEAST_VOLTAGE_PU)
        self.emergency_rating = network.emergency_rating(self.options.emergency_rating_factor)
        closed = np.array([each.in_service for each in (*problem.grid.lines, *problem.grid.transformers)], dtype=bool)
        on = np.array([unit.in_service for unit in problem.grid.generators], dtype=bool)
        own = Controls.of(network)
        self.given = own.with_values(closed=closed, on=on, output=np.where(on, own["output"], 0))
        self._idle_step_ups = ~on & np.array([unit.step_up_ohm is not None for unit in network.generators], dtype=bool)
        self._circuit_without = lru_cache(maxsize=8)(self._new_circuit)
        self._currents = lru_cache(maxsize=64)(self._new_currents)

    @property
    def base_case(self) -> BaseCase:
        return self.base_cases[-1]

    @property
    def base(self) -> State:
        """The base case must have a solution."""
        assert self.base_case.state is not None
        return self.base_case.state

    @cached_property
    def base_cases(self) -> list[BaseCase]:
        """That of each earlier plan, at today's load and with today's outages, and last the present one."""
        givens = [self.given]
        for plan in reversed(self.problem.done.history):
            givens.insert(0, self._before(plan, givens[0]))
        found = [find_base_case(givens[0], self.engine, self.options, self.failures)]
        for before, given in pairwise(givens):
            if (earlier := found[-1].state) is not None:  # Automatic shunts go on from where they came to rest.
                is_left = given["shunt_b"] == before["shunt_b"]
                given = given.with_values(shunt_b=np.where(is_left, earlier.controls["shunt_b"], given["shunt_b"]))
            found.append(find_base_case(given, self.engine, self.options, self.failures, earlier))
        return found

    @property
    def before_done(self) -> State | None:
        """The first base case, if earlier plans have been carried out."""
        return self.base_cases[0].state if len(self.base_cases) > 1 else None

    @cached_property
    def schedule_range(self) -> tuple[Floats, Floats]:
        """By generator. Plans together move a schedule no further than one may, from where it first stood."""
        first = now = self.base.controls["schedule"]
        for state in filter(None, (each.state for each in reversed(self.base_cases))):
            first = np.where(state.controls.on & self.base.controls.on, state.controls["schedule"], first)
        most = np.inf if self.options.max_voltage_change_pu is None else self.options.max_voltage_change_pu
        return np.clip(first - most, now - most, now), np.clip(first + most, now, now + most)

    def undoing(self, step: DoneStep) -> Action:
        network = self.network
        if step.action == "set_shunt":
            return Action("shunt_b", network.shunt_ids.index(step.id), (step.from_mvar or 0.0) / network.base_mva)
        if step.action in ("open", "close"):
            return Action("closed", network.branch_ids.index(step.id), float(step.action == "open"))
        return Action("on", network.generator_ids.index(step.id), float(step.action == "stop"))

    def _before(self, plan: DonePlan, later: Controls) -> Controls:
        """A unit that the plan says nothing of is as it is later, or if it is stopped then, as the grid gives it."""
        network, controls = self.network, later.apply(*map(self.undoing, reversed(plan.steps)))
        output = {unit.id: unit.output_mw / network.base_mva for unit in plan.start if unit.output_mw is not None}
        schedule = {unit.id: unit.voltage_pu for unit in plan.start}
        rest = np.where(later.on, later["output"], Controls.of(network)["output"])
        return controls.with_values(
            output=np.where(controls.on, _by_id(network.generator_ids, output, rest), 0),
            schedule=_by_id(network.generator_ids, schedule, later["schedule"]),
        )

    @cached_property
    def contingencies(self) -> list[Contingency]:
        return contingencies_of(self.network, self.problem.contingencies if self.options.outages == "n-1" else [])

    def until(self, deadline: Deadline) -> None:
        self.engine = replace(self.engine, deadline=deadline)

    def pre_storm(self, actions: Actions, origin: State | None = None, near: Complex | None = None) -> State | None:
        """The base case, or another origin, after these. The operator absorbs what would take a voltage too high.

        Where they take it too far from there for Newton's method, it starts again from the phasors `near`.
        """
        origin = origin or self.base
        if not actions:
            return origin
        controls = origin.controls.apply(actions).with_values(qd=self.network.qd)
        ceiling = np.maximum(self.network.vmax, origin.voltage) if self.options.reactive_allowance_mvar else None
        state = self.engine.solve(controls, origin, ceiling=ceiling)
        return state if state or near is None else self.engine.solve(controls, near, ceiling=ceiling)

    def steps_of(self, plan: GivenPlan | Plan, start: Controls) -> Actions:
        """Those that change anything. A unit is at no output as it stops, and as it starts."""
        network, running = self.network, {unit.id: unit.on for unit in plan.generators}
        shunt_b = {shunt.id: shunt.mvar / network.base_mva for shunt in plan.shunts}
        on = _by_id(network.generator_ids, running, start["on"])
        closed = dict.fromkeys(plan.close_branches, 1.0) | dict.fromkeys(plan.open_branches, 0.0)
        after = start.with_values(
            closed=_by_id(network.branch_ids, closed, start["closed"]),
            on=on,
            output=start["output"] * on,
            shunt_b=_by_id(network.shunt_ids, shunt_b, start["shunt_b"]),
        )
        return Actions.between(start, after)

    def with_orders(self, controls: Controls, plan: GivenPlan | Plan) -> Controls:
        """A running unit gives its `dispatch_mw`, or else its `setpoint_mw`, or with neither what it did.

        Those that regulate one bus hold one schedule, so the rest follow an order to some.
        """
        network, units, unordered = self.network, plan.generators, np.full(len(controls.on), np.nan)
        output_mw = {unit.id: unit.setpoint_mw if unit.dispatch_mw is None else unit.dispatch_mw for unit in units}
        output = _by_id(network.generator_ids, output_mw, unordered) / network.base_mva
        schedule = _by_id(network.generator_ids, {unit.id: unit.voltage_pu for unit in units}, unordered)
        schedule[~controls.on] = np.nan
        by_bus = np.full(network.bus_count, np.nan)
        ordered = ~np.isnan(schedule) & (schedule != controls["schedule"]) & (network.qmax > network.qmin)
        by_bus[network.regulated_bus[ordered]] = schedule[ordered]
        schedule = np.where(np.isnan(schedule) & controls.on, by_bus[network.regulated_bus], schedule)
        has_just_started = controls.on & ~self.given.on & (controls["output"] == 0)
        output = np.where(np.isnan(output) & has_just_started, np.clip(0, network.pmin, network.pmax), output)
        is_same = np.abs(output - controls["output"]) < 1e-9  # but for the change of unit
        return controls.with_values(
            output=np.where(np.isnan(output) | ~controls.on | is_same, controls["output"], output),
            schedule=np.where(np.isnan(schedule), controls["schedule"], schedule),
        )

    def actions_of(self, plan: Plan) -> Actions:
        """A result's steps and orders, from the base case."""
        start = self.base.controls
        return Actions.between(start, self.with_orders(start.apply(self.steps_of(plan, start)), plan))

    def stranded(self, before: Controls, after: Controls) -> list[Action]:
        """The stops of the generators that reached a load before, and reach none after."""
        network = self.network
        reached, reaches = (network.reaching(each.closed, network.has_load) for each in (before, after))
        units = np.flatnonzero(after.on & (reached & ~reaches)[network.generator_bus]).tolist()
        return [action for unit in units for action in (Action("on", unit, 0.0), Action("output", unit, 0.0))]

    @cached_property
    def gic(self) -> GicModel:
        """In the case `secure`, a transformer with no limit has NERC's threshold."""
        options = self.options
        if self.problem.case == "secure" and options.gic_limit_a is None:
            options = options.model_copy(update={"gic_limit_a": self.problem.screening_threshold_a})
        return GicModel(self.circuit(self.given), self.network, options)

    def circuit(self, controls: Controls) -> Circuit:
        """A step-up with no branch stays in it when its unit stops or trips, and joins it when an idle unit starts."""
        return self._circuit_without(tuple(np.flatnonzero(self._idle_step_ups & ~controls.on).tolist()))

    def currents(self, controls: Controls) -> Currents:
        return self._currents(self.circuit(controls), controls.closed.tobytes())

    def currents_without(self, controls: Controls, outages: Sequence[Sequence[int]]) -> Floats:
        """By set of branches that open, transformer, and 1 V/km east and north."""
        return currents_after_outages(self.circuit(controls), controls.closed, outages)

    def _new_circuit(self, idle: Iterable[int]) -> Circuit:
        ids = [self.network.generator_ids[unit] for unit in idle]
        return Circuit(self._whole_grid.with_service([], ids, in_service=False), self.problem.storm)

    def _new_currents(self, circuit: Circuit, closed: bytes) -> Currents:
        mask: Mask = np.frombuffer(closed, dtype=bool)
        return Currents(self.gic, circuit.solve(mask).effective_a)


def _by_id(ids: list[str], values: Mapping[str, float | None], rest: Floats) -> Floats:
    """`rest` stands in for a value that is missing or None."""
    found = np.array([values.get(name) for name in ids], dtype=float)
    return np.where(np.isnan(found), rest, found)
