"""A transformer's DC side: how its windings are connected and what they resist, with a rule for each blank."""

import re
from dataclasses import dataclass
from typing import Any

from models.formats.components import SHORT_CIRCUIT_OHM, BusDraft, windings_of
from models.formats.defaults import Defaults
from models.formats.notes import Notes
from models.formats.records import Record
from models.gic.circuit import PHASES
from models.schema.faults import InvalidInputError, shown

_CONNECTION = re.compile(r"(YN|ZN|Y|Z|D|A)\d{0,2}")
_KINDS = {"YN": "gwye", "ZN": "gwye", "Y": "wye", "Z": "wye", "D": "delta", "A": "auto"}


@dataclass(slots=True)
class Winding:
    index: int  # in the RAW record
    bus: BusDraft
    kind: str = ""  # gwye, wye or delta
    in_auto: bool = False
    ohm: float = 0.0
    neutral_ohm: float = 0.0
    blocked: bool = False

    @property
    def earthed_ohm(self) -> float:
        """The neutral resistor carries all three phases."""
        return self.ohm + PHASES * self.neutral_ohm


def read_windings(
    head: Record, dc: Record | None, buses: list[BusDraft], generator_buses: set[str], unit_id: str, notes: Notes
) -> list[Winding]:
    """High, low, then any tertiary. Resistances that the file leaves blank are still 0."""
    windings = [Winding(index, bus) for index, bus in enumerate(buses)]
    listed = windings
    if dc:
        by_bus = {winding.bus.id: winding for winding in windings}
        listed = [by_bus[dc.bus_id(side)] for side in "IJK" if dc.integer(side, 0)]
        for side, winding in zip("IJK", listed, strict=False):
            winding.ohm, winding.neutral_ohm = dc.number(f"WR{side}", 0.0), dc.number(f"GRDR{side}", 0.0)
            winding.blocked = dc.number(f"GICBD{side}", 0.0) != 0
            if min(winding.ohm, winding.neutral_ohm) < 0:
                raise dc.error(f"WR{side} and GRDR{side} are resistances, and cannot be negative")
    ranked = sorted(listed, key=lambda winding: -winding.bus.base_kv)
    if dc and dc.text("VECGRP"):
        _connect(listed, dc, unit_id, notes)
        if head.text("VECGRP") and _is_earthed_otherwise(windings, head):
            notes.add("type_mismatch", unit_id)
    elif head.text("VECGRP"):
        _connect(windings, head, unit_id, notes)
    else:
        notes.add("assumed_vector_group", unit_id)
        _assume_connections(ranked, generator_buses)
    if not ranked[0].in_auto and any(winding.in_auto for winding in ranked):
        notes.add("approximate_windings", unit_id)
        for winding in ranked:
            winding.in_auto = False
    return sorted(ranked, key=lambda winding: not winding.in_auto)


def _connect(windings: list[Winding], record: Record, unit_id: str, notes: Notes) -> None:
    group = record.text("VECGRP").upper().replace(" ", "")
    letters = _CONNECTION.findall(group)
    if _CONNECTION.sub("", group) or not 2 <= len(letters) <= 3 or letters.count("A") > 1:
        raise record.error(f"VECGRP is {shown(record.text('VECGRP'))}, not a vector group such as YNd1 or YNa0d1")
    if "ZN" in letters:
        notes.add("approximate_windings", unit_id)
    if len(letters) < len(windings):
        notes.add("assumed_vector_group", unit_id)
    # A third letter on a two-winding unit is a buried tertiary.
    for winding, letter in zip(windings, [*letters, "D"], strict=False):
        winding.kind = _KINDS[letter]
    for position, winding in enumerate(windings):
        if winding.kind == "auto":
            others = [*reversed(windings[:position]), *windings[position + 1 :]]
            partner = next((other for other in others if other.kind != "delta"), None)
            if partner is None:  # a delta can't share a winding. PowerWorld writes Da0 for a step-up that it earths
                notes.add("approximate_windings", unit_id)
                winding.kind = "gwye"
            else:
                winding.kind = partner.kind
                winding.in_auto = partner.in_auto = True


def _is_earthed_otherwise(windings: list[Winding], head: Record) -> bool:
    """Whether the RAW record's own vector group, if it can be read, earths other windings than these."""
    others = [Winding(winding.index, winding.bus) for winding in windings]
    try:
        _connect(others, head, "", Notes())
    except InvalidInputError:
        return False
    return [other.kind == "gwye" for other in others] != [winding.kind == "gwye" for winding in windings]


def _assume_connections(ranked: list[Winding], generator_buses: set[str]) -> None:
    high, low = ranked[:2]
    for winding in ranked:
        winding.kind = "delta"
    if low.bus.base_kv >= 50:
        high.kind = low.kind = "gwye"
        high.in_auto = low.in_auto = high.bus.base_kv <= 4 * low.bus.base_kv
    elif high.bus.base_kv >= 300 or any(winding.bus.id in generator_buses for winding in ranked[1:]):
        high.kind = "gwye"
    else:
        low.kind = "gwye"


def assume_resistances(windings: list[Winding], z_ohm: complex, defaults: Defaults, unit_id: str, notes: Notes) -> None:
    """Half of the AC resistance is the high winding's, and the others lose as much at the same power."""
    high = windings[0]
    if any(not winding.ohm and (winding.kind == "gwye" or winding.in_auto) for winding in windings):
        notes.add("assumed_winding_resistance", unit_id)
        if not high.ohm and z_ohm.real <= 0:
            notes.add("assumed_least_resistance", unit_id)
    high.ohm = high.ohm or max(0.0, z_ohm.real) / 2 or defaults.winding_ohm(z_ohm.imag)
    for winding in windings[1:]:
        turns = high.bus.base_kv / winding.bus.base_kv
        winding.ohm = winding.ohm or high.ohm / ((turns - 1 or 1) if winding.in_auto else turns) ** 2
    for winding in windings:
        winding.ohm = max(winding.ohm, SHORT_CIRCUIT_OHM)
    if any(winding.neutral_ohm and winding.kind == "gwye" for winding in windings):
        notes.add("neutral_resistor", unit_id)
    if high.in_auto:  # one neutral, on whichever side the file lists its blocker or resistor
        low = windings[1]
        high.blocked = low.blocked = high.blocked or low.blocked
        high.neutral_ohm = low.neutral_ohm = max(high.neutral_ohm, low.neutral_ohm)


def without(windings: list[Winding], index: int) -> list[Winding]:
    """With one terminal open. What is left of an autotransformer is a plain wye."""
    high, low, _ = windings
    if high.in_auto and index in (high.index, low.index):
        high.ohm += low.ohm
        high.in_auto = low.in_auto = False
    return sorted((winding for winding in windings if winding.index != index), key=lambda winding: -winding.bus.base_kv)


def dc_fields(high: Winding, low: Winding) -> dict[str, Any]:
    if high.in_auto:
        blocked = low.blocked or low.kind == "wye"
        return {"windings": "auto", "high_ohm": high.ohm, "low_ohm": low.earthed_ohm, "low_blocked": blocked}
    fields: dict[str, Any] = {"windings": windings_of(high.kind, low.kind)}
    for side, winding in (("high", high), ("low", low)):
        if winding.kind == "gwye":
            fields |= {f"{side}_ohm": winding.earthed_ohm, f"{side}_blocked": winding.blocked}
    return fields
