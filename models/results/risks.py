"""What may still go wrong with a plan in place. The pages read this too, so it needs no solver."""

from collections.abc import Callable, Iterator, Sequence

from models.schema.faults import some_ids
from models.schema.plurals import count, inflected
from models.schema.problem import Problem
from models.schema.result import Result
from models.schema.storm_check import StormCheck, field_in_words
from models.security.tolerances import NOTABLE_MW


def advised(result: Result) -> StormCheck | None:
    """The storm check of what the verdict says to do."""
    return (result.verdict == "no_action" and result.storm_check_before) or result.storm_check


def risks_left(result: Result, named: Callable[[Sequence[str]], str] = some_ids) -> list[str]:
    """A plan that keeps the rules is no promise that the storm does no harm."""
    risks = []
    if (check := advised(result)) and (worst := check.worst_contingency) and worst.shortfall_mvar != 0:
        amount = "" if worst.shortfall_mvar is None else f", and is {worst.shortfall_mvar:,.1f} MVAr short at the peak"
        withstood = field_in_words(worst.withstood_v_per_km)
        risk = f"If {worst.id} trips in the storm, the grid withstands {withstood}{amount}."
        if worst.others_short:
            others = count(worst.others_short, "other contingency")
            risk += f" It is short after {others} too, perhaps in a much weaker field."
        risks.append(risk)
    if over := [note.ids for note in result.warnings if note.code == "transformers_over_limit"]:
        risks.append(f"Transformers can still go over their GIC limit: {named(over[0])}.")
    if result.storm_check is not None:
        return risks
    if at_peak := [note.detail for note in result.warnings if note.code == "ac_shed_at_peak"]:
        return [*risks, *at_peak]
    stormy = result.ac_check.fields[:-1] if result.ac_check else []
    short = {unit: max((getattr(f, f"shed_{unit.lower()}") or 0 for f in stormy), default=0) for unit in ("MW", "MVAr")}
    if amounts := [f"{amount:,.0f} {unit}" for unit, amount in short.items() if amount >= NOTABLE_MW / 2]:
        risks.append(f"At the storm's peak the grid can still be short of {' and '.join(amounts)}.")
    return risks


def gravest_risk(result: Result) -> str | None:
    """For a list, which shows one."""
    if result.verdict in ("review", "do_not_carry_out"):
        return next(iter(result.verdict_reasons), None)
    if result.storm_check and not result.storm_check.rides_through:
        return " ".join(what_it_would_take(result.storm_check.model_copy(update={"would_help": []}))) or None
    return next(iter(risks_left(result)), None)


def in_the_storm(problem: Problem, check: StormCheck) -> str:
    storm, withstood = (
        f"the storm's {problem.storm.peak_v_per_km:.4g} V/km",
        field_in_words(check.withstood_v_per_km, check.bearing_deg),
    )
    if check.rides_through:
        return f"The grid rides through {storm}: it withstands {'' if check.bus else 'at least '}{withstood}."
    how = (
        f"the voltage collapses near bus {check.bus}"
        if check.collapses_first
        else f"bus {check.bus} falls under its limit"
    )
    where = "" if check.bus is None else f", and then {how}"
    return f"The grid does not ride through {storm}. It withstands {withstood}{where}."


def what_it_would_take(check: StormCheck) -> Iterator[str]:
    if check.shortfall_mvar is not None:
        buses = named_buses([bus.id for bus in check.short_buses])
        yield f"It would take {check.shortfall_mvar:,.1f} MVAr more, at {buses}."
    for idle in check.would_help[:1]:
        doing = f"Starting generator {idle.id}" if idle.action == "start" else f"Closing branch {idle.id}"
        yield f"{doing} would help most, if it were available: it leaves {idle.shortfall_mvar:,.1f} MVAr short."
    if loads := check.load_to_shed:
        buses = named_buses([load.id for load in loads])
        yield f"The last resort is to shed {sum(load.mw for load in loads):,.1f} MW of load, at {buses}."


def named_buses(ids: Sequence[str]) -> str:
    return f"{inflected(len(ids), 'bus')} {some_ids(ids)}"
