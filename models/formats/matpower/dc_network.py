"""The GMD tables' own DC network, sorted into what belongs to each bus, branch and generator."""

import re
from collections import defaultdict
from dataclasses import dataclass

from models.formats.components import SHORT_CIRCUIT_OHM, BusDraft, Buses, in_parallel
from models.formats.matpower.tables import Case
from models.formats.notes import Notes
from models.formats.records import Record, for_each
from models.formats.topology import first_of_part, middle_of, neighbours, spread
from models.gic.circuit import PHASES
from models.schema.grid import Bus, Substation
from models.schema.limits import SMALLEST

WINDING_COLUMNS = ("gmd_br_hi", "gmd_br_lo", "gmd_br_series", "gmd_br_common")
_LEAK_OHM = 10_000.0
_NAME_PREFIX = re.compile(r"^dc(?: sub | bus |[_ ])")


@dataclass(frozen=True, slots=True)
class Edge:
    """Between two buses, or from one to a neutral."""

    record: Record
    buses: frozenset[str]
    neutral: int | None
    ohm: float  # per phase
    in_service: bool
    from_bus: str | None


class DcNetwork:
    def __init__(self, case: Case, buses: Buses, notes: Notes) -> None:
        self._buses, self._notes = buses, notes
        self._nodes = dict(enumerate(case.records("gmd_bus"), 1))
        bus_ids = [record.bus_id("bus_i") for record in case.records("bus")]
        if buses.isolated and len(case.records("bus_gmd")) == len(buses.live):
            self._positions = dict(zip(buses.live, case.records("bus_gmd"), strict=True))
        else:
            self._positions = dict(zip(bus_ids, case.records("bus_gmd", one_for_each="bus"), strict=True))
        self._bus_of = self._find_buses()
        blocked = {r.integer("gmd_bus") for r in case.records("gmd_blocker") if r.number("status", 1) > 0}
        self._neutral_of: dict[str, int] = {}
        for node, bus_id in self._bus_of.items():
            record = self._nodes[node]
            if (neutral := record.integer("sub", -1)) > 0:
                if neutral not in self._nodes or neutral in self._bus_of:
                    raise record.error(f"sub is {neutral}, which is not the row of a neutral")
                self._neutral_of[bus_id] = neutral
            if (bus := buses.live.get(bus_id)) and not bus.name:
                bus.name = _name(record)
        self._nodes_off = {node for node, record in self._nodes.items() if record.number("status", 1) <= 0}
        self._unearthed = self._nodes_off | blocked
        for node in sorted(self._nodes_off):
            if node not in self._bus_of:
                notes.add("unearthed_substation", str(node))
            elif self._bus_of[node] in buses.live:
                notes.add("dc_node_off", self._bus_of[node])
        self._edges = dict(enumerate(for_each(case.records("gmd_branch"), self._edge), 1))
        units = filter(self.is_transformer, case.records("branch_gmd"))
        owned = {record.integer(column, -1) for record in units for column in WINDING_COLUMNS}
        self.conductors: dict[int, list[Edge]] = defaultdict(list)
        self.transformer_ends: list[tuple[str, str]] = []
        self.step_ups: dict[int, list[Edge]] = defaultdict(list)
        for number, edge in self._edges.items():
            if number not in owned and edge.buses.isdisjoint(buses.isolated):
                self._sort(edge)

    def _find_buses(self) -> dict[int, str]:
        """A blocked neutral has no g_gnd either, and may share a bus's parent_index: neutrals are listed first."""
        node_of: dict[str, int] = {}
        for node, record in self._nodes.items():
            kind, parent = record.text("parent_type"), str(record.integer("parent_index"))
            if parent in self._buses and (kind == "bus" or not kind) and record.limit("g_gnd") <= 0:
                node_of[parent] = node
        return {node: bus_id for bus_id, node in node_of.items()}

    def _edge(self, record: Record) -> Edge:
        ends = [record.integer("f_bus"), record.integer("t_bus")]
        for end in ends:
            if end not in self._nodes:
                raise record.error(f"{end} is not a row of mpc.gmd_bus, which has {len(self._nodes)}")
        ohm = PHASES * record.limit("br_r")
        if ohm < 0:
            raise record.error("br_r is negative")
        buses = frozenset(self._bus_of[end] for end in ends if end in self._bus_of)
        neutral = next((end for end in ends if end not in self._bus_of), None)
        is_cut_off = any(end in self._nodes_off and end in self._bus_of for end in ends)
        in_service = record.number("br_status", 1) > 0 and not is_cut_off
        return Edge(record, buses, neutral, ohm, in_service, self._bus_of.get(ends[0]))

    def _sort(self, edge: Edge) -> None:
        record = edge.record
        if len(edge.buses) == 2:
            self.conductors[record.integer("parent_index")].append(edge)
        elif edge.neutral is None or not edge.buses:
            raise record.error("it must join two buses, or a bus and a neutral; check parent_index in mpc.gmd_bus")
        elif edge.in_service:
            (bus_id,) = edge.buses
            if edge.ohm >= PHASES * _LEAK_OHM:
                self._notes.add("ignored_leak", bus_id)
                return
            record.positive("br_r")
            self.earth(edge)
            if record.text("parent_type") == "gen":
                self.step_ups[record.integer("parent_index")].append(edge)
            else:
                bus = self._buses.live[bus_id]
                bus.reactor_ohm = in_parallel(bus.reactor_ohm, edge.ohm)
                self._notes.add("bus_earth_path", bus_id)

    def is_transformer(self, extra: Record) -> bool:
        """By a row of mpc.branch_gmd. An earthed winding makes it one, whatever its type says."""
        edges = (self._edges.get(extra.integer(column, -1)) for column in WINDING_COLUMNS)
        ends = {str(extra.integer("hi_bus")), str(extra.integer("lo_bus"))}
        return is_typed_transformer(extra) or any(edge and edge.neutral and edge.buses <= ends for edge in edges)

    def winding(self, unit: Record, column: str) -> Edge | None:
        number = unit.integer(column, -1)
        if number > len(self._edges):
            raise unit.error(f"{column} is {number}, but mpc.gmd_branch has {len(self._edges)} rows")
        return self._edges.get(number)

    def earth(self, edge: Edge) -> bool:
        """Puts the edge's bus in its neutral's substation, and says whether that is where it ends up."""
        (bus_id,) = edge.buses
        return edge.neutral is not None and self._neutral_of.setdefault(bus_id, edge.neutral) == edge.neutral

    def position(self, bus: BusDraft) -> dict[str, float]:
        record = self._positions[bus.id]
        latitude, longitude = record.number("lat"), record.number("lon")
        if abs(latitude) > 90 or not -180 <= longitude <= 360:
            raise record.error("lat must lie between -90 and 90 degrees, and lon between -180 and 360")
        return {"latitude_deg": latitude, "longitude_deg": longitude}

    def place(self) -> tuple[list[Substation], list[Bus]]:
        """Once every transformer is read: each bus in a substation, which lies where its first bus does."""
        joined = neighbours(self.transformer_ends)
        home = {bus_id: f"bus-{first}" for bus_id, first in first_of_part(self._buses.live, joined).items()}
        home |= spread({bus_id: str(neutral) for bus_id, neutral in self._neutral_of.items()}, joined)
        substations: dict[str, Substation] = {}

        def place_bus(bus: BusDraft) -> Bus:
            if home[bus.id].startswith("bus-"):
                self._notes.add("assumed_substation", bus.id)
            position = self.position(bus)
            if home[bus.id] not in substations:
                substations[home[bus.id]] = self._substation(home[bus.id], bus.name, position)
            there = substations[home[bus.id]]
            elsewhere = (there.latitude_deg, there.longitude_deg) != tuple(position.values())
            return Bus(substation=there.id, **bus.fields(), **(position if elsewhere else {}))

        buses = self._buses.convert(place_bus)
        middle = middle_of(substations.values())
        neutrals = [str(node) for node in self._nodes if node not in self._bus_of]
        for neutral in neutrals:
            if neutral not in substations:
                self._notes.add("assumed_position", neutral)
                substations[neutral] = self._substation(neutral, None, middle)
        return [*(substations.pop(neutral) for neutral in neutrals), *substations.values()], buses

    def _substation(self, substation_id: str, bus_name: str | None, position: dict[str, float]) -> Substation:
        name, ohm = bus_name, None
        if substation_id.isdigit():
            record = self._nodes[int(substation_id)]
            name, siemens = _name(record), record.limit("g_gnd")
            if siemens < 0:
                raise record.error("g_gnd is negative")
            if siemens > SMALLEST and int(substation_id) not in self._unearthed:
                ohm = max(1 / siemens, SHORT_CIRCUIT_OHM)
        return Substation(id=substation_id, name=name, grounding_ohm=ohm, **position)


def is_typed_transformer(extra: Record) -> bool:
    return extra.text("type").lower() in ("xfmr", "xf", "transformer") or "-" in extra.text("config")


def _name(node: Record) -> str | None:
    return _NAME_PREFIX.sub("", node.text("name")) or None
