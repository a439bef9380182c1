"""A GIC file's substations, and each bus's place among them."""

from collections import defaultdict

from models.formats.components import SHORT_CIRCUIT_OHM, Buses
from models.formats.defaults import Defaults
from models.formats.notes import Notes
from models.formats.psse.gic_file import GicFile, key_of
from models.formats.psse.raw_file import RawFile
from models.formats.records import Record, for_each
from models.formats.topology import first_of_part, middle_of, neighbours, spread
from models.gic.circuit import Circuit
from models.schema.grid import Grid, Substation

_UNEARTHED_FROM_OHM = 99.0  # ERCOT's mark for a station with no earthing. Real ones have a few ohms at most


class Substations:
    """`home` is each bus's substation. The `unplaced` buses are in unearthed ones that the file doesn't have."""

    def __init__(self, raw: RawFile, gic: GicFile, buses: Buses, defaults: Defaults, notes: Notes) -> None:
        self._raw, self._gic, self._buses, self._defaults, self._notes = raw, gic, buses, defaults, notes
        self._members_kv: dict[str, list[float]] = {}
        self.home: dict[str, str] = {}
        for_each(gic.substations, self._declare)
        for_each(gic.buses.records, self._place)
        for bus_id in buses.live:
            if bus_id not in self.home:
                notes.add("assumed_substation", bus_id)
        windings = _neighbours([unit.head for unit in raw.transformers])
        self.home = spread(self.home, windings)
        self.unplaced = dict.fromkeys(bus_id for bus_id in buses.live if bus_id not in self.home)
        for bus in buses.live.values():
            if bus.id in self.home:
                self._members_kv[self.home[bus.id]].append(bus.base_kv)
        self.all = for_each(gic.substations, self._convert)
        if self.unplaced:
            self._add_unearthed(windings)

    def check_unplaced(self, grid: Grid) -> None:
        """A current needs a way in and a way out. So DC-joined buses with one way at most need no position."""
        if not self.unplaced:
            return
        circuit = Circuit(grid)
        unplaced = {node for node, bus in enumerate(grid.buses) if bus.id in self.unplaced}
        edges = list(zip(circuit.edge_from.tolist(), circuit.edge_to.tolist(), strict=True))
        joined, part = neighbours(edges), first_of_part(unplaced, neighbours(filter(unplaced.issuperset, edges)))
        ways: dict[int, set[int]] = defaultdict(set)
        for node in unplaced:
            ways[part[node]].update(other for other in joined[node] if other not in unplaced)
        sites = {grid.buses[node].substation for node in unplaced if len(ways[part[node]]) > 1}
        if sites:
            raise self._refusal([bus_id for bus_id in self.unplaced if self.home[bus_id] in sites])

    def _declare(self, record: Record) -> None:
        number = str(record.integer("NUMBER"))
        if number in self._members_kv:
            raise record.error(f"substation {number} is listed twice")
        self._members_kv[number] = []

    def _place(self, record: Record) -> None:
        bus_id, number = record.bus_id("I"), str(record.integer("SUBSTATION", 0))
        if bus_id in self._buses.live and number != "0":
            if number not in self._members_kv:
                raise record.error(f"bus {bus_id} is in substation {number}, which is not among the substations")
            self.home[bus_id] = number

    def _convert(self, record: Record) -> Substation:
        number = str(record.integer("NUMBER"))
        if record.integer("UNIT", 0):
            raise record.error("UNIT must be 0, with the position in degrees")
        if record.text("EARTH_MODEL"):
            self._notes.add("ignored_data", "earth models: the field is uniform")
        given_ohm, voltages_kv = record.limit("RG", 0.0), self._members_kv[number]
        ohm = None
        if not 0 <= given_ohm < _UNEARTHED_FROM_OHM:
            self._notes.add("unearthed_substation", number)
        elif given_ohm:
            ohm = max(given_ohm, SHORT_CIRCUIT_OHM)
        elif record.text("RG") and self._defaults.zero_is_given:
            self._notes.add("zero_grounding", number)
        elif voltages_kv:
            self._notes.add("assumed_grounding", number)
            ohm = self._defaults.grounding_ohm(voltages_kv)
        return Substation(
            id=number,
            name=record.text("NAME") or None,
            latitude_deg=record.number("LATITUDE"),
            longitude_deg=record.number("LONGITUDE"),
            grounding_ohm=ohm,
        )

    def _add_unearthed(self, windings: dict[str, list[str]]) -> None:
        """Each lies at the nearest substation that branches lead to, or else in the grid's middle."""
        if not self.home:
            raise self._refusal(list(self.unplaced))
        heads = [unit.head for unit in self._raw.transformers]
        nearest = spread(self.home, _neighbours(self._raw.branches + self._raw.switches + heads))
        positions = {each.id: each.model_dump(include={"latitude_deg", "longitude_deg"}) for each in self.all}
        middle = middle_of(self.all)
        for bus_id, first in first_of_part(self.unplaced, windings).items():
            self.home[bus_id] = f"bus-{first}"
            if bus_id == first:
                position = positions[nearest[bus_id]] if bus_id in nearest else middle
                name = self._buses.live[bus_id].name
                self.all.append(Substation(id=self.home[bus_id], name=name, grounding_ohm=None, **position))

    def _refusal(self, lost: list[str]) -> Exception:
        return self._gic.source.error(
            None,
            f"it gives no substation for {len(lost):,} of the {len(self._buses.live):,} buses of "
            f"{self._raw.source.name} ({', '.join(lost[:10])}{', …' if len(lost) > 10 else ''}), and GIC can flow "
            "there. If it is another grid's GIC file, send the right one; else add those buses to its bus substation "
            "data",
        )


def _neighbours(branches: list[Record]) -> dict[str, list[str]]:
    return neighbours(for_each(branches, lambda record: [str(bus) for bus in key_of(record)[0]]))
