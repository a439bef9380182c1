"""The switched and dispatched grid as a MATPOWER case, whose power flow is our own: before or in a storm."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from app.reports.assumptions import field_variation
from app.reports.planned_state import PlannedState
from app.reports.text import plain
from models.arrays import Floats
from models.network.network import LEAST_IMPEDANCE_PU
from models.requests.assessment import Subject
from models.schema.assessment import Assessment
from models.schema.grid import Generator
from models.schema.orders import schedules_pu
from models.schema.problem import Problem
from models.schema.result import BusState, Plan, PlannedGenerator, Result

_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_LARGEST_BUS_NUMBER = 999_997  # PSS/E's; MATPOWER sizes an array by the largest
# A row's figures, and the comment that says whose they are.
_Row = tuple[Sequence[float], str]


def render_case(problem: Problem, result: Result) -> str:
    """Users' text appears only in comments. The result must have a plan."""
    if result.plan is None:
        raise ValueError("A result with no plan has no case to export.")
    solution = result.ac_check.buses if result.ac_check else None
    preface = [f"The grid {problem.grid.name} as a Stormswitch plan leaves it, before the storm and with no GIC."]
    if solution is None:
        preface += ["There is no AC solution at zero field: Pg is the setpoint, and these need not meet the load."]
    elif any(bus.unserved_mw or bus.unserved_mvar for bus in solution):
        preface += [
            "The AC solution sheds load or leaves a surplus at some buses. Their Pd and Qd are what it serves,",
            "and their comments give the load as it was sent.",
        ]
    schedules = schedules_pu(result)
    units = [unit.model_copy(update={"voltage_pu": schedules.get(unit.id)}) for unit in result.plan.generators]
    return _written(problem, result.plan.model_copy(update={"generators": units}), solution, preface)


def render_storm_case(subject: Subject, assessment: Assessment) -> str:
    """With the GIC's losses as loads. The assessment must have a solution."""
    if (state := assessment.state) is None:
        raise ValueError("An assessment with no solution has no case to export.")
    problem = subject.problem
    generation_mvar: dict[str, float] = defaultdict(float)
    for unit in state.generators:
        generation_mvar[unit.bus] += unit.output_mvar
    solution = [
        BusState(
            id=bus.id,
            voltage_pu=bus.voltage_pu,
            angle_deg=bus.angle_deg,
            generation_mvar=generation_mvar[bus.id],
            switched_shunt_mvar=bus.switched_shunt_mvar,
            unserved_mw=0,
            unserved_mvar=-bus.qloss_mvar,
        )
        for bus in state.buses
        if bus.voltage_pu is not None and bus.angle_deg is not None
    ]
    units = [PlannedGenerator(id=unit.id, on=unit.on, setpoint_mw=unit.output_mw) for unit in state.generators]
    field = f"{state.east_v_per_km:.6g} V/km east and {state.north_v_per_km:.6g} V/km north"
    preface = [
        f"The grid {problem.grid.name} in a field of {field}, as Stormswitch assessed it: {assessment.verdict}.",
        *assessment.verdict_reasons,
        *field_variation(problem.grid, problem.storm),
        f"Qd includes the reactive losses to GIC, {state.qloss_mvar:,.1f} MVAr at these voltages.",
        "A comment gives such a bus its own load. The losses are constant here, and in fact follow the voltage.",
    ]
    plan = Plan(open_branches=assessment.open_branches, close_branches=subject.plan.close_branches, generators=units)
    return _written(problem, plan, solution, preface)


def _written(problem: Problem, plan: Plan, solution: list[BusState] | None, preface: list[str]) -> str:
    case = _Case(problem, PlannedState(problem.grid, plan), solution)
    lines = [
        "function mpc = stormswitch_case",
        *(f"% {_comment(line)}" for line in [*preface, *case.conventions()]),
        "",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_figure(problem.grid.base_mva)};",
        *_table("bus", "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", case.buses()),
        *_table("gen", "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
                "ramp_agc ramp_10 ramp_30 ramp_q apf", case.generators()),
        *_table("branch", "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax", case.branches()),
        *_table("gencost", "model startup shutdown n parameters", case.costs()),
    ]  # fmt: skip
    return "\n".join(lines) + "\n"


class _Case:
    def __init__(self, problem: Problem, state: PlannedState, solution: list[BusState] | None) -> None:
        self._problem, self._state, self._network = problem, state, state.network
        self._numbers = _bus_numbers(state.bus_ids, state.network.bus_count)
        self._solution = {state.network.bus_index[bus.id]: bus for bus in solution or []}
        self._open_sections = ~state.closed[state.network.section_branch]
        self._voltage_pu, self._angle_deg = self._voltages()
        solved_mw = {at: bus.generation_mw for at, bus in self._solution.items() if bus.generation_mw is not None}
        self._output_mw = state.output_mw(solved_mw)
        self._lines = [line for line in state.grid.lines if line.in_service]

    def conventions(self) -> Iterator[str]:
        problem = self._problem
        if problem.name:
            yield f"Scenario: {problem.name}"
        if problem.blocked_substations:
            yield "It assumes neutral blockers, which change no AC data, at these substations:"
            yield from (f"  {substation}" for substation in problem.blocked_substations)
        yield "What the plan opens or stops has status 0. What stays out of service is left out."
        yield "Bs includes the switched shunts as they are set, and the reactors at the ends of closed lines."
        yield "Vg is the voltage at the generator's own bus. At a reactive limit, or under remote regulation, that"
        yield "is not its schedule."
        yield "rateB and rateC are the emergency rating, by which contingencies are judged."
        yield "A comment gives the id of each row. A bus that no running generator reaches has type 4."
        if self._network.bus_count > len(self._state.bus_ids):
            yield "A three-winding transformer is three branches to a star point."

    def buses(self) -> Iterator[_Row]:
        network, base, buses = self._network, self._network.base_mva, self._problem.grid.buses
        star_section = {
            int(network.section_to[section]): section for section in reversed(range(len(network.section_to)))
        }
        bs_mvar = self._bs_mvar()
        for index, kind in enumerate(self._bus_types()):
            pd, qd = base * network.pd[index], base * network.qd[index]
            if index < len(buses):
                base_kv, label = buses[index].base_kv, f"{buses[index].id} {buses[index].name or ''}"
            else:
                base_kv = buses[network.section_from[star_section[index]]].base_kv
                label = f"star point of {network.branch_ids[network.section_branch[star_section[index]]]}"
            if (solved := self._solution.get(index)) and (solved.unserved_mw or solved.unserved_mvar):
                label = f"{label.strip()}, whose own load is {pd:g} MW and {qd:g} MVAr"
                pd, qd = pd - solved.unserved_mw, qd - solved.unserved_mvar
            shunt = [base * network.gs[index], bs_mvar[index]]
            voltage = [self._voltage_pu[index], self._angle_deg[index], base_kv]
            limits = [network.vmax[index], network.vmin[index]]
            yield [self._numbers[index], kind, pd, qd, *shunt, 1, *voltage, 1, *limits], label

    def generators(self) -> Iterator[_Row]:
        state, network, base = self._state, self._network, self._network.base_mva
        by_bus = np.zeros(network.bus_count)
        by_bus[list(self._solution)] = [bus.generation_mvar / base for bus in self._solution.values()]
        solved = np.isin(network.generator_bus, list(self._solution))
        output_mvar = base * network.shared_reactive(state.on, network.generator_bus, by_bus) * solved
        for index, (unit, bus) in enumerate(zip(network.generators, network.generator_bus, strict=True)):
            label, schedule_pu = f"{unit.id} {unit.name or ''}".strip(), state.generators[index].voltage_pu
            if schedule_pu is not None and (unit.regulated_bus or abs(schedule_pu - self._voltage_pu[bus]) > 1e-6):
                label += f", whose schedule is {schedule_pu:g} pu at bus {unit.regulated_bus or unit.bus}"
            reactive = [output_mvar[index], unit.qmax_mvar, unit.qmin_mvar, self._voltage_pu[bus]]
            limits = [state.on[index], unit.pmax_mw, unit.pmin_mw]
            yield [self._numbers[bus], self._output_mw[index], *reactive, base, *limits, *[0] * 11], label

    def branches(self) -> Iterator[_Row]:
        network, limit = self._network, self._problem.options.angle_limit_deg
        factor = self._problem.options.emergency_rating_factor
        ratings_mva = network.base_mva * np.array([network.rating, network.emergency_rating(factor)])
        line_count = len(self._lines)
        for section, branch in enumerate(network.section_branch):
            ends = [self._numbers[network.section_from[section]], self._numbers[network.section_to[section]]]
            is_tie = math.hypot(network.r[section], network.x[section]) < LEAST_IMPEDANCE_PU
            charging = (
                self._lines[section].b_pu if branch < line_count else network.b_from[section] + network.b_to[section]
            )
            impedance = [network.r[section], LEAST_IMPEDANCE_PU if is_tie else network.x[section], charging]
            normal, emergency = (mva if math.isfinite(mva) else 0 for mva in ratings_mva[:, section])
            ratio, shift = 0 if branch < line_count else network.tap[section], math.degrees(network.shift_rad[section])
            status = [not self._open_sections[section], shift - limit, shift + limit]
            yield [*ends, *impedance, normal, emergency, emergency, ratio, shift, *status], network.branch_ids[branch]

    def costs(self) -> Iterator[_Row]:
        rows = [_cost_row(unit) for unit in self._network.generators]
        width = max(map(len, rows), default=0)
        for row, name in zip(rows, self._network.generator_ids, strict=True):
            yield [*row, *[0] * (width - len(row))], name

    def _bs_mvar(self) -> Floats:
        """An automatic shunt is where the solution has it."""
        network, mvar = self._network, self._state.shunt_mvar_by_bus.copy()
        mvar[list(self._solution)] = [bus.switched_shunt_mvar for bus in self._solution.values()]
        for line, is_closed in zip(self._lines, self._state.closed, strict=False):
            mvar[network.bus_index[line.from_bus]] += is_closed * line.from_shunt_mvar
            mvar[network.bus_index[line.to_bus]] += is_closed * line.to_shunt_mvar
        return network.base_mva * network.fixed_bs + mvar

    def _bus_types(self) -> list[int]:
        """Each island's reference is the bus whose generators have most room to rise, then most capacity."""
        state, network = self._state, self._network
        kinds = np.where(state.energised, _PQ, _ISOLATED)
        held = np.unique(network.generator_bus[state.on])
        kinds[held] = _PV
        capacity = state.by_bus(network.base_mva * network.pmax)
        room = np.round(capacity - state.by_bus(self._output_mw))
        reference = {state.island[bus]: bus for bus in sorted(held, key=lambda bus: (room[bus], capacity[bus]))}
        kinds[list(reference.values())] = _REFERENCE
        return list(kinds)

    def _voltages(self) -> tuple[Floats, Floats]:
        """With no solution, the schedules and a flat start. A star point's follows from its windings'."""
        network, first_star = self._network, len(self._state.bus_ids)
        magnitude, angle = np.clip(1.0, network.vmin, network.vmax), np.zeros(network.bus_count)
        for unit, own in zip(self._state.generators, network.generator_bus, strict=True):
            magnitude[own] = unit.voltage_pu or magnitude[own]
        for index, bus in self._solution.items():
            magnitude[index], angle[index] = bus.voltage_pu, bus.angle_deg
        for sections in np.flatnonzero((network.section_to >= first_star) & ~self._open_sections).reshape(-1, 3):
            buses, admittance = network.section_from[sections], 1 / (network.r[sections] + 1j * network.x[sections])
            inner = (
                magnitude[buses]
                / network.tap[sections]
                * np.exp(1j * (np.radians(angle[buses]) - network.shift_rad[sections]))
            )
            if total := admittance.sum():
                star, voltage = network.section_to[sections[0]], admittance @ inner / total
                magnitude[star], angle[star] = abs(voltage), math.degrees(cmath.phase(voltage))
        return magnitude, angle


def _bus_numbers(ids: list[str], count: int) -> list[int]:
    """The ids themselves if they are all bus numbers, else 1, 2, 3. Star points follow on."""
    numeric = all(
        name.isascii() and name.isdecimal() and name[0] != "0" and int(name) <= _LARGEST_BUS_NUMBER for name in ids
    )
    numbers = [int(name) for name in ids] if numeric else []
    last = max(numbers, default=0)
    return [*numbers, *range(last + 1, last + 1 + count - len(numbers))]


def _cost_row(unit: Generator) -> list[float]:
    cost = unit.cost
    if cost.points is None:
        return [2, 0, 0, 3, cost.c2, cost.c1, cost.c0]
    return [1, 0, 0, len(cost.points), *(figure for point in cost.points for figure in (point.p_mw, point.cost))]


def _table(name: str, columns: str, rows: Iterable[_Row]) -> Iterator[str]:
    yield ""
    yield "%\t" + columns.replace(" ", "\t")
    yield f"mpc.{name} = ["
    for figures, label in rows:
        yield "\t" + "\t".join(map(_figure, figures)) + f";\t% {_comment(label)}"
    yield "];"


def _figure(value: float) -> str:
    return f"{value + 0.0:.12g}"


def _comment(text: str) -> str:
    """ASCII, and without what a reader that is not MATLAB might take for a table's start or end, even in a comment."""
    escaped = plain(text.strip()).encode("ascii", "backslashreplace").decode()
    return "".join(f"\\x{ord(char):02x}" if char in "[]{};='%" else char for char in escaped).replace("...", "\\x2e..")
