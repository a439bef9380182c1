"""A plan's actions, its states and its restoration, as a result gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from models.gic.screening import worst_gic_a
from models.network.actions import Action, Actions
from models.network.controls import Controls
from models.planning.sequence import Stage
from models.powerflow.states import State
from models.schema.result import Plan, PlannedGenerator, PlannedShunt, SwitchingStep
from models.schema.security import CalmState, Imbalance, Redispatch, RestoringStep, WayBack
from models.security.study import Study


def plan_of(study: Study, plan: Actions, setpoints_mw: Mapping[str, float], *, is_dispatched: bool = True) -> Plan:
    """A generator with no setpoint has its dispatch. With no base case, nothing is known of the present."""
    network, base, present = study.network, study.network.base_mva, study.base_case.state
    before = study.given if present is None else present.controls
    after = before.apply(plan)

    def generator(unit: int) -> PlannedGenerator:
        name, figures = network.generator_ids[unit], dict[str, Any]()
        for controls, is_known, fields in (
            (after, is_dispatched, ("dispatch_mw", "voltage_pu")),
            (before, present is not None, ("present_mw", "present_voltage_pu")),
        ):
            figures |= dict(zip(fields, _dispatch(controls, unit), strict=True)) if is_known else {}
        setpoint_mw = setpoints_mw[name] if name in setpoints_mw else _dispatch(after, unit)[0]
        return PlannedGenerator(id=name, on=bool(after.on[unit]), setpoint_mw=setpoint_mw, **figures)

    return Plan(
        open_branches=[step.element_id(before) for step in plan.steps if step.name == "open"],
        close_branches=[step.element_id(before) for step in plan.steps if step.name == "close"],
        shunts=[
            PlannedShunt(
                id=step.element_id(before),
                bus=network.shunts[step.element].bus,
                present_mvar=round(base * before["shunt_b"][step.element], 9),
                mvar=round(base * step.value, 9),
            )
            for step in plan.steps
            if step.name == "set_shunt"
        ],
        generators=[generator(unit) for unit in np.flatnonzero(before.on | after.on).tolist()],
    )


def switching_steps(study: Study, start: Controls, steps: Sequence[Action]) -> list[SwitchingStep]:
    """With no states."""
    listed, peak = [], study.problem.storm.peak_v_per_km
    for number, step in enumerate(steps, 1):
        named, start = _named(step, start), start.apply(step)
        most_a = worst_gic_a(study.currents(start).unit_a, peak).max(initial=0)
        listed.append(SwitchingStep(step=number, max_gic_after_a=most_a, **named))
    return listed


def the_way_there(study: Study, stages: Sequence[Stage]) -> dict[str, Any]:
    """The result's fields for the steps, with their redispatch and their states."""
    controls = ordered = study.base.controls
    switching = switching_steps(study, controls, [stage.step for stage in stages if stage.step])
    number = 0
    for stage in stages:
        controls = controls.apply(stage.orders)
        if stage.step is not None:
            after = pre_storm_state(stage.after)
            known = {
                "redispatch": _moves(ordered, controls, stage.step),
                "before": pre_storm_state(stage.before),
                "after": after,
            }
            known |= {"max_loading_after": after.max_loading, "min_voltage_after_pu": after.min_voltage_pu}
            switching[number], number = switching[number].model_copy(update=known), number + 1
            controls = ordered = controls.apply(stage.step)
    return {"switching": switching, "final_redispatch": _moves(ordered, controls)}


def restoration(study: Study, stages: Sequence[Stage], done: Sequence[tuple[Controls, list[Stage]]] | None) -> WayBack:
    """The plan's stages backwards, and then those of each earlier plan, or if none are known just their steps."""
    steps, moves = list[dict[str, Any]](), list[Redispatch]()
    for origin, own in reversed([*(done or ()), (study.base.controls, stages)]):
        more, moves = _backwards(origin, own, moves)
        steps += more
    if done is None:
        controls = study.base.controls
        for undo in [study.undoing(step) for plan in study.problem.done.history for step in plan.steps][::-1]:
            steps.append({**_named(undo, controls), "redispatch": moves or None})
            controls, moves = controls.apply(undo), []
    restoring = [RestoringStep(step=number, **step) for number, step in enumerate(steps, 1)]
    return WayBack(steps=restoring, final_redispatch=None if done is None else moves)


def pre_storm_state(state: State) -> CalmState:
    network, voltages = state.network, state.voltage[state.measured]
    rated = np.flatnonzero(np.isfinite(network.rating) & state.controls.closed[network.section_branch])
    loading, absorbed_mvar = state.flow[rated] / network.rating[rated], network.base_mva * state.absorbed
    return CalmState(
        max_loading=loading.max() if len(rated) else None,
        most_loaded_branch=network.section_name(rated[loading.argmax()]) if len(rated) else None,
        min_voltage_pu=voltages.min() if len(voltages) else None,
        max_voltage_pu=voltages.max() if len(voltages) else None,
        unbalanced=[
            Imbalance(id=network.bus_name(bus), mw=0, mvar=-absorbed_mvar[bus])
            for bus in np.argsort(-absorbed_mvar)[: np.count_nonzero(absorbed_mvar)].tolist()
        ],
    )


def _backwards(
    origin: Controls, stages: Sequence[Stage], first: list[Redispatch]
) -> tuple[list[dict[str, Any]], list[Redispatch]]:
    """The steps' fields, and the moves that are left after them. The `first` moves come before all."""
    controls = ordered = origin.apply(*(each for stage in stages for each in (stage.orders, stage.step) if each))
    steps = []
    for stage in reversed(stages):
        if stage.step is not None:
            undo = stage.step.undone(origin)
            states = {"before": pre_storm_state(stage.after), "after": pre_storm_state(stage.before)}
            steps.append(
                {**_named(undo, controls), "redispatch": _joined(first, _moves(ordered, controls, undo)), **states}
            )
            controls = ordered = controls.apply(undo)
            first = []
        controls = controls.apply(*(order.undone(origin) for order in stage.orders))
    return steps, _joined(first, _moves(ordered, controls))


def _joined(first: list[Redispatch], then: list[Redispatch]) -> list[Redispatch]:
    """One move for each generator."""
    moves = {move.id: move for move in first}
    for move in then:
        moves[move.id] = moves.get(move.id, move).model_copy(update=move.model_dump(include={"to_mw", "to_voltage_pu"}))
    return [move for move in moves.values() if (move.from_mw, move.from_voltage_pu) != (move.to_mw, move.to_voltage_pu)]


def _named(step: Action, before: Controls) -> dict[str, Any]:
    named: dict[str, Any] = {"action": step.name, "id": step.element_id(before)}
    if step.name == "set_shunt":
        base = before.network.base_mva
        named |= {"from_mvar": round(base * step.undone(before).value, 9), "to_mvar": round(base * step.value, 9)}
    return named


def _dispatch(controls: Controls, unit: int) -> tuple[float, float | None]:
    """Its output in MW and its schedule, which one that is stopped lacks."""
    if not controls["on"][unit]:
        return 0.0, None
    return round(float(controls.network.base_mva * controls["output"][unit]), 9), float(controls["schedule"][unit])


def _moves(earlier: Controls, later: Controls, step: Action | None = None) -> list[Redispatch]:
    """The largest first. A unit that the step starts is given its schedule before that."""
    later = later.apply(step) if step is not None and step.name == "start" else later
    changed = np.any([earlier[control] != later[control] for control in ("on", "output", "schedule")], axis=0)
    moves = [
        Redispatch(
            id=later.network.generator_ids[unit],
            from_mw=from_mw,
            to_mw=to_mw,
            from_voltage_pu=from_pu,
            to_voltage_pu=to_pu,
        )
        for unit in np.flatnonzero(changed & later.on).tolist()
        for (from_mw, from_pu), (to_mw, to_pu) in [(_dispatch(earlier, unit), _dispatch(later, unit))]
    ]
    return sorted(moves, key=lambda move: -abs(move.to_mw - move.from_mw))
