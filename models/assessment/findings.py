"""What an assessment concludes, and why. Anything that puts its voltages in doubt denies the all-clear."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Floats, Mask
from models.powerflow.states import Figures, State
from models.schema.assessment import AssessedContingency, FieldLimit, VoltageVerdict
from models.schema.contingency import not_checked
from models.schema.faults import some_ids
from models.security.base_case import ASSUMED_OPERATING_POINT, BaseCase
from models.security.study import Study
from models.security.tolerances import LEAST_VOLTAGE_PU, NOTABLE_MW, VOLTAGE_PU

_MUCH_OF_THE_LOAD = 0.05  # less may be what a radial line serves
_NOTABLE_LOADING = 1.005

NO_SOLUTION_WITH_NO_FIELD = "The power flow has no solution even with no field, so no voltage is known."


def past_limits(states: Figures) -> Floats:
    """By bus, how far it is under its lower limit, and in a second row over its upper one. Negative within them."""
    network = states.network
    past = np.stack([network.vmin - states.voltage, states.voltage - network.vmax], axis=-2)
    return np.where(states.measured[..., None, :], past, -np.inf)


def broken_limits(states: Figures) -> Mask:
    """In those two rows."""
    return past_limits(states) > VOLTAGE_PU


def cut_off(state: State) -> Mask:
    return state.network.has_load & ~state.live


def judge(
    study: Study,
    start: BaseCase,
    states: Figures,
    collapse: FieldLimit | None,
    on_the_way: FieldLimit | None,
    contingencies: Sequence[AssessedContingency],
    doubts: list[str],
) -> tuple[VoltageVerdict, list[str]]:
    """`states` has one for each direction: in the field asked for, or at the `collapse` if that comes first.

    `on_the_way` is the first violation, if that is in a weaker field.
    """
    assert start.state is not None
    when = "In this field" if collapse is None else "Before the collapse"
    findings: dict[VoltageVerdict, list[str]] = {
        "no_solution": [] if collapse is None else [_collapsed(collapse)],
        "outside_limits": list(_violations(start.state, states, when)) or _passed(on_the_way),
        "review": [
            *doubts,
            *_doubts(study, start, states, when),
            *_of_contingencies(study, contingencies),
            *not_checked(study.problem.notes),
        ],
    }
    for verdict, reasons in findings.items():
        if reasons:
            return verdict, [reason for each in findings.values() for reason in each]
    lost = [each.id for each in contingencies if each.lost_load_mw]
    caveats = [f"Load is lost after these contingencies: {some_ids(lost)}."] if lost else []
    lowest_pu = states.min_voltage.min()
    return "within_limits", [f"Every voltage keeps its limits. The lowest is {lowest_pu:.3f} pu.", *caveats]


def _collapsed(collapse: FieldLimit) -> str:
    return f"The power flow has no stable solution past {collapse.in_words()}. Take it as a voltage collapse."


def _passed(violation: FieldLimit | None) -> list[str]:
    if violation is None:
        return []
    return [f"A voltage leaves its limits in a weaker field, past {violation.in_words()}, until a shunt steps."]


def _violations(before: State, states: Figures, when: str) -> Iterator[str]:
    network = before.network
    if (lost := cut_off(before)).any():
        ids = some_ids([network.bus_name(bus) for bus in np.flatnonzero(lost).tolist()])
        yield f"No running generator reaches {network.base_mva * network.pd[lost].sum():,.0f} MW of load ({ids})."
    past = past_limits(states).max(axis=0)
    past[broken_limits(before) & (past <= past_limits(before) + VOLTAGE_PU)] = -np.inf
    for opening, amounts in ((when, past), ("Even with no field", past_limits(before))):
        for side, limits, sign, by_bus in zip(
            ("under", "over"), (network.vmin, network.vmax), (-1, 1), amounts, strict=True
        ):
            if count := int((by_bus > VOLTAGE_PU).sum()):
                bus = int(by_bus.argmax())
                yield (
                    f"{opening}, {_buses_are(count)} {side} the limit. Bus {network.bus_name(bus)} is at "
                    f"{limits[bus] + sign * by_bus[bus]:.4f} pu, and its limit is {limits[bus]:g} pu."
                )


def _doubts(study: Study, start: BaseCase, states: Figures, when: str) -> Iterator[str]:
    before, network = start.state, study.network
    assert before is not None
    yield from (note.detail for note in start.notes if note.code == ASSUMED_OPERATING_POINT)
    if start.is_adjusted:
        yield (
            "The generators' own output_mw and voltage_pu have no power flow solution. These voltages start from the "
            "nearest outputs and schedules that have one."
        )
    # Many files have limits such as 0.7 pu, which stand for none.
    lowest = np.minimum(before.voltage, states.voltage.min(axis=0))
    allowed = before.measured & (lowest < LEAST_VOLTAGE_PU - VOLTAGE_PU) & (lowest >= network.vmin - VOLTAGE_PU)
    if allowed.any():
        yield (
            f"{_buses_are(int(allowed.sum()))} under {LEAST_VOLTAGE_PU} pu, down to {lowest[allowed].min():.3f} pu, "
            "which the grid's own limits allow. Check them, or give min_voltage_pu."
        )
    deficits = np.maximum(before.solution.deficit, states.solution.deficit.max(axis=0))
    for amount, words in zip(deficits, ("more than their pmax_mw", "less than their pmin_mw"), strict=True):
        if (amount_mw := network.base_mva * amount) > NOTABLE_MW:
            yield f"To balance the load, generators give {amount_mw:,.0f} MW {words}, which they cannot."
    if before.island_count > len(np.unique(network.islands(study.given.closed)[before.live])):
        yield "The openings split the grid into islands."
    emergency = study.emergency_rating
    yield from _overloads(before, before.flow / network.rating, "Even with no field", "rating")
    loading = states.flow.max(axis=0) / emergency
    yield from _overloads(before, loading * (before.flow <= _NOTABLE_LOADING * emergency), when, "emergency rating")


def _overloads(before: State, loading: Floats, when: str, rating: str) -> Iterator[str]:
    network = before.network
    if count := len(np.unique(network.section_branch[loading > _NOTABLE_LOADING])):
        branches = "1 branch is" if count == 1 else f"{count:,} branches are"
        worst = network.section_name(int(loading.argmax()))
        yield f"{when}, {branches} over the {rating}. Branch {worst} is at {loading.max():.0%}."


def _of_contingencies(study: Study, contingencies: Sequence[AssessedContingency]) -> Iterator[str]:
    much_mw = _MUCH_OF_THE_LOAD * study.network.base_mva * study.network.pd.sum()
    if dark := [each.id for each in contingencies if (each.lost_load_mw or 0) > much_mw]:
        yield f"Over {_MUCH_OF_THE_LOAD:.0%} of the load is lost after these contingencies: {some_ids(dark)}."
    if short := [each.id for each in contingencies if each.shortfall_mvar != 0]:
        yield f"The voltages cannot be held after these contingencies: {some_ids(short)}."
    if high := [each.id for each in contingencies if (each.overvoltage_pu or 0) > VOLTAGE_PU]:
        yield f"A voltage is over its limit after these contingencies: {some_ids(high)}."
    if overloaded := [each.id for each in contingencies if (each.max_loading or 0) > _NOTABLE_LOADING]:
        yield f"A branch is over its emergency rating after these contingencies: {some_ids(overloaded)}."


def _buses_are(count: int) -> str:
    return "1 bus is" if count == 1 else f"{count:,} buses are"
