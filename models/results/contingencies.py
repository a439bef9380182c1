"""What a result says of contingencies with no field: those that the plan makes dangerous, and those to watch."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from models.powerflow.states import State
from models.schema.result import Contingency, Overload
from models.schema.security import OutageEffect, OutageSummary
from models.security.contingency_analysis import Comparison, allowed_flow
from models.security.rules import Rules
from models.security.tolerances import LEAST_VOLTAGE_PU

_WATCHED, _OVERLOADS_LISTED = 5, 25
# A contingency is worth watching if the plan adds this share of an emergency rating, or takes this much off a voltage.
_NOTABLE_LOADING, _NOTABLE_PU = 0.01, 0.005
_LEAST_LOADING = 0.5


def dangerous(rules: Rules, comparisons: Sequence[Comparison]) -> list[Contingency]:
    """Worst first."""
    broken, base = [each for each in comparisons if each.violations], rules.study.network.base_mva
    found = [
        Contingency(
            id=each.contingency.id,
            lost_load_mw=round(base * each.outcome.lost_load, 6),
            overloads=_overloads(rules, each),
            no_ac_solution=each.outcome.shortfall > before.shortfall,
        )
        for each, before in zip(broken, rules.outages.before([each.contingency for each in broken]), strict=True)
    ]
    return sorted(
        found, key=lambda each: (-each.lost_load_mw, not each.no_ac_solution, -round(worst_loading(each.overloads), 6))
    )


def worst_loading(overloads: list[Overload]) -> float:
    """As a share of the rating."""
    return max((overload.flow_mw / overload.rating_mva for overload in overloads), default=0)


def outage_summary(rules: Rules, state: State, comparisons: Sequence[Comparison]) -> OutageSummary:
    kept = [each for each in comparisons if not each.violations]
    return OutageSummary(
        count=len(comparisons),
        solved_by_ac=len(comparisons),
        unsolvable=[each.contingency.id for each in kept if each.outcome.shortfall],
        closest=list(_closest(rules, state, kept)),
    )


def _overloads(rules: Rules, comparison: Comparison) -> list[Overload]:
    """A three-winding transformer goes by its worst section."""
    network, base = rules.study.network, rules.study.network.base_mva
    found = rules.outages.overloads(comparison.outcome, *rules.outages.before([comparison.contingency]))
    if not found:
        return []
    base_case = rules.study.engine.solve_all(
        rules.outages.reference, [comparison.contingency], floor=_floor(rules), is_trip=True
    )
    overloads = {
        network.section_name(section): Overload(
            id=network.section_name(section),
            flow_mw=base * flow,
            rating_mva=round(
                base * (network.rating[section] if math.isfinite(network.rating[section]) else allowed), 9
            ),
            flow_today_mw=base * base_case.flow[0, section],
            allowed_mva=base * allowed,
            by_ac=True,
        )
        for section, flow, allowed in reversed(found[:_OVERLOADS_LISTED])
    }
    return sorted(overloads.values(), key=lambda each: -round(each.flow_mw / each.rating_mva, 9))


def _closest(rules: Rules, state: State, kept: Sequence[Comparison]) -> Iterator[OutageEffect]:
    study, solved = rules.study, [each for each in kept if each.outcome.shortfall < math.inf]
    worsening = {
        each.contingency: max(
            (each.outcome.max_loading - before.max_loading)
            / _NOTABLE_LOADING
            * (each.outcome.max_loading > _LEAST_LOADING),
            (before.min_voltage - each.outcome.min_voltage) / _NOTABLE_PU,
        )
        for each, before in zip(solved, rules.outages.before([each.contingency for each in solved]), strict=True)
        if before.shortfall < math.inf
    }
    watched = sorted((each for each in worsening if worsening[each] > 1), key=lambda each: -worsening[each])[:_WATCHED]
    if not watched:
        return
    after, base_case = (
        study.engine.solve_all(start, watched, floor=_floor(rules), is_trip=True)
        for start in (state, rules.outages.reference)
    )
    loading, loading_before = after.flow / study.emergency_rating, base_case.flow / study.emergency_rating
    rises = (loading - loading_before > _NOTABLE_LOADING) & (loading > _LEAST_LOADING)
    for row, contingency in enumerate(watched):
        section = int((rises[row] * after.flow[row] / allowed_flow(study, base_case.flow[row])).argmax())
        figures = {
            "branch": study.network.section_name(section),
            "loading": loading[row, section],
            "loading_today": loading_before[row, section],
        }
        voltages = {"min_voltage_pu": after.min_voltage[row], "min_voltage_today_pu": base_case.min_voltage[row]}
        yield OutageEffect.model_validate(
            {"id": contingency.id}
            | (figures if rises[row].any() else dict.fromkeys(figures))
            | {name: pu if math.isfinite(pu) else None for name, pu in voltages.items()}
        )


def _floor(rules: Rules) -> np.ndarray:
    return np.full(rules.study.network.bus_count, LEAST_VOLTAGE_PU)
