"""DC lines, FACTS devices and induction machines, as the loads, generators, shunts and lines most like them."""

import math
from collections import defaultdict
from collections.abc import Callable

from models.formats.components import (
    LARGEST_LIMIT,
    BusDraft,
    Buses,
    Section,
    UniqueIds,
    generator_limits,
    operating_point,
)
from models.formats.notes import Notes
from models.formats.psse.gic_file import GicFile
from models.formats.psse.injections import add_earth_path
from models.formats.psse.raw_file import DcLine, RawFile
from models.formats.psse.switched_shunts import voltage_control
from models.formats.records import Record, for_each
from models.gic.circuit import PHASES
from models.schema.grid import Cost, Generator, Line, Shunt

# Typical of line-commutated converters and of induction machines, whichever way the power flows.
_MVAR_PER_MW = 0.5


class Devices:
    """Adds the loads to `buses`, and keeps the rest."""

    def __init__(
        self, buses: Buses, generator_ids: UniqueIds, branch_ids: UniqueIds, shunt_ids: UniqueIds, notes: Notes
    ) -> None:
        self._buses, self._notes = buses, notes
        self._generator_ids, self._branch_ids, self._shunt_ids = generator_ids, branch_ids, shunt_ids
        self._stopped: set[str] = set()
        self.generators: list[Generator] = []
        self.lines: list[Line] = []
        self.compensators: list[Shunt] = []
        self.scheduled_mw: dict[str, float] = defaultdict(float)  # by bus: the size of the loads that are estimates

    def add(self, raw: RawFile, gic: GicFile) -> None:
        self._add_dc_lines(raw.two_terminal_lines, self._two_terminal)
        self._add_dc_lines(raw.vsc_lines, self._vsc)
        self._add_dc_lines(raw.multi_terminal_lines, self._multi_terminal)
        for_each(raw.facts, self._facts)
        for_each(raw.machines, self._machine)
        for_each(gic.converters, self._converter_winding)

    def _add_dc_lines(self, lines: list[DcLine], add_running: Callable[[DcLine], None]) -> None:
        def add(line: DcLine) -> None:
            head = line.head
            if head.code("MDC", (0, 1, 2), 0) and all(self._buses.at(end, "I") for end in line.converters):
                add_running(line)
                self._notes.add("fixed_dc_line", head.text("NAME"))
            else:
                self._stopped.add(head.text("NAME").upper())

        for_each(lines, add, at=lambda line: line.head)

    def _two_terminal(self, line: DcLine) -> None:
        """VSCHD is held at the inverter. SETVL is amperes, or MW at the rectifier (if negative, the inverter)."""
        head = line.head
        ohm, demand, kv = abs(head.number("RDC", 0.0)), head.number("SETVL"), head.positive("VSCHD")
        if head.integer("MDC") == 2:
            ka = abs(demand) / 1000
        else:
            ka = -demand / kv if demand < 0 else 2 * demand / (kv + math.sqrt(kv**2 + 4 * ohm * demand))
        self._draw(line.converters[0], (kv + ohm * ka) * ka)
        self._draw(line.converters[1], -kv * ka)

    def _vsc(self, line: DcLine) -> None:
        """One converter sets the power that it feeds to its bus, and the other makes it up."""
        kinds = [end.code("TYPE", (0, 1, 2)) for end in line.converters]
        fed_mw = line.converters[kinds.index(2)].number("DCSET") if sorted(kinds) == [1, 2] else 0.0
        for end, kind in zip(line.converters, kinds, strict=True):
            holds_voltage = end.integer("MODE", 1) == 1
            power_factor = 1.0 if holds_voltage or not kind else min(1.0, abs(end.number_or_zero("ACSET")) or 1.0)
            if power_factor < 1:
                self._notes.add("fixed_power_factor", f"{end.bus_id('I')}-{line.head.text('NAME')}")
            self._draw(end, -fed_mw if kind == 2 else fed_mw, mvar_per_mw=math.tan(math.acos(power_factor)))
            if kind and holds_voltage:
                self._regulating_converter(end, line.head.text("NAME"))

    def _multi_terminal(self, line: DcLine) -> None:
        """The converters that hold a pole's voltage share what the others send or take."""
        head = line.head
        holders = [
            end for end in line.converters if end.integer("I") in (head.integer("VCONV"), head.integer("VCONVN", 0))
        ]
        if not holders:
            raise head.error("VCONV is not the bus of one of its converters")
        mw_per_unit = 1.0 if head.integer("MDC") == 1 else abs(holders[0].number("SETVL")) / 1000
        drawn = [(end, end.number("SETVL") * mw_per_unit) for end in line.converters if end not in holders]
        drawn += [(end, -sum(mw for _, mw in drawn) / len(holders)) for end in holders]
        for end, mw in drawn:
            self._draw(end, mw)

    def _facts(self, record: Record) -> None:
        name = record.text("NAME")
        bus = self._buses.at(record, "I")
        if not record.integer("MODE", 1) or not bus:
            self._stopped.add(name.upper())
            return
        if most_mva := min(abs(record.limit("SHMX", 9999.0)), LARGEST_LIMIT):
            self._compensator(record, bus, most_mva)
        if record.integer("J", 0) and (ends := self._buses.ends(record, "I", "J")):
            self._notes.add("fixed_facts", name)
            for end in ends:
                self.scheduled_mw[end.id] = math.inf  # Its series voltage may shift any power.
            line_id = self._branch_ids.claim(f"{ends[0].id}-{ends[1].id}-{name}")
            section = Section(1j * record.number("LINX", 0.05), rating_mva=record.limit("IMX", 0.0))
            fields = section.series_fields(line_id, self._notes)
            self.lines.append(Line(id=line_id, from_bus=ends[0].id, to_bus=ends[1].id, dc_ohm=None, **fields))

    def _machine(self, record: Record) -> None:
        if record.integer("STAT", 1) and (bus := self._buses.at(record, "I")):
            self._draw(record, record.number("PSET", 0.0))
            self._notes.add("fixed_machine", f"{bus.id}-{record.text('ID', '1')}")

    def _converter_winding(self, dc: Record) -> None:
        bus = self._buses.at(dc, "I")
        if bus and dc.text("NAME").upper() not in self._stopped and add_earth_path(bus, dc, phases_in_rg=PHASES):
            self._notes.add("bus_earth_path", bus.id)

    def _draw(self, record: Record, mw: float, mvar_per_mw: float = _MVAR_PER_MW) -> None:
        if bus := self._buses.at(record, "I"):
            bus.load_mva += complex(mw, mvar_per_mw * abs(mw))
            self.scheduled_mw[bus.id] += abs(mw)

    def _compensator(self, record: Record, bus: BusDraft, most_mva: float) -> None:
        """Its limit is a current, which a susceptance matches at the solved voltage, and understates below it."""
        shunt_id, most_mvar = self._shunt_ids.claim(f"{bus.id}-{record.text('NAME')}"), most_mva / (bus.solved_pu or 1)
        watched, set_pu = self._buses.regulated(record, "FCREG", bus), record.number("VSET", 1.0)
        control = voltage_control(watched, bus, (set_pu, set_pu), shunt_id, self._notes)
        self.compensators.append(
            Shunt(id=shunt_id, bus=bus.id, mvar=0.0, min_mvar=-most_mvar, max_mvar=most_mvar, control=control)
        )

    def _regulating_converter(self, record: Record, name: str) -> None:
        if bus := self._buses.at(record, "I"):
            generator_id = self._generator_ids.claim(f"{bus.id}-{name}")
            range_mvar = record.limit("MINQ", -9999.0), record.limit("MAXQ", 9999.0)
            limits = generator_limits((0.0, 0.0, *range_mvar), generator_id, self._notes)
            point = operating_point(0.0, bus.solved_pu or record.number_or_zero("ACSET"))
            self.generators.append(Generator(id=generator_id, bus=bus.id, cost=Cost(), **limits, **point))
