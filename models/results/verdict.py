"""Whether a plan may be carried out, and why. Only a plan with which the grid rides through gets a clear one."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Mask
from models.results.risks import advised, in_the_storm, named_buses, risks_left, what_it_would_take
from models.schema.contingency import not_checked
from models.schema.faults import some_ids
from models.schema.problem import Problem
from models.schema.result import Result
from models.schema.security import Verdict
from models.schema.storm_check import field_in_words
from models.security.rules import Findings, Rules
from models.security.tolerances import COST_SHARE, NOTABLE_MW, VOLTAGE_PU
from models.security.violations import Violation

_THIN_MARGIN, _NOTABLE_LOSS_OF_MARGIN = 0.03, 0.1
_SEARCHING = ("secure", "robust", "mean", "mean_plan")


def with_verdict(
    problem: Problem,
    result: Result,
    violations: Sequence[Violation],
    doubts: Sequence[str],
    cautions: Sequence[str] = (),
) -> Result:
    """`doubts` are on whether the steps are safe, and `cautions` are only to be known. Both are sentences."""
    verdict: Verdict
    check, before = result.storm_check, result.storm_check_before
    storm = [] if check is None else [in_the_storm(problem, check)]
    doubts = [
        *doubts,
        *_doubts(result),
        *(["The storm states were not solved."] if check is None and not doubts else []),
    ]
    reservations = list(_reservations(problem, result))
    if violations:
        verdict, worst = "do_not_carry_out", {each.rule: each for each in reversed(violations)}
        reasons = [
            *(each.sentence for each in violations if each is worst[each.rule] or each.contingency is None),
            *storm,
        ]
        reasons += ['For a plan that keeps the rules, ask for the case "secure".'] * (problem.case != "secure")
    elif doubts or check is None:
        verdict, reasons = "review", [*doubts, *storm, *reservations]
    elif not check.rides_through:
        verdict, reasons = "not_enough", [*storm, *what_it_would_take(check)]
        if result.stop_reason in ("gap", "no_progress") and not check.load_to_shed:
            reasons.append("No load was found whose shedding would be enough.")
        reasons += [*_assurances(problem, result), *reservations]
    elif reservations:
        verdict, reasons = "review", [*reservations, *storm]
    else:
        is_needed = problem.case == "secure" or before is None or not before.rides_through
        verdict, reasons = "carry_out", [*storm, *_assurances(problem, result)]
        if not result.switching and not (result.final_redispatch and is_needed):
            as_it_stands = result.model_copy(update={"final_redispatch": []})
            verdict = "no_action"
            reasons = [in_the_storm(problem, before or check), *_assurances(problem, as_it_stands)]
    result = result.model_copy(update={"verdict": verdict})
    reasons += [] if violations else [*_margins(problem, result), *cautions, *risks_left(result)]
    return result.model_copy(update={"verdict_reasons": reasons})


def premises(rules: Rules, findings: Findings) -> tuple[list[str], list[str]]:
    """What the rules take as given, where a plan that keeps them may still not be safe: doubts, and cautions."""
    study, doubts, cautions = rules.study, [], not_checked(rules.study.problem.notes)
    network, base, done, state = study.network, study.base, study.problem.done, findings.storm.state

    def branches_of(sections: Mask) -> list[str]:
        return list(dict.fromkeys(map(network.section_name, np.flatnonzero(sections).tolist())))

    if unserved := study.base_case.unserved:
        doubts.append(f"The base case cannot serve its load: {unserved}.")
    if study.base_case.is_adjusted:
        doubts.append(
            "The operating point that the grid gives has no solution, so the checks start from the nearest that has."
        )
    if broken := rules.broken_already:
        doubts.append(f"What is done already breaks a rule, which the plan only makes no worse: {broken.detail}.")
    if study.before_done is not None and base.island_count > study.before_done.island_count:
        doubts.append("What is done has split the grid, and nothing checks how to synchronise it again.")
    before, after = base.islands[base.live & state.live], state.islands[base.live & state.live]
    if len(set(zip(before.tolist(), after.tolist(), strict=True))) > len(set(after.tolist())):
        doubts.append("It joins islands of the grid, and nothing checks how to synchronise them.")
    intact = findings.storm.intact
    if (short_mw := network.base_mva * (intact.lost_load.max() - state.lost_load)) > NOTABLE_MW:
        doubts.append(f"In the storm the generators are {short_mw:,.1f} MW short of the load and its losses.")
    outside = base.measured & (np.maximum(network.vmin - base.voltage, base.voltage - network.vmax) > VOLTAGE_PU)
    if ids := [network.bus_name(bus) for bus in np.flatnonzero(outside).tolist()]:
        cautions.append(
            f"Voltages are outside their limits already, and the plan only makes that no worse: {some_ids(ids)}."
        )
    highest = findings.storm.highest_voltages
    if (over := highest > np.maximum(network.vmax, state.voltage) + VOLTAGE_PU).any():
        buses = named_buses([network.bus_name(bus) for bus in np.flatnonzero(over).tolist()])
        cautions.append(
            f"In the storm, regulators take {buses} over the limit, to {highest[over].max():.3f} pu. "
            "If their limiters prevent that, the grid withstands less."
        )
    loading = base.flow / (study.options.max_loading * network.rating)
    if ids := branches_of(loading > 1):
        cautions.append(f"Branches are overloaded already, and the plan only makes that no worse: {some_ids(ids)}.")
    if ids := branches_of(findings.storm.flows > study.emergency_rating):
        cautions.append(f"In the storm, as without the plan, branches pass their emergency rating: {some_ids(ids)}.")
    if any(plan.after is None for plan in done.history):
        cautions.append(
            "If the earlier plan left a generator at other than the output or the schedule given here, "
            "plan again with its present output_mw and voltage_pu, or `after` that plan's result."
        )
    rated = np.bincount(network.section_branch, np.isfinite(network.rating), len(network.branch_ids))
    if ids := [network.branch_ids[branch] for branch in np.flatnonzero((rated == 0) & base.controls.closed)]:
        cautions.append(f"No loading was checked where a branch has no rating_mva: {some_ids(ids)}.")
    return doubts, cautions


def _margins(problem: Problem, result: Result) -> Iterator[str]:
    """The rules look no further than the storm's peak."""
    if (check := advised(result)) is None or (before := result.storm_check_before) is None:
        return
    if check.withstood_v_per_km < (1 - _NOTABLE_LOSS_OF_MARGIN) * before.withstood_v_per_km:
        yield (
            f"The plan lowers what the grid withstands from {field_in_words(before.withstood_v_per_km)} to "
            f"{field_in_words(check.withstood_v_per_km)}. If the storm may grow, plan for a stronger one."
        )
    elif check.rides_through and check.withstood_v_per_km < (1 + _THIN_MARGIN) * problem.storm.peak_v_per_km:
        yield f"The margin is under {_THIN_MARGIN:.0%} of the storm's peak. For a wider one, plan for a stronger storm."


def _doubts(result: Result) -> Iterator[str]:
    yield from (note.detail for note in result.warnings if note.code == "no_current")
    if any(note.code == "islands" for note in result.warnings):
        yield "It splits the grid, and the rules check neither an island's frequency nor how to synchronise it again."


def _reservations(problem: Problem, result: Result) -> Iterator[str]:
    """Each denies the all-clear, though the steps keep the rules."""
    if any(note.code == "assumed_operating_point" for note in result.warnings):
        yield (
            "The grid does not give its operating point. The one assumed flatters the voltages, and the checks hold "
            "only if the generators start from there."
        )
    cost, baseline, before = result.upper_bound, result.baseline_cost, result.storm_check_before
    is_needed = result.storm_check and result.storm_check.rides_through and before and not before.rides_through
    if (
        result.switching
        and not is_needed
        and not _relieves_transformers(problem, result)
        and cost is not None
        and baseline is not None
        and cost - baseline > COST_SHARE * abs(cost)
    ):
        yield f"It costs ${cost - baseline:,.0f} more than switching nothing."
    is_empty = not result.switching and not (problem.case == "secure" and result.final_redispatch)
    if is_empty and problem.case == "secure" and result.stop_reason is None:
        yield "The search has not ended, and may still find a step that is safe and useful."
    elif is_empty and problem.case in _SEARCHING and result.stop_reason not in (None, "gap", "no_progress"):
        yield "The search was cut short before it found a step, so there may be one that is safe and useful."


def _relieves_transformers(problem: Problem, result: Result) -> bool:
    """Whether it lowers the GIC over NERC's threshold, which the paper's cost leaves out."""
    currents_a = [(unit.effective_gic_before_a, unit.effective_gic_a) for unit in result.transformers or []]
    before_a, after_a = np.maximum(np.reshape(currents_a, (-1, 2)) - problem.screening_threshold_a, 0).sum(axis=0)
    return problem.case == "evaluate" and bool(after_a < before_a)


def _assurances(problem: Problem, result: Result) -> Iterator[str]:
    acts = bool(result.switching or result.final_redispatch)
    if acts:
        yield "Every state of the steps and of the restoration keeps the limits, under AC power flow."
    elif problem.case == "secure" and result.stop_reason == "no_progress":
        yield "The search found no action that the options allow and that is both safe and useful."
    if not (result.outage_summary and result.outage_summary.count):
        yield "No contingency was checked: the request has none that trips anything."
    elif acts:
        count = result.outage_summary.count
        yield f"None of {count:,} contingencies is made worse than the rules allow, before the storm or in it."
    if result.outage_summary and (count := len(result.outage_summary.unsolvable)):
        yield f"With or without the plan, {count:,} of the contingencies take a voltage under 0.9 pu with no field."
