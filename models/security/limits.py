"""The rules on a plan's size, and on the limits that each pre-storm state keeps."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from models.arrays import Floats, Mask
from models.network.actions import Actions
from models.network.controls import Controls
from models.network.network import Network
from models.powerflow.states import Figures, State
from models.schema.faults import some_ids
from models.schema.grid import Grid, Transformer
from models.security.study import Study
from models.security.tolerances import FLOW_SHARE, NOTABLE_MW, ROUNDING_MW, VOLTAGE_PU
from models.security.violations import Excess, Quantity, Violation

NO_SOLUTION = Violation("balance", "the AC power flow has no stable solution")
_ROUNDING_PU = 1e-9


def step_ups(grid: Grid, network: Network) -> sparse.csr_array:
    """By generator and branch: the transformers whose low or third winding is at its bus, unless it has its own."""
    index = {name: branch for branch, name in enumerate(network.branch_ids)}
    units: list[Transformer] = [unit for unit in grid.transformers if unit.id in index]
    windings = [
        (network.bus_index[bus], index[unit.id])
        for unit in units
        for bus in (unit.low_bus, *([unit.tertiary.bus] if unit.tertiary else []))
    ]
    places = tuple(np.array(windings, dtype=np.intp).reshape(-1, 2).T)
    by_bus = sparse.csr_array((np.ones(len(windings)), places), shape=(network.bus_count, len(network.branch_ids)))
    has_none = np.array([unit.step_up_ohm is None for unit in network.generators], dtype=float)
    return sparse.csr_array(by_bus[network.generator_bus] * has_none[:, None])


class SizeRule:
    def __init__(self, study: Study) -> None:
        self._study, self.step_ups = study, step_ups(study.problem.grid, study.network)
        network = study.network
        # In the paper's cases, ramp_fraction is how far an output may move once the field is known.
        ramp = study.options.ramp_fraction if study.problem.case == "secure" else np.inf
        self.ramp: Floats = np.full(len(network.pmax), np.inf) if ramp == np.inf else ramp * np.abs(network.pmax)

    def over_budget(self, plan: Actions) -> Violation | None:
        options, steps = self._study.options, plan.steps
        for name, needed in (
            ("max_steps", len(steps)),
            ("max_open_branches", sum(step.name == "open" for step in steps)),
            ("max_generator_moves", len(plan.ordered_units)),
        ):
            if (most := getattr(options, name)) is not None and needed > most:
                return Violation("steps", f"it needs {name} of {needed}, and that is {most}")
        network, before = self._study.network, self._study.base.controls
        moves = [order.value - before["output"][order.element] for order in plan.orders if order.control == "output"]
        # What the orders take out and do not put back, the other generators make up.
        rise_mw = network.base_mva * max(sum(move for move in moves if move > 0), -sum(min(move, 0) for move in moves))
        if options.max_redispatch_mw is not None and rise_mw > options.max_redispatch_mw + ROUNDING_MW:
            detail = f"the generators rise by {rise_mw:,.1f} MW, and max_redispatch_mw is {options.max_redispatch_mw:g}"
            return Violation("steps", detail)
        return None

    def has_room(self, plan: Actions, move: Actions, kept_back: int = 0) -> bool:
        """A quick test of the numbers of steps and of orders alone, with room for so many more orders."""
        options = self._study.options
        steps = len(plan.steps) + sum((step.control, step.element) not in plan.controls for step in move.steps)
        units = len(plan.ordered_units) + len(added := move.ordered_units - plan.ordered_units)
        units += kept_back if added else 0
        return all(
            most is None or needed <= most
            for needed, most in ((steps, options.max_steps), (units, options.max_generator_moves))
        )

    def beyond_reach(self, final: State) -> Iterator[Violation]:
        """What the last pre-storm state asks of the generators that it may not."""
        network, base = self._study.network, self._study.base
        before, after, most = base.controls, final.controls, self._study.options.max_voltage_change_pu
        stays = before.on & after.on
        if most is not None:
            moved = np.abs(after["schedule"] - before["schedule"]) > most + _ROUNDING_PU
            yield from self._of_units(stays & moved, f"moves the schedule of {{}} by over {most:g} pu")
        moved = np.abs(final.output - base.output) > self.ramp + NOTABLE_MW / network.base_mva
        yield from self._of_units(stays & moved, "moves the output of {} by more than ramp_fraction allows")
        yield from self.unforced_stops(before, after)

    def unforced_stops(self, before: Controls, after: Controls) -> Iterator[Violation]:
        network = self._study.network
        if (stopped := before.on & ~after.on).any():
            cut_off = ~network.reaching(after.closed, network.has_load)[network.generator_bus]
            forced = cut_off & (self.step_ups @ (before.closed & ~after.closed) > 0)
            yield from self._of_units(stopped & ~forced, "stops {}, though no step-up that it opens forces that")

    def _of_units(self, units: Mask, wording: str) -> Iterator[Violation]:
        if ids := [self._study.network.generator_ids[unit] for unit in np.flatnonzero(units)]:
            named = f"{'generator' if len(ids) == 1 else 'generators'} {some_ids(ids)}"
            yield Violation("steps", f"the plan {wording.format(named)}")


class LimitRule:
    """Voltages and loadings keep their limits, or are no further out than in the reference."""

    def __init__(self, study: Study, reference: State) -> None:
        network, self._options = study.network, study.options
        self._network, self.reference = network, reference
        self._supplied = network.has_load & reference.live
        self._lowest = np.minimum(network.vmin, np.where(reference.live, reference.voltage, np.inf)) - VOLTAGE_PU
        self._highest = np.maximum(network.vmax, reference.voltage * reference.live) + VOLTAGE_PU
        self.flow_limit: Floats = np.maximum(self._options.max_loading * network.rating, reference.flow)

    def violations(self, state: State | None, islands: int | None = None) -> Iterator[Violation]:
        """It may have so many `islands`, by default as many as the reference."""
        if state is None:
            yield NO_SOLUTION
            return
        network, base, reference = self._network, self._network.base_mva, self.reference
        if (self._supplied & ~state.live).any():
            yield Violation(
                "balance", f"{base * (state.cut_off_load - reference.cut_off_load):,.1f} MW of load is cut off"
            )
        if state.island_count > max(islands or 0, int(reference.island_count)):
            yield Violation("balance", "the grid is split into islands")
        words = ("are {:,.1f} MW short of the load", "give {:,.1f} MW too much, at their least")
        for deficit_mw, wording in zip(
            base * (state.solution.deficit - reference.solution.deficit), words, strict=True
        ):
            if deficit_mw > NOTABLE_MW:
                yield Violation("balance", f"the generators {wording.format(deficit_mw)}")
        allowance_mvar = self._options.reactive_allowance_mvar
        if (absorbed_mvar := base * state.absorbed.sum()) > allowance_mvar + ROUNDING_MW:
            bus = int(state.absorbed.argmax())
            detail = (
                f"{absorbed_mvar:,.1f} MVAr must be absorbed, most of all at bus {network.bus_name(bus)}, and "
                f"reactive_allowance_mvar is {allowance_mvar:g}"
            )
            yield Violation("balance", detail, Excess("high_voltage", bus, VOLTAGE_PU))
        for quantity, past in self._past(state):
            if past.max(initial=0) > 0:
                excess = Excess(quantity, place := int(past.argmax()), past[place])
                if quantity == "flow":
                    loading = state.flow[place] / network.rating[place]
                    harm = f"branch {excess.limit(network)} carries {loading:.1%} of its rating"
                else:
                    harm = f"bus {excess.limit(network)} is at {state.voltage[place]:.4f} pu, outside its limits"
                yield Violation("balance", harm, excess)

    def is_whole(self, states: Figures) -> Mask:
        """Of many at once: whether each has a solution, with no load cut off and no more islands."""
        supplies_all = ~(self._supplied & ~states.live).any(axis=-1)
        return states.solution.solved & supplies_all & (states.island_count <= self.reference.island_count)

    def keeps(self, states: Figures) -> Mask:
        """And whether its voltages and flows keep their limits."""
        return self.is_whole(states) & np.all([(past <= 0).all(axis=-1) for _, past in self._past(states)], axis=0)

    def closing_violations(self, branch: int, while_open: State) -> Iterator[Violation]:
        """Of the angle across it. Between islands there is none to speak of."""
        network, sections = self._network, self._network.sections_of(branch)
        ends = network.section_from[sections]
        behind_taps = while_open.phasor[ends] * np.exp(-1j * network.shift_rad[sections])
        if len(sections) == 1:
            ends, behind_taps = (
                np.r_[ends, network.section_to[sections]],
                np.r_[behind_taps, while_open.phasor[network.section_to[sections]]],
            )
        in_step = while_open.live[ends] & (while_open.islands[ends] == while_open.islands[ends][:, None])
        widest_deg = math.degrees((np.abs(np.angle(behind_taps / behind_taps[:, None])) * in_step).max())
        if widest_deg > (limit_deg := self._options.angle_limit_deg):
            name = network.branch_ids[branch]
            yield Violation(
                "balance", f"branch {name} would close across {widest_deg:.1f}°, and {limit_deg:g}° is allowed"
            )

    def _past(self, states: Figures) -> list[tuple[Quantity, Floats]]:
        return [
            ("low_voltage", (self._lowest - states.voltage) * states.measured),
            ("high_voltage", (states.voltage - self._highest) * states.measured),
            ("flow", states.flow - (1 + FLOW_SHARE) * self.flow_limit),
        ]
