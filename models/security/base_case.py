"""The base case: the grid as it runs now, with no field, even where that breaks a limit."""

from dataclasses import dataclass, field

import numpy as np

from models.arrays import Floats
from models.network.controls import Controls
from models.opf.ac_stage import BranchLimits, OptimalPoint
from models.opf.dispatch import nearest_solution
from models.powerflow.engine import Engine
from models.powerflow.states import State
from models.schema.base import Note
from models.schema.problem import Options
from models.security.tolerances import NOTABLE_MW, ROUNDING_MW
from models.solvers.failures import Failures

ASSUMED_OPERATING_POINT = "assumed_operating_point"
_NOTABLE_SHARE_OF_LOAD = 0.005


@dataclass(frozen=True)
class BaseCase:
    state: State | None  # None if no solution was found
    notes: list[Note] = field(default_factory=list)
    is_assumed: bool = False  # the grid does not give the whole of its operating point
    is_adjusted: bool = False  # the one that it gives has no solution, and the nearest stands in
    unbalanced: str = ""  # a clause on what it lacks, with no solution

    @property
    def unserved(self) -> str | None:
        """A clause, if it cannot serve its load."""
        if self.state is None:
            return "its power flow has no solution" + (f", and {self.unbalanced}" if self.unbalanced else "")
        base = self.state.network.base_mva
        cut_off_mw, (short_mw, over_mw) = base * self.state.cut_off_load, base * self.state.solution.deficit
        if cut_off_mw > ROUNDING_MW:
            return f"no running generator reaches {cut_off_mw:,.1f} MW of its load"
        if short_mw > NOTABLE_MW:
            return f"its generators are {short_mw:,.1f} MW short of the load and its losses"
        return f"its generators give {over_mw:,.1f} MW too much, at their least" if over_mw > NOTABLE_MW else None


def find_base_case(
    given: Controls, engine: Engine, options: Options, failures: Failures, earlier: State | None = None
) -> BaseCase:
    """Where `given` has NaN, an optimal power flow chooses. Raises OutOfTimeError.

    If a plan led here from an `earlier` state, the operator still absorbs what that plan counted on.
    """
    network, given = given.network, _with_shared_schedules(given)
    lacking = np.isnan(given["output"] + given["schedule"]) & given.on
    state = None if lacking.any() or earlier is None else _solved(given, earlier, engine, options)
    state = state or (None if lacking.any() else _solved(given, None, engine, options))
    nearest, is_adjusted = None, False
    if state is None and (nearest := _optimum(given, engine, options, failures)) is not None:
        filled = Controls(network, np.where(np.isnan(given.vector), nearest.dispatch.vector, given.vector))
        state = _solved(filled, nearest, engine, options)
        if is_adjusted := state is None and not lacking[given.on].all():
            state = _solved(nearest.dispatch, nearest, engine, options)
    notes = [_assumed([network.generator_ids[unit] for unit in np.flatnonzero(lacking)])] if lacking.any() else []
    if state is None:
        unbalanced = "" if nearest is None else _unbalanced(nearest.slacks)
        notes += [Note(code="unbalanced", detail=f"The grid has no solution: {unbalanced}.")] * bool(unbalanced)
        return BaseCase(None, notes, bool(lacking.any()), unbalanced=unbalanced)
    return BaseCase(state, [*notes, *_moved(given, state, is_adjusted)], bool(lacking.any()), is_adjusted)


def _with_shared_schedules(given: Controls) -> Controls:
    """A unit with no schedule follows those that regulate its bus. One with no reactive range needs none."""
    network, schedule = given.network, given["schedule"]
    span = (network.qmax - network.qmin) * given.on * ~np.isnan(schedule)
    total, weighted = (
        np.bincount(network.regulated_bus, each, network.bus_count)[network.regulated_bus]
        for each in (span, span * np.nan_to_num(schedule))
    )
    shared = np.where(
        total > 0, weighted / np.where(total > 0, total, 1), np.where(network.qmax > network.qmin, np.nan, 1)
    )
    return given.with_values(schedule=np.where(np.isnan(schedule), shared, schedule))


def _solved(given: Controls, near: OptimalPoint | State | None, engine: Engine, options: Options) -> State | None:
    """What the generators then give is what they are taken to be ordered to. The allowance is a last resort."""
    network, start = given.network, None if near is None else near.phasor
    given = given.with_values(schedule=np.nan_to_num(given["schedule"], nan=1.0))
    if isinstance(near, State):
        ceiling = np.maximum(network.vmax, near.voltage) if options.reactive_allowance_mvar else None
        state = engine.solve(given, near, ceiling=ceiling)
    else:
        state = engine.solve(given, start)
    if state is None and options.reactive_allowance_mvar:
        state = engine.solve(given, start, ceiling=network.vmax)
    if state is None or network.base_mva * state.absorbed.sum() > options.reactive_allowance_mvar + ROUNDING_MW:
        return None
    if state.solution.deficit.any():
        return state
    return engine.solve(state.controls.with_values(output=state.output), state) or state


def _optimum(given: Controls, engine: Engine, options: Options, failures: Failures) -> OptimalPoint | None:
    """Ratings bind only a dispatch that is assumed: a branch that is overloaded now is a fact."""
    network = given.network
    # Slacks cannot help a branch whose charging alone is over its rating, so the ratings may have to go.
    rated = [BranchLimits.of(network, options.angle_limit_deg)] * bool(np.isnan(given["output"][given.on]).all())
    for limits in (*rated, BranchLimits.none(network)):
        with failures.tolerated("seeking a dispatch for the base case"):
            return nearest_solution(given, options, limits, engine.deadline)
    return None


def _assumed(ids: list[str]) -> Note:
    detail = (
        "Where generators have no output_mw or no voltage_pu, an optimal power flow chose it. That tends to raise "
        "voltages, and so to flatter the grid. Give the real operating point."
    )
    return Note(code=ASSUMED_OPERATING_POINT, ids=ids, detail=detail)


def _unbalanced(slacks: Floats) -> str:
    amounts = zip(slacks.round(), ("MW short", "MVAr short", "MW over", "MVAr over"), strict=True)
    words = " and ".join(f"{amount:,.0f} {kind}" for amount, kind in amounts if amount)
    return f"at best, with its voltages within limits, it is {words}" if words else ""


def _moved(given: Controls, state: State, is_adjusted: bool) -> list[Note]:
    network = state.network
    moved_mw = network.base_mva * np.nan_to_num(np.abs(state.output - given["output"])) * given.on
    ids = [network.generator_ids[unit] for unit in np.flatnonzero(moved_mw > NOTABLE_MW)]
    if is_adjusted:
        moved_pu = np.nan_to_num(np.abs(state.controls["schedule"] - given["schedule"])).max(initial=0)
        detail = (
            "The generators' output_mw and voltage_pu have no power flow solution, for this load and these outages. "
            f"The base case is the nearest that has one. It moves the outputs by {moved_mw.sum():,.0f} MW in all, and "
            f"the schedules by up to {moved_pu:.3f} pu: check them against the real grid."
        )
        return [Note(code="today_adjusted", ids=ids, detail=detail)]
    if moved_mw.sum() <= max(NOTABLE_MW, _NOTABLE_SHARE_OF_LOAD * network.base_mva * network.pd.sum()):
        return []
    detail = (
        f"To meet this load and its losses, the base case differs from the given outputs by {moved_mw.sum():,.0f} MW "
        "in all, shared by the room that each generator has. This is an assumption, not an order."
    )
    return [Note(code="outputs_rebalanced", ids=ids, detail=detail)]
