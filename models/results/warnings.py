"""What an operator must know before carrying out a plan, in words."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from models.ambiguity.base import SLACKS
from models.clock import OutOfTimeError
from models.network.controls import Controls
from models.opf.ac_stage import OptimalPoint
from models.results.contingencies import worst_loading
from models.results.risks import named_buses
from models.schema.base import Note
from models.schema.faults import some_ids
from models.schema.plurals import count
from models.schema.problem import Problem
from models.schema.result import AcCheck, AcField, Contingency, TransformerExposure, WorstVertex
from models.security.tolerances import ROUNDING_MW
from models.solvers.failures import Failures, SolverError

_NOTABLE_A = 0.5
_USUAL_VOLTAGE_PU = (0.9, 1.1)


def imbalance(worst_case: Sequence[WorstVertex], baseline_shed_mw: float | None = None) -> Iterator[Note]:
    if short := _shortage(worst_case):
        detail = f"In the worst fields the grid {short}."
        if baseline_shed_mw is not None and _largest(worst_case, "shed_mw") >= ROUNDING_MW:
            detail += f" With no switching it sheds up to {baseline_shed_mw:,.1f} MW."
        yield Note(code="load_shed", detail=detail)
    if surplus := _surplus(worst_case):
        yield Note(code="surplus", detail=f"In the worst fields the grid has a surplus of up to {surplus}.")


def islands(before: Controls, after: Controls) -> Iterator[Note]:
    """Names the buses parted from the piece that keeps most of their neighbours' load."""
    network = after.network
    whole, island = network.islands(before.closed), network.islands(after.closed)
    terminals = np.flatnonzero(network.terminals(after.on))
    load, size = np.bincount(island, np.maximum(network.pd, 0)), np.bincount(island)
    main: dict[int, int] = {}
    for bus in sorted(terminals, key=lambda bus: (-load[island[bus]], -size[island[bus]])):
        main.setdefault(whole[bus], island[bus])
    if parted := [bus for bus in terminals.tolist() if island[bus] != main[whole[bus]]]:
        ids = [network.bus_name(bus) for bus in parted]
        detail = (
            f"The plan makes {count(len(set(island[parted])), 'island')}: it separates the load or generation at "
            f"{named_buses(ids)} from the rest of the grid."
        )
        yield Note(code="islands", ids=ids, detail=detail)


def blackout(before: Controls, after: Controls) -> Iterator[Note]:
    """Stopping every generator of an island splits nothing, and can be the cheapest plan where GIC is dear."""
    network = after.network
    dark = ~network.reaching(after.closed, network.generator_bus[after.on]) & (network.pd > 0)
    if ids := [network.bus_name(bus) for bus in np.flatnonzero(dark).tolist()]:
        dark_mw = network.base_mva * network.pd[dark].sum()
        detail = f"No running generator reaches {dark_mw:,.1f} MW of load, at {named_buses(ids)}."
        if network.reaching(after.closed, network.generator_bus[before.on])[dark].any():
            detail += " The plan stops generators that could: to rule that out, put them in options.must_run."
        yield Note(code="blackout", ids=ids, detail=detail)


def over_limit(problem: Problem, transformers: Sequence[TransformerExposure]) -> Iterator[Note]:
    over = sorted((unit for unit in transformers if unit.over_limit), key=lambda unit: -round(unit.effective_gic_a, 6))
    if not over:
        return
    ids = [unit.id for unit in over]
    detail = (
        f"{count(len(over), 'transformer')} can still go over the GIC limit. "
        f"The largest current is {over[0].effective_gic_a:,.1f} A per phase, in {over[0].id}."
    )
    if raised := [unit.id for unit in over if unit.effective_gic_a > unit.effective_gic_before_a + _NOTABLE_A]:
        detail += f" The plan itself raises the current in {some_ids(raised)}."
    own_limit = {unit.id for unit in problem.grid.transformers if unit.gic_limit_a is not None}
    if problem.case != "secure" and problem.options.gic_limit_a is None and not own_limit.issuperset(ids):
        detail += (
            f" Where no limit was set, NERC's screening threshold of {problem.screening_threshold_a:g} A is used, "
            "and the plan does not try to meet it: set options.gic_limit_a for one that does."
        )
    yield Note(code="transformers_over_limit", ids=ids, detail=detail)


def ac_shortage(check: AcCheck) -> Iterator[Note]:
    if short := _shortage(check.fields[:-1]):
        yield Note(code="ac_load_shed", detail=f"Under AC power flow, in the worst fields the grid {short}.")


def ac_imbalance(check: AcCheck) -> Iterator[Note]:
    pre_storm = check.fields[-1:]
    amounts = _notable(pre_storm, shed_mw="{} MW of load shed", shed_mvar="{} MVAr more of reactive supply")
    amounts += [f"{surplus} of surplus"] if (surplus := _surplus(pre_storm)) else []
    if amounts:
        unserved = {bus.id: abs(bus.unserved_mw) + abs(bus.unserved_mvar) for bus in check.buses or []}
        ids = sorted((bus for bus in unserved if unserved[bus] >= ROUNDING_MW), key=lambda bus: -unserved[bus])
        where = f", at {named_buses(ids)}" if ids else ""
        detail = (
            f"Even before the storm, the AC power flow balances only with {', and '.join(amounts)}{where}. "
            "Decide how to cover that before you switch."
        )
        yield Note(code="ac_calm_imbalance", ids=ids, detail=detail)


def shed_at_peak(point: OptimalPoint, bearing: float) -> Iterator[Note]:
    shed = dict(zip(SLACKS, point.slacks, strict=True))
    by_unit = {"MW": shed["shed_mw"], "MVAr": shed["shed_mvar"]}
    if amounts := [f"{amount:,.1f} {unit}" for unit, amount in by_unit.items() if amount >= ROUNDING_MW]:
        detail = (
            f"At the storm's peak, which its rms makes rare, the grid can still be short of {' and '.join(amounts)}: "
            f"under AC power flow at bearing {bearing:.0f}°, where the transformers draw the most."
        )
        yield Note(code="ac_shed_at_peak", detail=detail)


def unusual_voltages(check: AcCheck) -> Iterator[Note]:
    """Some files allow 1.3 pu, and the dispatch uses all that it is allowed."""
    (low, high), state = _USUAL_VOLTAGE_PU, check.fields[-1]
    if ids := [bus.id for bus in check.buses or [] if not low <= round(bus.voltage_pu, 3) <= high]:
        detail = (
            f"The dispatch runs the grid at {state.min_voltage_pu:.3f} to {state.max_voltage_pu:.3f} pu, as the grid's "
            f"limits allow. If the equipment cannot go outside {low} to {high} pu, tighten vmin_pu and vmax_pu."
        )
        yield Note(code="unusual_voltage", ids=ids, detail=detail)


def ac_not_converged(fields: Sequence[AcField]) -> Iterator[Note]:
    if fields:
        detail = f"The AC check did not converge {_where(fields)}, so it does not confirm the plan there."
        if any(field.probability == 0 for field in fields):
            detail += " There is no dispatch to run now, only the setpoints."
        yield Note(code="ac_not_converged", detail=detail)


def ac_unfinished(fields: Sequence[AcField]) -> Iterator[Note]:
    if fields:
        yield left_out(f"The AC check {_where(fields)}")


def dangerous(contingencies: Sequence[Contingency]) -> Iterator[Note]:
    if not contingencies:
        return
    ids = [outage.id for outage in contingencies]
    detail = f"The plan makes {count(len(ids), 'contingency')} dangerous: {some_ids(ids)}."
    if lost_mw := max(outage.lost_load_mw for outage in contingencies):
        detail += f" The worst loses {lost_mw:,.1f} MW of load."
    if overloads := [overload for outage in contingencies for overload in outage.overloads]:
        detail += f" The worst overload is {worst_loading(overloads):.1%} of a rating."
    yield Note(code="contingencies", ids=ids, detail=detail)


def idle_steps(ids: list[str]) -> Iterator[Note]:
    if ids:
        detail = (
            f"Time ran out with {count(len(ids), 'step')} left in the plan for no gain: {some_ids(ids)}. "
            "Skip the one with the least worth, or raise time_limit_s."
        )
        yield Note(code="idle_steps", ids=ids, detail=detail)


@contextmanager
def skippable(what: str, failures: Failures) -> Iterator[list[Note]]:
    """Gives a list, which has a warning afterwards if the time or a solver cut the block short."""
    skipped: list[Note] = []
    try:
        yield skipped
    except OutOfTimeError:
        skipped.append(left_out(what))
    except SolverError as error:
        failures.record("checking the plan", error)
        skipped.append(left_out(what, f"as {error}"))


def left_out(what: str, why: str = "for want of time") -> Note:
    return Note(code="check_skipped", detail=f"{what} was left out {why}.")


def _shortage(fields: Sequence[WorstVertex | AcField]) -> str:
    """Only real power is load."""
    return " and ".join(_notable(fields, shed_mw="sheds up to {} MW of load", shed_mvar="is short of up to {} MVAr"))


def _surplus(fields: Sequence[WorstVertex | AcField]) -> str:
    return " and ".join(_notable(fields, surplus_mw="{} MW", surplus_mvar="{} MVAr"))


def _notable(fields: Sequence[WorstVertex | AcField], **wordings: str) -> list[str]:
    """The largest of each slack in its wording, unless it is negligible."""
    most = {slack: _largest(fields, slack) for slack in wordings}
    return [wordings[slack].format(f"{amount:,.1f}") for slack, amount in most.items() if amount >= ROUNDING_MW]


def _largest(fields: Sequence[WorstVertex | AcField], slack: str) -> float:
    return max((getattr(field, slack) or 0.0 for field in fields), default=0.0)


def _where(fields: Sequence[AcField]) -> str:
    places = (
        f"at bearing {field.bearing_deg:.0f}°" if field.strength_v_per_km else "at zero field" for field in fields
    )
    return ", ".join(dict.fromkeys(places))
