"""Lines, switching devices and transformers, from their RAW and GIC records."""

from typing import Any

from models.formats.components import SHORT_CIRCUIT_OHM, BusDraft, Buses, Section, UniqueIds
from models.formats.cross_checks import StatedSpan
from models.formats.defaults import Defaults
from models.formats.notes import Notes
from models.formats.psse.gic_file import GicFile, key_of
from models.formats.psse.impedances import Impedances
from models.formats.psse.raw_file import RawFile, RawTransformer
from models.formats.psse.windings import assume_resistances, dc_fields, read_windings, without
from models.formats.records import Record, for_each
from models.schema.grid import Leg, Line, Tertiary, Transformer

_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by STAT


class Branches:
    def __init__(self, raw: RawFile, gic: GicFile, buses: Buses, defaults: Defaults, notes: Notes) -> None:
        self._raw, self._gic, self._buses, self._defaults, self._notes = raw, gic, buses, defaults, notes
        self.spans: list[StatedSpan] = []
        self.ids = UniqueIds(notes)
        self._generator_buses = set(for_each(raw.generators, lambda record: record.bus_id("I")))

    def lines(self) -> list[Line]:
        return for_each(self._raw.branches + self._raw.switches, self._line)

    def transformers(self) -> list[Transformer]:
        # Two-winding units go first, so that a three-winding one never takes the id of one.
        units = sorted(self._raw.transformers, key=lambda unit: len(unit.windings))
        return for_each(units, self._transformer, at=lambda unit: unit.head)

    def _identity(self, record: Record) -> dict[str, Any]:
        buses, circuit = key_of(record)
        branch_id = f"{buses[0]}-{buses[1]}-{circuit}"
        if branch_id in self.ids:
            branch_id = "-".join([*map(str, buses), circuit])
        in_service = record.integer("STAT", 1) != 0
        name = record.text("NAME") or None
        return {"id": self.ids.claim(branch_id), "name": name, "circuit": circuit, "in_service": in_service}

    def _line(self, record: Record) -> Line | None:
        ends = self._buses.ends(record, "I", "J")
        if ends is None:
            return None
        fields = self._identity(record)
        section = Section(
            complex(record.number("R", 0.0), record.number("X")),
            rating_mva=record.limit("RATE1", 0.0),
            second_rating_mva=record.number_or_zero("RATE2"),
        )
        dc = self._gic.branches.find(record)
        induced_v = 0.0
        if dc:
            sides = ("from", "to") if dc.bus_id("I") == ends[0].id else ("to", "from")
            for side, column in zip(sides, ("RLNSHI", "RLNSHJ"), strict=True):
                fields[f"{side}_reactor_ohm"] = dc.number(column, 0.0) or None
            if dc.text("INDVP") or dc.text("INDVQ"):
                is_zero = not (dc.number_or_zero("INDVP") or dc.number_or_zero("INDVQ"))
                fields["shielded"] = is_zero and self._defaults.zero_is_given
                self._notes.add("shielded_line" if fields["shielded"] else "ignored_induced_voltage", fields["id"])
                induced_v = dc.number_or_zero("INDVP") * (1 if sides[0] == "from" else -1)
        self.spans.append(StatedSpan(record, fields["id"], record.number_or_zero("LEN"), induced_v))
        return Line(
            from_bus=ends[0].id,
            to_bus=ends[1].id,
            b_pu=record.number("B", 0.0),
            rating_is_current=self._raw.line_ratings_are_currents,
            **self._end_shunts(record, ends, fields),
            dc_ohm=self._line_ohm(dc, section.z_pu, ends[0].base_kv, fields["id"]),
            **section.series_fields(fields["id"], self._notes),
            **fields,
        )

    def _end_shunts(self, record: Record, ends: tuple[BusDraft, BusDraft], fields: dict[str, Any]) -> dict[str, Any]:
        """The line's own fields for their susceptances. Their conductances go to the buses."""
        shunts = {}
        for side, end, bus in zip(("from", "to"), "IJ", ends, strict=True):
            mw, mvar = (record.number(f"{part}{end}", 0.0) * self._raw.base_mva for part in "GB")
            shunts[f"{side}_shunt_mvar"] = mvar
            if mvar < 0 and not fields.get(f"{side}_reactor_ohm"):
                self._notes.add("unearthed_reactor", fields["id"])
            if mw and fields["in_service"]:
                bus.shunt_mva += mw
                self._notes.add("line_shunt_at_bus", fields["id"])
        return shunts

    def _line_ohm(self, dc: Record | None, z_pu: complex, base_kv: float, line_id: str) -> float | None:
        if dc and dc.number("RBRN", 0.0):
            return max(dc.positive("RBRN"), SHORT_CIRCUIT_OHM)
        z_ohm = z_pu * base_kv**2 / self._raw.base_mva
        if z_pu.real > 0:
            self._notes.add("assumed_line_resistance", line_id)
            return max(z_ohm.real, SHORT_CIRCUIT_OHM)
        self._notes.add("assumed_series_capacitor" if z_pu.imag < 0 else "assumed_least_resistance", line_id)
        return None if z_pu.imag < 0 else max(self._defaults.line_ohm(z_ohm.imag), SHORT_CIRCUIT_OHM)

    def _transformer(self, unit: RawTransformer) -> Transformer | None:
        head, notes = unit.head, self._notes
        found = [self._buses.at(head, side) for side in "IJK"[: len(unit.windings)]]
        if len(set(key_of(head)[0])) < len(found):
            raise head.error("two of its windings are on the same bus")
        out = {index for index, bus in enumerate(found) if bus is None}
        status = head.code("STAT", (0, 1, 2, 3, 4) if len(found) == 3 else (0, 1), 1)
        if len(found) - len(out) < 2:
            return None
        fields = self._identity(head)
        if status in _WINDING_OUT and out - {_WINDING_OUT[status]}:
            fields["in_service"] = False  # one winding is left
        elif status in _WINDING_OUT:
            out = {_WINDING_OUT[status]}
        buses = [bus or self._buses.isolated[head.bus_id("IJK"[i])] for i, bus in enumerate(found)]
        ac = Impedances(unit, [bus.base_kv for bus in buses], self._raw.base_mva, self._raw.correction_tables)
        dc = self._gic.transformers.find(head)
        windings = read_windings(head, dc, buses, self._generator_buses, fields["id"], notes)
        z_ohm = ac.between(windings[0].index, windings[1].index) * windings[0].bus.base_kv ** 2 / self._raw.base_mva
        assume_resistances(windings, z_ohm, self._defaults, fields["id"], notes)
        if any(winding.number("WINDV", 1.0) == 0 for winding in unit.windings):
            notes.add("assumed_ratio", fields["id"])
        if fields["in_service"] and any(winding.number_or_zero("COD") > 0 for winding in unit.windings):
            notes.add("fixed_tap", fields["id"])
        if out:
            notes.add("winding_out", fields["id"])
            windings = without(windings, *out)
        high, low, *third = windings
        if (magnetising := ac.magnetising_pu()) and fields["in_service"]:
            (high.bus if 0 in out else buses[0]).shunt_mva += magnetising * self._raw.base_mva
            notes.add("magnetising_at_bus", fields["id"])
        section = ac.leg(high.index) if third else ac.two_winding(high.index, low.index)
        for winding in third:
            fields["tertiary"] = Tertiary(
                bus=winding.bus.id,
                ohm=winding.earthed_ohm if winding.kind == "gwye" and not winding.blocked else None,
                low_leg=Leg(**ac.leg(low.index).tapped_fields(fields["id"], notes)),
                tertiary_leg=Leg(**ac.leg(winding.index).tapped_fields(fields["id"], notes)),
            )
        fields |= section.tapped_fields(fields["id"], notes) | dc_fields(high, low)
        fields["rating_is_current"] = self._raw.transformer_ratings_are_currents
        return Transformer(
            high_bus=high.bus.id, low_bus=low.bus.id, k_pu=self._k_pu(dc, high.bus, fields["id"]), **fields
        )

    def _k_pu(self, dc: Record | None, high: BusDraft, unit_id: str) -> float:
        if dc and dc.number("TMODEL", 0.0):
            self._notes.add("approximate_windings", unit_id)
        if dc and dc.number("KFACTOR", 0.0):
            return self._defaults.k_pu(dc.positive("KFACTOR"), high.base_kv)
        if dc and dc.number_or_zero("CORE"):
            self._notes.add("ignored_core", unit_id)
        self._notes.add("assumed_k_factor", unit_id)
        return 1.8 if high.base_kv > 400 else 1.5
