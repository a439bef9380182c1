"""A result in sentences, with which the report, the runbook and the terminal all begin."""

from collections.abc import Iterator, Sequence

from app.reports import storm_words
from app.reports.costs import Costs
from app.reports.endings import ending_sentence, shown_verdict
from app.reports.names import Names
from app.reports.outages import Outages
from app.reports.outlines import actions
from app.reports.text import IDS_IN_A_LIST, amperes, capitalised, some
from app.store.records import UNFINISHED, Outline
from models.gic.screening import screening_limits_a
from models.results.risks import in_the_storm, risks_left, what_it_would_take
from models.schema.base import Note
from models.schema.problem import Problem
from models.schema.result import Result, TransformerExposure
from models.storms.nerc import HOT_SPOT_LIMIT_C

_HEADLINES = {
    "carry_out": "Carry out this plan",
    "no_action": "Take no action",
    "review": "Review this plan before you act",
    "do_not_carry_out": "Do not carry out this plan",
    "storm_not_checked": "No all-clear: this plan was not checked in the storm",
}
# Gravest first. The other warnings follow, in the result's order.
_RISKS = ("blackout", "dc_overload", "contingencies", "ac_not_converged", "ac_calm_imbalance")
_DANGERS = ("no_current", "islands", *_RISKS, "unusual_voltage", "today_adjusted", "ac_shed_at_peak", "load_shed")
_NOTABLE_RISE = 1.05


class Summary:
    def __init__(self, problem: Problem, result: Result) -> None:
        self._problem, self._result = problem, result
        self.names, self.short_names = Names(problem.grid), Names(problem.grid, with_bus_names=False)
        self.costs = Costs(problem, result)
        self.outages = Outages(problem, result, self.names)
        self.title = problem.name or problem.grid.name
        self.is_final = result.status not in UNFINISHED
        is_judged = self.is_final and result.plan is not None
        self.verdict = shown_verdict(result.verdict, result.storm_check is not None) if is_judged else None
        self.actions = actions(Outline.of(result))
        units = problem.grid.transformers
        limits_a = screening_limits_a(units, problem.options.gic_limit_a, problem.screening_threshold_a)
        self.limit_a = {unit.id: float(limit_a) for unit, limit_a in zip(units, limits_a, strict=True)}
        transformers = result.transformers or []
        self.peak_before_a = max((unit.effective_gic_before_a for unit in transformers), default=0.0)
        self.peak_after_a = max((unit.effective_gic_a for unit in transformers), default=0.0)
        self.over_before = {unit.id for unit in transformers if unit.effective_gic_before_a > self.limit_a[unit.id]}
        self.over_after = {unit.id for unit in transformers if unit.over_limit}

    def headline(self) -> str:
        if self._result.plan is None:
            return "No plan" if self.is_final else "No plan yet"
        if self.verdict == "not_enough" and self._result.storm_check:
            return storm_words.not_enough(self._result.storm_check, self._problem.storm.peak_v_per_km)
        if self.verdict is not None:
            return _HEADLINES[self.verdict]
        return "This plan has no verdict" if self.is_final else "This plan is not final"

    def reasons(self) -> list[str]:
        """For the headline, gravest first."""
        result = self._result
        if result.plan is None:
            why = {
                "queued": "The scenario is waiting for a worker.",
                "running": "The search has begun.",
                "cancelled": "The scenario was cancelled before one was found.",
            }.get(result.status, "The solve failed.")
            failure = ending_sentence(self._problem, result) if result.stop_reason == "solver_failure" else ""
            return list(filter(None, [failure or why, result.error_detail]))
        ending = {
            "queued": "The solve is waiting to be resumed, and this plan may change: do not carry it out yet.",
            "running": "The solve is still running, and this plan may change: do not carry it out yet.",
            "cancelled": "The solve was cancelled; this is the best plan that it had found.",
            "failed": f"The solve failed after it had found this plan. {result.error_detail or ''}".strip(),
        }.get(result.status)
        if result.status == "succeeded" and result.stop_reason == "solver_failure":
            ending = f"{ending_sentence(self._problem, result)} This is the best plan that it had found."
        return [*self._judgement(), *filter(None, [ending])]

    def _judgement(self) -> list[str]:
        """The storm checks take the place of the verdict's own sentence on them, and come first if it has none."""
        result, peak = self._result, self._problem.storm.peak_v_per_km
        check, before = result.storm_check, result.storm_check_before
        said_elsewhere = [*risks_left(result), *(what_it_would_take(check) if check else ())]
        reasons = [reason for reason in result.verdict_reasons if self.verdict and reason not in said_elsewhere]
        if self.is_final and self.verdict is None:
            reasons = ["It was not judged by the security rules. Do not act on it unchecked: solve it again."]
        if check is None:
            whose = "Its verdict" if self.verdict else "Its checks"
            warning = f"{whose} {storm_words.NEVER_LOOKED}: the grid may collapse in it, even with this plan."
            return [f"{warning} Solve it again before you act.", *reasons] if self.is_final else reasons
        checks = {"With the plan": check, "Without the plan": before} if self.actions else {"As it stands": check}
        storm = [storm_words.how_it_fares(when, each, peak, self.short_names) for when, each in checks.items() if each]
        at = reasons.index(own) if (own := in_the_storm(self._problem, check)) in reasons else 0
        return [*reasons[:at], *storm, *(reason for reason in reasons[at:] if reason != own)]

    def what_more(self) -> list[str]:
        return list(storm_words.what_more(self._result.storm_check, self.short_names))

    def decision(self) -> str:
        """An order only where the verdict allows one."""
        if self._result.plan is None:
            return ""
        if not self.is_final:
            return f"Best so far: {self.actions or 'no action'}."
        if not self.actions:
            return "The plan has no step and no order."
        if self.verdict == "carry_out":
            return f"{capitalised(self.actions)}."
        if self.verdict == "not_enough":
            return f"This much is safe to do: {self.actions}."
        return f"The plan{', which is not needed,' * (self.verdict == 'no_action')} would {self.actions}."

    def protection(self) -> str:
        """What the plan does for the transformers."""
        if not self._result.transformers:
            return ""
        largest = _change(amperes(self.peak_before_a), amperes(self.peak_after_a))
        over = _change(str(len(self.over_before)), str(len(self.over_after)))
        return f"The largest GIC {largest} per phase, and the number of transformers over their limit {over}."

    def excess(self) -> str:
        """Each transformer's is in its own worst direction."""
        units, limit_a = self._result.transformers or [], self.limit_a
        before_a = sum(max(unit.effective_gic_before_a - limit_a[unit.id], 0) for unit in units)
        after_a = sum(max(unit.effective_gic_a - limit_a[unit.id], 0) for unit in units)
        return f"With the steps, the total excess over the GIC limits {_change(amperes(before_a), amperes(after_a))}."

    def risks(self) -> list[str]:
        """What is still at risk with the plan in place: before the storm, after a contingency, and in the storm."""
        result = self._result
        sheds = any(round(vertex.shed_mw) for vertex in result.worst_case or [])
        grave = [note.detail for note in self.warnings() if note.code in (*_RISKS, *["load_shed"] * sheds)]
        pushed = [unit.id for unit in result.transformers or [] if unit.id in self.over_after - self.over_before]
        raised = [f"The plan itself takes {units} over the limit." for units in some("transformer", pushed)]
        return [*grave, *self._risks_on_the_way(), *risks_left(result, _all_named), *raised, *self._hot_spots()]

    def _risks_on_the_way(self) -> Iterator[str]:
        if not (steps := self._result.switching):
            return
        worst = max(steps, key=lambda step: step.max_gic_after_a)
        if worst.max_gic_after_a > _NOTABLE_RISE * max(self.peak_before_a, self.peak_after_a, 1):
            yield (
                f"After step {worst.step} the largest GIC would be {amperes(worst.max_gic_after_a)}, against "
                f"{amperes(self.peak_before_a)} without the plan: do not pause there."
            )

    @staticmethod
    def may_overheat(unit: TransformerExposure) -> bool:
        """By NERC's screening table, which gives no figure for the largest currents."""
        return unit.hot_spot_c is None or unit.hot_spot_c > HOT_SPOT_LIMIT_C

    def _hot_spots(self) -> Iterator[str]:
        units = self._result.transformers or []
        hot = {unit.id: unit.hot_spot_c for unit in units if unit.hot_spot_c and self.may_overheat(unit)}
        span = " to ".join(dict.fromkeys(f"{end(hot.values(), default=0):.0f}" for end in (min, max)))
        off_scale = [unit.id for unit in units if unit.hot_spot_c is None]
        findings = [
            *(f"gives {span} °C in {where}" for where in some("transformer", list(hot))),
            *(f"is off its scale for {where}" for where in some("transformer", off_scale)),
        ]
        if findings:
            yield (
                f"Hot spots may pass {HOT_SPOT_LIMIT_C:g} °C, so a thermal study is needed. NERC's screening table "
                f"{', and '.join(findings)}. In a storm unlike NERC's benchmark they may be hotter."
            ) + (" A replay of the storm's record gives its own." if self._problem.storm.record_id else "")

    def warnings(self) -> list[Note]:
        """On the plan, gravest first."""
        on_the_plan = [note for note in self._result.warnings if note not in self._problem.notes]
        if self._problem.case == "secure" and self._result.storm_check:  # It says the same of the shortfall.
            on_the_plan = [note for note in on_the_plan if note.code != "load_shed"]
        return sorted(on_the_plan, key=lambda note: (*_DANGERS, note.code).index(note.code))

    def input_notes(self) -> list[Note]:
        return [note for note in self._result.warnings if note in self._problem.notes]


def _all_named(ids: Sequence[str]) -> str:
    return ", ".join(ids) if len(ids) <= IDS_IN_A_LIST else f"{len(ids):,} in all, which the runbook names"


def _change(before: str, after: str) -> str:
    return f"stays at {after}" if before == after else f"goes from {before} to {after}"
