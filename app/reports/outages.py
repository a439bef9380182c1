"""The contingencies and the steps that a rule forbids, in words."""

from app.reports.names import Names
from app.reports.text import joined, some
from models.schema.problem import Problem
from models.schema.result import Contingency, Overload, Result
from models.schema.security import OutageEffect, RuledOut

_OVERLOADS_IN_A_SENTENCE = 3


class Outages:
    def __init__(self, problem: Problem, result: Result, names: Names) -> None:
        self._problem, self._result, self._names = problem, result, names
        self.dangerous = result.contingencies or []
        self.closest = result.outage_summary.closest if result.outage_summary else []

    def coverage(self) -> str:
        """How far they were checked, and with what finding."""
        summary = self._result.outage_summary
        if self._result.contingencies is None or (summary is None and self._result.storm_check):
            asked = self._problem.options.outages == "none"
            return f"Contingencies were not checked{', as options.outages is none' if asked else ''}."
        finding = f"The plan makes {f'{len(self.dangerous):,}' if self.dangerous else 'none'} of them dangerous."
        if not self.dangerous:
            finding += " Some may be dangerous already, so this does not show that the grid survives each."
        if summary is None or (summary.count and not summary.solved_by_ac):
            return f"Contingencies were checked by DC power flow alone. {finding}"
        some_only = f"{summary.solved_by_ac:,} of them " if summary.solved_by_ac < summary.count else ""
        words = f"All contingencies ({summary.count:,}) were solved with no field, {some_only}by AC power flow."
        words += f" {finding}"
        if summary.unsolvable:
            words += (
                " With or without the plan, the grid cannot hold 0.9 pu after "
                f"{'any one of ' * (len(summary.unsolvable) > 1)}{joined(some('contingency', summary.unsolvable, 25))}."
            )
        return words

    def tripping(self, contingency_id: str) -> tuple[str, str]:
        """What trips, and where. A listed contingency has its own name, whatever else has that id."""
        names = self._names
        if self._problem.contingencies == "all":
            if contingency_id in names.branches:
                return names.branch(contingency_id), names.branch_place(contingency_id)
            if (unit := contingency_id.removeprefix("generator ")) in names.generators:
                return names.generator(unit), names.generator_place(unit)
        return contingency_id, ""

    def to_watch(self, most: int) -> list[str]:
        """The dangerous ones, or else those that the plan worsens most."""
        effects = [(each.id, self.consequence(each)) for each in self.dangerous[:most]]
        effects = effects or [(each.id, self.effect(each)) for each in self.closest[:most]]
        lines = [f"If {self.tripping(name)[0]} trips, {effect}." for name, effect in effects]
        rest = [each.id for each in self.dangerous[most:]]
        return lines + [f"Also dangerous, as the report details: {', '.join(rest)}."] * bool(rest)

    def consequence(self, outage: Contingency) -> str:
        effects = [f"{outage.lost_load_mw:,.1f} MW of load is lost"] if outage.lost_load_mw else []
        if outage.no_ac_solution:
            effects.append("the grid cannot hold 0.9 pu (in the base case it can)")
        effects += map(self._overload, outage.overloads[:_OVERLOADS_IN_A_SENTENCE])
        if (more := len(outage.overloads) - _OVERLOADS_IN_A_SENTENCE) > 0:
            effects.append(f"{more:,} more {'is' if more == 1 else 'are'} overloaded")
        return joined(effects)

    def _overload(self, overload: Overload) -> str:
        base_mw = overload.flow_today_mw
        before = "" if base_mw is None else f"{base_mw / overload.rating_mva:.1%} without the plan, "
        return (
            f"{self._names.branch(overload.id)} goes to {overload.flow_mw / overload.rating_mva:.1%} of its rating "
            f"({before}by {'AC' if overload.by_ac else 'DC'} power flow)"
        )

    def effect(self, outage: OutageEffect) -> str:
        effects = []
        if outage.branch is not None and outage.loading is not None:
            before = "" if outage.loading_today is None else f" ({outage.loading_today:.1%} without the plan)"
            effects.append(
                f"{self._names.branch(outage.branch)} goes to {outage.loading:.1%} of its emergency rating{before}"
            )
        if outage.min_voltage_pu is not None:
            before = "" if outage.min_voltage_today_pu is None else f" ({outage.min_voltage_today_pu:.3f} without)"
            effects.append(f"the lowest voltage is {outage.min_voltage_pu:.3f} pu{before}")
        return ", and ".join(effects) or "no limit is reached"

    def ruled_out(self) -> list[str]:
        return [f"{self.forbidden(step)}: {step.detail}" for step in self._result.ruled_out or []]

    def forbidden(self, step: RuledOut) -> str:
        """What a step that is ruled out would do."""
        units = joined([self._names.generator(unit) for unit in step.generators])
        stops = units and f", stopping {units}"
        return f"Opening {joined([self._names.branch(branch) for branch in step.branches])}{stops}"
