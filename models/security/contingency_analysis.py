"""What contingencies do to one state with no field, and the rule that compares that with the base case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indices
from models.network.contingencies import Contingency
from models.powerflow.states import Figures, State
from models.security.study import Study
from models.security.tolerances import FLOW_SHARE, LEAST_VOLTAGE_PU, NOTABLE_MW, ROUNDING_MW
from models.security.violations import Excess, Violation

_WORSENING_SHARE = 0.02  # of a branch's rating
_HEAVY_SHARE = 0.75  # of its emergency rating. A lighter flow is not kept
_SHORTFALL_FACTOR, _SHORTFALL_MARGIN_MVAR = 1.25, 5.0


def allowed_flow(study: Study, flow_before: Floats, flow_first: Floats | None = None) -> Floats:
    """By section: its emergency rating or, if that is higher, a little over its flow without the plan.

    Plans that follow one another share that margin, from the figure in the `first` base case.
    """
    size = np.where(np.isfinite(study.network.rating), study.network.rating, study.emergency_rating)
    least = flow_before if flow_first is None else np.minimum(flow_before, flow_first)
    return np.maximum(np.maximum(study.emergency_rating, least + _WORSENING_SHARE * size), flow_before)


def allowed_shortfall(study: Study, shortfall_before: Floats, shortfall_first: Floats | None = None) -> Floats:
    least = shortfall_before if shortfall_first is None else np.minimum(shortfall_before, shortfall_first)
    base = study.network.base_mva
    return np.maximum(_SHORTFALL_FACTOR * least + _SHORTFALL_MARGIN_MVAR / base, shortfall_before + ROUNDING_MW / base)


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of one contingency, in per unit. Where a bus would fall under 0.9 pu, support holds it there."""

    cut_off_load: float
    lost_load: float  # that, and what the generators that are left cannot meet
    shortfall: float  # infinite with no solution, which leaves the rest unknown
    weakest_bus: int
    min_voltage: float
    max_loading: float  # as a share of the emergency rating
    heavy_sections: Indices  # those near their emergency rating or over it
    heavy_flows: Floats
    first: "Outcome | None" = None  # the same before any earlier plan

    def flows(self, study: Study) -> Floats:
        """By section: 0 where it is light, and infinite with no solution."""
        flows = np.full(len(study.emergency_rating), np.inf if self.shortfall == np.inf else 0.0)
        flows[self.heavy_sections] = self.heavy_flows
        return flows


def outcomes(study: Study, state: State, contingencies: Sequence[Contingency]) -> list[Outcome]:
    heavy = _HEAVY_SHARE * study.emergency_rating

    def read(states: Figures, _: slice) -> list[Outcome]:
        rows, sections = np.nonzero((states.flow > heavy) & states.solution.solved[:, None])
        flows, ends = states.flow[rows, sections], np.searchsorted(rows, np.arange(len(states.flow) + 1)).tolist()
        figures = (
            states.cut_off_load,
            states.lost_load,
            states.shortfall,
            states.weakest_bus(LEAST_VOLTAGE_PU),
            states.min_voltage,
            (states.flow / study.emergency_rating).max(axis=1, initial=0),
        )
        return [
            Outcome(*own, sections[ends[row] : ends[row + 1]], flows[ends[row] : ends[row + 1]])  # type: ignore[call-arg]
            for row, own in enumerate(zip(*(each.tolist() for each in figures), strict=True))
        ]

    floor = np.full(study.network.bus_count, LEAST_VOLTAGE_PU)
    return [each for part in study.engine.map(read, state, contingencies, floor=floor, is_trip=True) for each in part]


@dataclass(frozen=True)
class Comparison:
    contingency: Contingency
    outcome: Outcome
    violations: list[Violation]  # gravest first


class ContingencyRule:
    """No contingency may do more harm than it does in the reference."""

    def __init__(self, study: Study, reference: State, first: "ContingencyRule | None" = None) -> None:
        self._study, self.reference, self.first = study, reference, first
        self._known: dict[Contingency, Outcome] = {}

    def before(self, contingencies: Sequence[Contingency]) -> list[Outcome]:
        missing = [each for each in contingencies if each not in self._known]
        found = outcomes(self._study, self.reference, missing)
        if self.first is not None:
            found = [replace(own, first=first) for own, first in zip(found, self.first.before(missing), strict=True)]
        self._known.update(zip(missing, found, strict=True))
        return [self._known[each] for each in contingencies]

    def compare(self, state: State, contingencies: Sequence[Contingency]) -> list[Comparison]:
        before = self.before(contingencies)
        after = before if state is self.reference else outcomes(self._study, state, contingencies)
        return [
            Comparison(each, own, list(self._violations(each, own, earlier)))
            for each, own, earlier in zip(contingencies, after, before, strict=True)
        ]

    def overloads(self, after: Outcome, before: Outcome) -> list[tuple[int, float, float]]:
        """Each section that is over what is allowed, its flow, and that. The worst come first."""
        if not len(after.heavy_sections) or before.shortfall == np.inf:
            return []
        study, first = self._study, before.first or before
        allowed = allowed_flow(study, before.flows(study), first.flows(study))[after.heavy_sections]
        found = zip(after.heavy_sections.tolist(), after.heavy_flows.tolist(), allowed.tolist(), strict=True)
        over = [(section, flow, most) for section, flow, most in found if flow > (1 + FLOW_SHARE) * most]
        return sorted(over, key=lambda each: -round(each[1] / each[2], 6))

    def _violations(self, contingency: Contingency, after: Outcome, before: Outcome) -> Iterator[Violation]:
        network, base = self._study.network, self._study.network.base_mva

        def violation(harm: str, excess: Excess | None = None) -> Violation:
            return Violation("outages", f"if {contingency} trips, {harm}", excess, contingency)

        if base * (after.cut_off_load - before.cut_off_load) > ROUNDING_MW / 1000 or (
            base * (after.lost_load - before.lost_load) > NOTABLE_MW and before.shortfall < np.inf
        ):
            lost_mw, before_mw = base * after.lost_load, base * before.lost_load
            yield violation(f"{lost_mw:,.1f} MW of load is lost, against {before_mw:,.1f} MW without the plan")
        shortfalls = np.array([before.shortfall, (before.first or before).shortfall])
        allowed = float(allowed_shortfall(self._study, *shortfalls)) if shortfalls.all() else before.shortfall
        if after.shortfall == np.inf > allowed:
            yield violation("the AC power flow has no solution, where it has one without the plan")
        elif after.shortfall > allowed:
            excess = Excess("shortfall", after.weakest_bus, float(after.shortfall - allowed))
            yield violation(
                f"it takes {base * after.shortfall:,.1f} MVAr to hold {LEAST_VOLTAGE_PU} pu, most of all at bus "
                f"{excess.limit(network)}, against {base * before.shortfall:,.1f} MVAr without the plan",
                excess,
            )
        for section, flow, most in self.overloads(after, before)[:1]:
            name = network.section_name(section)
            harm = f"branch {name} carries {base * flow:,.1f} MVA, where {base * most:,.1f} is allowed"
            yield violation(harm, Excess("flow", section, flow - most))
