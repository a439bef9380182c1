"""Rows of mpc.branch as lines and transformers."""

import math
from itertools import count
from typing import Any

from models.formats.components import SHORT_CIRCUIT_OHM, BusDraft, Buses, Section, in_parallel, windings_of
from models.formats.cross_checks import StatedSpan
from models.formats.defaults import Defaults
from models.formats.matpower.dc_network import WINDING_COLUMNS, DcNetwork, Edge, is_typed_transformer
from models.formats.matpower.tables import Case
from models.formats.notes import Notes
from models.formats.records import Record, for_each
from models.schema.grid import Line, Transformer


class Branches:
    def __init__(
        self, case: Case, base_mva: float, buses: Buses, dc: DcNetwork, defaults: Defaults, notes: Notes
    ) -> None:
        self._case, self._base_mva, self._buses, self._dc = case, base_mva, buses, dc
        self._defaults, self._notes = defaults, notes
        self.spans: list[StatedSpan] = []

    def read(self) -> tuple[list[Line], list[Transformer]]:
        records = self._case.records("branch")
        extras = self._case.records("branch_gmd", one_for_each="branch")
        labels = self._case.records("branch_sourceid")
        circuits = (
            [label.text("branch_sid") for label in labels] if len(labels) == len(records) else [""] * len(records)
        )
        rows = zip(records, count(1), extras, circuits)
        branches = for_each(rows, lambda row: self._branch(*row), at=lambda row: row[0])
        for edges in self._dc.conductors.values():
            raise edges[0].record.error(
                "it joins two buses, but its parent_index is not the row of a line between them"
            )
        return [b for b in branches if isinstance(b, Line)], [b for b in branches if isinstance(b, Transformer)]

    def _branch(self, record: Record, row: int, extra: Record, circuit: str) -> Line | Transformer | None:
        ends = self._buses.ends(record, "fbus", "tbus")
        if ends is None:
            self._dc.conductors.pop(row, None)
            return None
        start, end = ends
        named = {str(extra.integer("hi_bus")), str(extra.integer("lo_bus"))}
        if named != {start.id, end.id}:
            raise extra.error(f"hi_bus and lo_bus are not buses {start.id} and {end.id}, which branch {row} joins")
        ratio = record.number("ratio", 0.0) and record.positive("ratio")
        section = Section(
            complex(record.number("r"), record.number("x")),
            record.number("b"),
            record.limit("rateA", 0.0),
            ratio or 1.0,
            record.number("angle", 0.0),
            record.number_or_zero("rateB"),
        )
        in_service = record.number("status", 1) > 0
        fields: dict[str, Any] = {
            "id": str(row),
            "circuit": extra.text("ckt", circuit) or None,
            "in_service": in_service,
        }
        if in_service and any(0 < abs(record.number_or_zero(column)) < 360 for column in ("angmin", "angmax")):
            self._notes.add("ignored_angle_limit", str(row))
        is_unit = self._dc.is_transformer(extra)
        has_tap = (section.tap_ratio, section.shift_deg) != (1, 0)
        # A transformer has no length, so only a line within one place can become one and keep its induced voltage.
        if not is_unit and (not has_tap or self._dc.position(start) != self._dc.position(end)):
            if has_tap:
                self._notes.add("ignored_tap", str(row))
            dc_ohm = self._conductor_ohm(row, extra, ends, section, in_service)
            fields |= section.series_fields(str(row), self._notes)
            return Line(from_bus=start.id, to_bus=end.id, b_pu=section.b_pu, dc_ohm=dc_ohm, **fields)

        high, low = ends if str(extra.integer("hi_bus")) == start.id else (end, start)
        if high.base_kv < low.base_kv:
            high, low = low, high
        section = section if high is start else section.reversed()
        fields |= section.tapped_fields(str(row), self._notes)
        if is_unit:
            self._dc.transformer_ends.append((high.id, low.id))
            fields |= self._windings(str(row), extra, high, low, section, in_service)
        else:
            self._notes.add("line_with_tap", str(row))
            ohm = self._conductor_ohm(row, extra, ends, section, in_service)
            fields |= {"windings": "auto" if ohm else "delta-delta", "high_ohm": ohm, "low_ohm": ohm, "k_pu": 0.0}
            fields["low_blocked"] = ohm is not None
        return Transformer(high_bus=high.id, low_bus=low.id, b_pu=section.b_pu, **fields)

    def _conductor_ohm(
        self, row: int, extra: Record, ends: tuple[BusDraft, BusDraft], section: Section, in_service: bool
    ) -> float | None:
        """The DC rows decide: PowerModelsGMD also gives ties and bypassed capacitors the type series_cap."""
        is_capacitor = extra.text("type").lower() == "series_cap"
        ohm = None
        for edge in self._dc.conductors.pop(row, []):
            if edge.buses != {bus.id for bus in ends}:
                raise edge.record.error(f"its parent, branch {row}, joins other buses: {ends[0].id} and {ends[1].id}")
            if _conducts(edge, in_service or is_capacitor):
                ohm = in_parallel(
                    ohm, self._ohm(edge, str(row), self._defaults.line_ohm(self._x_ohm(section, ends[0])))
                )
                induced_v = edge.record.number_or_zero("br_v") * (1 if edge.from_bus == ends[0].id else -1)
                self.spans.append(StatedSpan(edge.record, str(row), edge.record.number_or_zero("len_km"), induced_v))
        if is_capacitor and ohm is not None:
            self._notes.add("bypassed_capacitor", str(row))
        elif not is_capacitor and ohm is None:
            self._notes.add("no_dc_path", str(row))
        return ohm

    def _windings(
        self, unit_id: str, extra: Record, high: BusDraft, low: BusDraft, section: Section, in_service: bool
    ) -> dict[str, Any]:
        """Each edge is known by the buses that it touches, since its column may be named for the other side."""
        found: dict[frozenset[str], Edge] = {}
        for column in WINDING_COLUMNS:
            if edge := self._dc.winding(extra, column):
                if not edge.buses or not edge.buses <= {high.id, low.id} or (len(edge.buses) == 1 and not edge.neutral):
                    raise extra.error(f"{column} names a row of mpc.gmd_branch that is no winding of branch {unit_id}")
                found[edge.buses] = edge
                if edge.neutral and not self._dc.earth(edge):
                    self._notes.add("other_neutral", unit_id)
        series, upper, lower = (found.get(frozenset(ids)) for ids in ([high.id, low.id], [high.id], [low.id]))
        config = extra.text("config").lower().split("-")
        expected = 2 if "auto" in config else config.count("gwye")
        if len(found) < expected:
            self._notes.add("no_dc_path", unit_id)
        elif not is_typed_transformer(extra) or (
            len(config) > 1 and (len(found) > expected or (series and "auto" not in config))
        ):
            self._notes.add("type_mismatch", unit_id)
        high_ohm, low_ohm = (self._defaults.winding_ohm(self._x_ohm(section, bus)) for bus in (high, low))
        fields: dict[str, Any] = {}
        if series and _conducts(series, in_service):
            if upper and (lower or high.base_kv > low.base_kv):
                raise extra.error("an autotransformer's common winding must start at its lower voltage")
            upper, lower = series, lower or upper
            fields["windings"] = "auto"
            if lower is None:
                fields |= {"low_ohm": self._ohm(series, unit_id, low_ohm), "low_blocked": True}
        else:
            sides = [side if side == "wye" else "delta" for side in [*config, "", ""][:2]]
            sides = sides if str(extra.integer("hi_bus")) == high.id else sides[::-1]
            fields["windings"] = windings_of("gwye" if upper else sides[0], "gwye" if lower else sides[1])
        for side, edge, default_ohm in (("high", upper, high_ohm), ("low", lower, low_ohm)):
            if edge:
                fields[f"{side}_ohm"] = self._ohm(edge, unit_id, default_ohm)
                fields[f"{side}_blocked"] = not _conducts(edge, in_service)
        if not all(_conducts(edge, in_service) for edge in found.values()):
            self._notes.add("no_dc_path", unit_id)
        return fields | {"k_pu": max(0.0, extra.number("gmd_k"))}

    def _x_ohm(self, section: Section, bus: BusDraft) -> float:
        return section.z_pu.imag * bus.base_kv**2 / self._base_mva

    def _ohm(self, edge: Edge, branch_id: str, least_ohm: float) -> float:
        if edge.ohm == 0:
            self._notes.add("assumed_least_resistance", branch_id)
        return max(edge.ohm if 0 < edge.ohm < math.inf else least_ohm, SHORT_CIRCUIT_OHM)


def _conducts(edge: Edge, branch_in_service: bool) -> bool:
    """An edge that is out together with its branch comes back with it."""
    return edge.ohm < math.inf and (edge.in_service or not branch_in_service)
