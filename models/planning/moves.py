"""The moves that the search chooses from. A move is a few actions that only make sense together."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from models.arrays import Indices, Mask
from models.network.actions import Action, Actions
from models.network.controls import Controls
from models.network.graph import bridges
from models.network.network import Network
from models.powerflow.states import State
from models.security.rules import Rules
from models.security.study import Study
from models.security.tolerances import LEAST_SCHEDULE_CHANGE_PU, NOTABLE_MW

_SCHEDULE_SHARES = (1, 0.5, 0.25, -0.5, -1)  # of the most that a schedule may move, and of the usual most
_USUAL_CHANGE_PU = 0.02
_MOST_PARALLEL = 4
_UNBALANCED_SHARE = 0.002  # of the load: about what switching does to the losses
_RAMP_SHARE = 0.95  # leaves a unit room for its share of those


def all_moves(rules: Rules) -> list[Actions]:
    """Those that the options allow, but for a plan's size."""
    study = rules.study
    network, available = study.network, study.problem.available
    branches, units = (
        np.isin(network.branch_ids, available.branches),
        np.isin(network.generator_ids, available.generators),
    )
    moves = [
        *_openings(rules),
        *returns(study, study.base, branches, units),
        *_shunt_settings(study),
        *_schedules(study),
        *_outputs(rules),
    ]
    return [move for move in dict.fromkeys(moves) if not any(rules.against_what_is_done(move))]


def buses_of(controls: Controls, actions: Iterable[Action]) -> list[int]:
    """Where they act."""
    network, buses = controls.network, []
    for action in actions:
        if action.control == "closed":
            sections = network.sections_of(action.element)
            buses += [*network.section_from[sections].tolist(), *network.section_to[sections].tolist()]
        else:
            buses.append(
                int((network.shunt_bus if action.control == "shunt_b" else network.generator_bus)[action.element])
            )
    return buses


def returns(study: Study, state: State, branches: Mask, units: Mask) -> Iterator[Actions]:
    """Of those of these that are out. A unit goes to half load or its least, with a branch if it needs one."""
    network, controls = study.network, state.controls
    for branch in np.flatnonzero(branches & ~controls.closed).tolist():
        ends = np.array(buses_of(controls, closing := Actions.of(Action("closed", branch, 1.0))))
        if len(np.unique(state.islands[ends][state.live[ends]])) <= 1:  # Islands would have to be synchronised.
            yield closing
    island, section_is_out = network.islands(controls.closed), (branches & ~controls.closed)[network.section_branch]
    for unit in np.flatnonzero(units & ~controls.on).tolist():
        bus, regulated = network.generator_bus[unit], network.regulated_bus[unit]
        actions, near = [Action("on", unit, 1.0)], bus
        if not state.live[bus]:
            touching = section_is_out & (
                (island[network.section_from] == island[bus]) | (island[network.section_to] == island[bus])
            )
            links = [
                (branch, end)
                for branch in np.unique(network.section_branch[touching]).tolist()
                for end in buses_of(controls, [Action("closed", branch, 1.0)])
                if state.live[end]
            ]
            if not links:
                continue
            actions, near = [*actions, Action("closed", links[0][0], 1.0)], links[0][1]
        loaded = []
        if abs(least := float(np.clip(0, network.pmin[unit], network.pmax[unit]))) > 0:
            least = math.copysign(max(abs(least), NOTABLE_MW / network.base_mva), least)
            loaded.append(Action("output", unit, float(np.clip(least, network.pmin[unit], network.pmax[unit]))))
        # It takes up the schedule of the units that hold its bus, or else the voltage that it finds.
        others = np.flatnonzero(controls.on & (network.regulated_bus == regulated) & (network.qmax > network.qmin))
        found = state.voltage[regulated if state.live[regulated] else near]
        schedule = controls["schedule"][others[0]] if len(others) else math.ceil(1e4 * found) / 1e4
        raised = min(
            schedule + (0 if len(others) else study.options.max_voltage_change_pu or 0), network.vmax[regulated]
        )
        for own in dict.fromkeys([float(schedule), round(float(max(raised, schedule)), 4)][: 1 + (not len(others))]):
            if least >= 0 and (half := output_order(controls, unit, (least + network.pmax[unit]) / 2)):
                yield Actions.of(*actions, half, Action("schedule", unit, own))
            yield Actions.of(*actions, *loaded, Action("schedule", unit, own))


def _openings(rules: Rules) -> Iterator[Actions]:
    """Each branch, and parallel ones together. The generators that a step-up's opening cuts off stop first."""
    study, controls = rules.study, rules.study.base.controls
    network, options = study.network, study.options
    parallel = defaultdict(list)
    for branch in np.flatnonzero(controls.closed & ~np.isin(network.branch_ids, options.keep_closed)).tolist():
        sections = network.sections_of(branch)
        parallel[frozenset(np.r_[network.section_from[sections], network.section_to[sections]].tolist())].append(branch)
    step_ups = rules.size.step_ups.tocsc()
    is_bridge, is_step_up = bridges(network, controls.closed), controls.on @ step_ups > 0
    must_run, pieces = np.isin(network.generator_ids, options.must_run), study.base.island_count
    for group in parallel.values():
        sizes = range(1, len(group) + 1) if len(group) <= _MOST_PARALLEL else (1, len(group))
        for branches in (list(each) for size in sizes for each in combinations(group, size)):
            move = Actions.of(*(Action("closed", branch, 0.0) for branch in branches))
            if len(branches) == len(group) and (is_step_up[branches].any() or is_bridge[branches].any()):
                after = controls.apply(move)
                stops = study.stranded(controls, after)
                stopped = [stop.element for stop in stops]
                if must_run[stopped].any() or (stopped and not step_ups[:, branches].sum(axis=1)[stopped].all()):
                    continue
                after = after.apply(move := move.including(stops))
                if len(np.unique(network.islands(after.closed)[network.terminals(after.on)])) > pieces:
                    continue
            yield move


def _shunt_settings(study: Study) -> Iterator[Actions]:
    """To each end of its range, to the middle of the way there, and by one step."""
    base, fixed = study.network.base_mva, set(study.options.keep_fixed)
    for index, shunt in enumerate(study.network.shunts):
        now = base * study.base.controls["shunt_b"][index]
        for end in () if shunt.id in fixed else (shunt.max_mvar, shunt.min_mvar):
            values = [end, round((now + end) / 2), round(now + (end - now) / 4)]
            if shunt.steps_mvar is not None:
                values = sorted(
                    (step for step in shunt.steps_mvar if (step - now) * (end - now) > 0),
                    key=lambda step: abs(step - now),
                )
                values = [values[place] for place in (-1, len(values) // 2, 0) if values]
            yield from (
                Actions.of(Action("shunt_b", index, mvar / base)) for mvar in values if abs(mvar - now) >= NOTABLE_MW
            )


def _schedules(study: Study) -> Iterator[Actions]:
    """The units that regulate one bus move together, to a figure that can be read aloud."""
    network, controls, limit = study.network, study.base.controls, study.options.max_voltage_change_pu or 0
    sizes = sorted({limit, min(limit, _USUAL_CHANGE_PU)} - {0})
    regulates: Indices = np.flatnonzero(controls.on & (network.qmax > network.qmin))
    for bus in np.unique(network.regulated_bus[regulates]).tolist():
        units = regulates[network.regulated_bus[regulates] == bus]
        now = controls["schedule"][units]
        for most, share in product(sizes, _SCHEDULE_SHARES):
            wanted = (
                min(now.min() + share * most, network.vmax[bus], *study.schedule_range[1][units])
                if share > 0
                else max(now.max() + share * most, network.vmin[bus], *study.schedule_range[0][units])
            )
            schedule = (math.floor if share > 0 else math.ceil)(round(1e4 * wanted, 6)) / 1e4
            if (math.copysign(1, share) * (schedule - now)).min() >= LEAST_SCHEDULE_CHANGE_PU - 1e-12:
                yield Actions.of(*(Action("schedule", unit, schedule) for unit in units.tolist()))


def _outputs(rules: Rules) -> Iterator[Actions]:
    """Each unit, up and down as far as it may go."""
    network, controls = rules.study.network, rules.study.base.controls
    most_mw = rules.study.options.max_redispatch_mw
    reach = np.minimum(_RAMP_SHARE * rules.size.ramp, np.inf if most_mw is None else most_mw / network.base_mva)
    for unit in np.flatnonzero(controls.on).tolist():
        now = controls["output"][unit]
        for change in (min(reach[unit], network.pmax[unit] - now), -min(reach[unit], now - network.pmin[unit])):
            if order := output_order(controls, unit, change):
                yield Actions.of(order)


def unbalanced_at_most(network: Network) -> float:
    return max(2 * NOTABLE_MW / network.base_mva, _UNBALANCED_SHARE * network.pd.sum())


def balanced(rules: Rules, plan: Actions) -> Actions | None:
    """With orders that make up for its changes of output, from the units with most room. None if those lack it.

    Only a small rest is left to automatic generation control, which would else take units away from their orders.
    """
    network, base = rules.study.network, rules.study.base
    now, island = base.controls["output"], base.islands[network.generator_bus].clip(min=0)
    moved = {order.element: order.value for order in plan.orders if order.control == "output"}
    if not moved:
        return plan
    surplus = np.bincount(island[list(moved)], np.array(list(moved.values())) - now[list(moved)])
    small = unbalanced_at_most(network)
    is_free, orders = base.controls.on & base.live[network.generator_bus], list[Action]()
    is_free[list(moved)] = False
    for own in np.flatnonzero(np.abs(surplus) > small).tolist():
        left = surplus[own]
        room = np.minimum(now - network.pmin if left > 0 else network.pmax - now, _RAMP_SHARE * rules.size.ramp)
        for unit in np.argsort(-room, kind="stable").tolist():
            change = -math.copysign(max(min(room[unit], abs(left)), 0), left)
            is_wanted = abs(left) > small and is_free[unit] and island[unit] == own
            if is_wanted and (order := output_order(base.controls, unit, change)):
                orders, left = [*orders, order], left + order.value - now[unit]
        if abs(left) > small:
            return None
    return plan.including(orders) if orders else plan


def output_order(controls: Controls, unit: int, change: float) -> Action | None:
    """To a whole number of MW, no further than this change. None if that is too small to order, or out of range."""
    base = controls.network.base_mva
    now_mw = base * controls["output"][unit]
    to_mw = (math.floor if change > 0 else math.ceil)(round(now_mw + base * change, 6))
    is_notable = (to_mw - now_mw) * np.sign(change) >= NOTABLE_MW
    is_in_range = controls.network.pmin[unit] <= to_mw / base <= controls.network.pmax[unit]
    return Action("output", unit, to_mw / base) if is_notable and is_in_range else None
