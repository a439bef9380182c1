"""What a scenario must satisfy on its grid. Both may be partly valid."""

import math
from collections.abc import Iterator
from copy import copy
from functools import cached_property

from models.schema.base import given, has
from models.schema.done import KINDS, last_given
from models.schema.faults import Fault, fault_at, under
from models.schema.grid import Bus, Grid
from models.schema.grid_rules import outside_range
from models.schema.limits import LARGEST, MAX_BLOCKER_ENTRIES
from models.schema.plan_rules import Equipment, plan_faults
from models.schema.range_rules import out_of_range, range_faults
from models.schema.ratings import placeholder_changes
from models.schema.references import (
    Catalogue,
    branches_of,
    entries,
    generators_of,
    ids_in,
    shunts_of,
    substations_of,
    title,
)
from models.schema.scenario import Scenario


class GridIndex:
    """What a scenario's rules ask of its grid, from one pass over it. The grid may be partly valid, or unknown."""

    def __init__(self, grid: Grid | None) -> None:
        self.grid = grid
        self.branches, self.generators = branches_of(grid), generators_of(grid)
        self.substations, self.shunts = substations_of(grid), shunts_of(grid)
        self._branches_out, self._generators_out = _out_of_service(self.branches), _out_of_service(self.generators)
        self.has_gic_limits = any(given(unit, "gic_limit_a") for _, unit in entries(grid, "transformers"))
        self.largest_load = max((_load(bus) for _, bus in entries(grid, "buses")), default=0.0)
        self.out_of_range = list(out_of_range(grid))

    def out_of_service(self, outages: object, done: object = None) -> tuple[set[str], set[str]]:
        """The branches and the generators that are out by the grid's word, or by these parts of a scenario."""
        branches = (self._branches_out | ids_in(outages, "branches")).difference(last_given(done, "close"))
        generators = (self._generators_out | ids_in(outages, "generators")).difference(last_given(done, "start"))
        return (
            branches.union(last_given(done, "open"), ids_in(done, "branches")) & self.branches.by_id.keys(),
            generators.union(last_given(done, "stop"), ids_in(done, "generators")) & self.generators.by_id.keys(),
        )

    def shunts_at(self, point: object) -> Catalogue:
        """Each where an operating point has it."""
        shunts = copy(self.shunts)
        readings = (each for _, each in entries(point, "shunts") if has(each, "id", "mvar") and each.id in shunts.by_id)
        shunts.by_id = shunts.by_id | {
            each.id: shunts.by_id[each.id].model_copy(update=vars(each)) for each in readings
        }
        return shunts

    @cached_property
    def buses(self) -> Catalogue:
        return Catalogue(self.grid, "bus", "buses")

    @cached_property
    def with_placeholder_ratings(self) -> list[str]:
        """Branches' ids. The grid must be valid."""
        return list(placeholder_changes(self.grid)) if self.grid else []

    @cached_property
    def voltage_ranges(self) -> list[Bus]:
        """The first bus with each pair of limits."""
        first: dict[tuple[float, float], Bus] = {}
        for _, bus in entries(self.grid, "buses"):
            if has(bus, "vmin_pu", "vmax_pu"):
                first.setdefault((bus.vmin_pu, bus.vmax_pu), bus)
        return list(first.values())

    @cached_property
    def earthed_with_transformers(self) -> set[str]:
        """Substations' ids."""
        high_buses = {getattr(unit, "high_bus", None) for _, unit in entries(self.grid, "transformers")}
        buses = (bus for _, bus in entries(self.grid, "buses") if has(bus, "id", "substation") and bus.id in high_buses)
        by_id = self.substations.by_id
        return {bus.substation for bus in buses if getattr(by_id.get(bus.substation), "grounding_ohm", None)}


def scenario_faults(scenario: Scenario, grid: GridIndex) -> Iterator[Fault]:
    outages, options, plan = (getattr(scenario, part, None) for part in ("out_of_service", "options", "plan"))
    branches, generators = copy(grid.branches), copy(grid.generators)  # Each counts the suggestions that it has made.
    done = getattr(scenario, "done", None)
    for place, taken_out in (("out_of_service", outages), ("done", done)):
        yield from branches.unknown_in(taken_out, "branches", place)
        yield from generators.unknown_in(taken_out, "generators", place)
    substations = copy(grid.substations)
    yield from substations.unknown_in(scenario, "blocked_substations")
    yield from substations.unknown_in(options, "blocker_candidates", "options")
    if getattr(scenario, "case", None) == "blockers":
        yield from _too_many_candidates(options, grid)
    yield from _scaled_loads(scenario, grid)
    yield from _narrowed_voltages(options, grid)

    branches_out, generators_out = grid.out_of_service(outages, done)
    available = getattr(scenario, "available", None)
    returning = ids_in(available, "branches") | ids_in(plan, "close_branches")
    yield from range_faults(scenario, grid.out_of_range, branches_out - returning)
    yield from _kept_in_service(options, "keep_closed", branches, branches_out)
    yield from _kept_in_service(options, "must_run", generators, generators_out)
    point = getattr(scenario, "operating_point", None)
    shunts = grid.shunts_at(point)
    yield from shunts.unknown_in(options, "keep_fixed", "options")
    yield from _available(available, "branches", branches, branches_out, ids_in(done, "branches"))
    yield from _available(available, "generators", generators, generators_out, ids_in(done, "generators"))

    catalogues = {"branches": branches, "generators": generators, "shunts": shunts}
    yield from _earlier_steps(done, catalogues)
    yield from under("/operating_point", reading_faults(point, grid))
    yield from _contingencies(scenario, catalogues)
    yield from plan_faults(plan, options, Equipment(branches, generators, shunts, branches_out, generators_out))


def _out_of_service(catalogue: Catalogue) -> set[str]:
    return {key for key, each in catalogue.by_id.items() if not getattr(each, "in_service", True)}


def _earlier_steps(done: object, catalogues: dict[str, Catalogue]) -> Iterator[Fault]:
    for number, plan in entries(done, "plans"):
        for index, step in entries(plan, "steps"):
            if has(step, "action", "id") and (catalogue := catalogues[KINDS[step.action]]).lacks(step.id):
                yield fault_at(("done", "plans", number, "steps", index, "id"), catalogue.unknown(step.id))


def reading_faults(point: object, grid: GridIndex) -> Iterator[Fault]:
    for field, kind in (("generators", "generator"), ("buses", "bus"), ("shunts", "shunt")):
        yield from Catalogue(point, kind, field).repeats
        catalogue = copy(getattr(grid, field)) if getattr(point, field, None) else None
        for index, reading in entries(point, field):
            if catalogue and catalogue.lacks(getattr(reading, "id", None)):
                yield fault_at((field, index, "id"), f"operating_point.{field}: {catalogue.unknown(reading.id)}")
    for index, reading in entries(point, "shunts"):
        shunt = grid.shunts.by_id.get(getattr(reading, "id", ""))
        for detail in outside_range(shunt, "mvar", getattr(reading, "mvar", None)):
            yield fault_at(("shunts", index, "mvar"), f"{title(shunt)}: {detail}")


def _load(bus: Bus) -> float:
    return max(abs(bus.pd_mw), abs(bus.qd_mvar)) if has(bus, "pd_mw", "qd_mvar") else 0.0


def _too_many_candidates(options: object, grid: GridIndex) -> Iterator[Fault]:
    sites, transformers = grid.earthed_with_transformers, len(getattr(grid.grid, "transformers", ()))
    if given(options, "blocker_candidates"):
        sites = sites & ids_in(options, "blocker_candidates")
    most = (math.isqrt(transformers**2 + 4 * MAX_BLOCKER_ENTRIES) - transformers) // 2
    if len(sites) > most:
        detail = (
            f"{len(sites):,} earthed substations with a transformer may have a blocker, and with {transformers:,} "
            f"transformers the search holds {most:,}. List at most that many in options.blocker_candidates."
        )
        yield fault_at(("options", "blocker_candidates"), detail)


def _scaled_loads(scenario: Scenario, grid: GridIndex) -> Iterator[Fault]:
    scale = getattr(scenario, "load_scale", 1)
    if scale <= 1 or scale * grid.largest_load <= LARGEST:
        return
    for _, bus in entries(grid.grid, "buses"):
        if scale * _load(bus) > LARGEST:
            yield fault_at(["load_scale"], f"{title(bus)}: load_scale must leave its load at most {LARGEST:g}.")


def _narrowed_voltages(options: object, grid: GridIndex) -> Iterator[Fault]:
    """One bus is named for each limit."""
    for field, own, sign in (("min_voltage_pu", "vmax_pu", 1), ("max_voltage_pu", "vmin_pu", -1)):
        if (limit := getattr(options, field, None)) is not None:
            for bus in [bus for bus in grid.voltage_ranges if sign * (limit - getattr(bus, own)) > 0][:1]:
                detail = (
                    f"{title(bus)}: its {own} is {getattr(bus, own):g}, so a {field} of {limit:g} leaves no voltage."
                )
                yield fault_at(("options", field), detail)


def _kept_in_service(options: object, field: str, catalogue: Catalogue, out: set[str]) -> Iterator[Fault]:
    yield from catalogue.unknown_in(options, field, "options")
    for index, component_id in entries(options, field):
        if component_id in out:
            detail = f"is out of service, so it cannot be kept in. Take it out of options.{field}."
            yield fault_at(("options", field, index), f"{title(catalogue.by_id[component_id])} {detail}")


def _available(available: object, field: str, catalogue: Catalogue, out: set[str], done: set[str]) -> Iterator[Fault]:
    yield from catalogue.unknown_in(available, field, "available")
    for index, component_id in entries(available, field):
        if (component_id in out and component_id not in done) or component_id not in catalogue.by_id:
            continue
        if component_id in done:
            detail = "is in done, which the restoration undoes. To let the plan return it, move it to out_of_service."
        else:
            detail = f"is in service. Take it out of available.{field}, or put it in out_of_service too."
        yield fault_at(("available", field, index), f"{title(catalogue.by_id[component_id])} {detail}")


def _contingencies(scenario: Scenario, catalogues: dict[str, Catalogue]) -> Iterator[Fault]:
    if isinstance(getattr(scenario, "contingencies", None), str):
        return
    yield from Catalogue(scenario, "contingency", "contingencies").repeats
    for index, contingency in entries(scenario, "contingencies"):
        for field, catalogue in catalogues.items():
            for place, component_id in entries(contingency, field):
                if catalogue.lacks(component_id):
                    detail = f"{title(contingency)}: {catalogue.unknown(component_id)}"
                    yield fault_at(("contingencies", index, field, place), detail)
