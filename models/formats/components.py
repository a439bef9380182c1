"""The rules that turn a file's values into a solvable grid's, whatever the format."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

from models.formats.notes import Notes
from models.formats.records import Record, Source, for_each
from models.schema.faults import InvalidInputError
from models.schema.grid import Bus, Generator, Grid, Windings
from models.schema.limits import MAX_BUSES
from models.schema.ratings import is_placeholder
from models.schema.validation import parse

LEAST_IMPEDANCE_PU = 1e-4  # below it, PSS/E too stops treating a branch as an impedance
LARGEST_LIMIT = 99_999.0  # MW, MVAr or MVA
SHORT_CIRCUIT_OHM = 1e-6  # less changes no current, and only costs the circuit its precision
LOAD_BUS, SWING_BUS, _ISOLATED_BUS = 1, 3, 4  # the types, in both formats


@dataclass(frozen=True, slots=True)
class Section:
    """A π section with its tap at the first end."""

    z_pu: complex
    b_pu: float = 0.0
    rating_mva: float = 0.0
    tap_ratio: float = 1.0
    shift_deg: float = 0.0
    second_rating_mva: float = 0.0

    def reversed(self) -> "Section":
        """The same two-port, exactly, with the tap at the other end."""
        square = self.tap_ratio**2
        return replace(
            self,
            z_pu=self.z_pu * square,
            b_pu=self.b_pu / square,
            tap_ratio=1 / self.tap_ratio,
            shift_deg=0 - self.shift_deg,
        )

    def series_fields(self, branch_id: str, notes: Notes) -> dict[str, Any]:
        r_pu, x_pu = self.z_pu.real, self.z_pu.imag
        if r_pu < 0:
            notes.add("negative_resistance", branch_id)
            r_pu = 0.0
        if math.hypot(r_pu, x_pu) < LEAST_IMPEDANCE_PU:
            notes.add("tiny_impedance", branch_id)
            x_pu = LEAST_IMPEDANCE_PU
        rating_mva = self.rating_mva if 0 < self.rating_mva < LARGEST_LIMIT else None
        emergency_mva = self.second_rating_mva if rating_mva and self.second_rating_mva > rating_mva else None
        if is_placeholder(rating_mva, emergency_mva):
            notes.add("placeholder_rating", branch_id)
            emergency_mva = None
        return {"r_pu": r_pu, "x_pu": x_pu, "rating_mva": rating_mva, "emergency_rating_mva": emergency_mva}

    def tapped_fields(self, branch_id: str, notes: Notes) -> dict[str, Any]:
        return self.series_fields(branch_id, notes) | {"tap_ratio": self.tap_ratio, "shift_deg": self.shift_deg}


@dataclass(slots=True)
class BusDraft:
    """A bus while the file's loads and shunts are being added to it."""

    record: Record
    id: str
    name: str | None
    base_kv: float
    vmin_pu: float
    vmax_pu: float
    kind: int = LOAD_BUS
    load_mva: complex = 0j
    shunt_mva: complex = 0j
    reactor_ohm: float | None = None
    solved_pu: float = 0.0  # its voltage in the file's power flow, if there is one
    solved_deg: float = 0.0

    def fields(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "name": self.name,
            "base_kv": self.base_kv,
            "pd_mw": self.load_mva.real,
            "qd_mvar": self.load_mva.imag,
            "gs_mw": self.shunt_mva.real,
            "bs_mvar": self.shunt_mva.imag,
            "vmin_pu": self.vmin_pu,
            "vmax_pu": self.vmax_pu,
            "reactor_ohm": self.reactor_ohm,
        }


class Buses:
    """A file's buses by number. An isolated one is known, but takes no part."""

    def __init__(self, notes: Notes) -> None:
        self.live: dict[str, BusDraft] = {}
        self.isolated: dict[str, BusDraft] = {}
        self._notes = notes

    def __contains__(self, bus_id: str) -> bool:
        return bus_id in self.live or bus_id in self.isolated

    def add(self, record: Record, name: str, columns: tuple[str, str, str, str, str]) -> BusDraft | None:
        """`columns` name the number, the type, the base voltage and the lower and upper voltage limits."""
        number, kind, base, low, high = columns
        bus_id = record.bus_id(number)
        if bus_id in self:
            raise record.error(f"bus {bus_id} is listed twice")
        if len(self.live) >= MAX_BUSES:
            raise record.error(f"a grid may have {MAX_BUSES:,} buses at most")
        base_kv = record.number(base, 0.0)
        bus_type = abs(record.integer(kind, LOAD_BUS))
        if bus_type == _ISOLATED_BUS:
            self.isolated[bus_id] = BusDraft(record, bus_id, None, base_kv if base_kv > 0 else 1.0, 0.9, 1.1)
            self._notes.add("isolated_bus", bus_id)
            return None
        if base_kv <= 0:
            raise record.error(
                f"bus {bus_id} has a base kV of {base_kv:g}; GIC depends on the real voltage, so give it"
            )
        vmin, vmax = record.limit(low, 0.0), record.limit(high, 0.0)
        if not (0 < vmin < 2 and 0 < vmax <= 2):
            self._notes.add("assumed_voltage_limits", bus_id)
            vmin = vmin if 0 < vmin < 2 else min(0.9, vmax if vmax > 0 else 0.9)
            vmax = vmax if 0 < vmax <= 2 else max(1.1, vmin)
        if vmin > vmax:
            raise record.error(f"bus {bus_id} has {low} {vmin:g} above {high} {vmax:g}")
        self.live[bus_id] = BusDraft(record, bus_id, name or None, base_kv, vmin, vmax, bus_type)
        return self.live[bus_id]

    def read_solution(self, magnitude: str, angle: str) -> None:
        """From these columns of the buses' records. A flat start is no solution."""
        voltages_pu = [bus.record.number_or_zero(magnitude) for bus in self.live.values()]
        if set(voltages_pu) != {1}:
            for bus, voltage_pu in zip(self.live.values(), voltages_pu, strict=True):
                if is_voltage(voltage_pu):
                    bus.solved_pu, bus.solved_deg = voltage_pu, bus.record.number_or_zero(angle)

    def regulated(self, record: Record, column: str, own: BusDraft) -> BusDraft | None:
        """The bus whose voltage a device at `own` holds. None if it names one that is missing, isolated or a swing."""
        number = abs(record.number_or_zero(column))
        bus = self.live.get(f"{number:.0f}") if number else own
        return bus if bus is own or (bus and bus.kind != SWING_BUS) else None

    def at(self, record: Record, column: str) -> BusDraft | None:
        """The bus that a record names, or None if it is isolated."""
        bus_id = record.bus_id(column)
        if bus_id not in self:
            raise record.error(f"{column} is bus {bus_id}, which is not among the buses")
        return self.live.get(bus_id)

    def ends(self, record: Record, first: str, second: str) -> tuple[BusDraft, BusDraft] | None:
        """A branch's two buses, or None if either is isolated."""
        start, end = self.at(record, first), self.at(record, second)
        if start is None or end is None:
            return None
        if start is end:
            raise record.error(f"both ends are bus {start.id}")
        return start, end

    def convert(self, finish: Callable[[BusDraft], Bus]) -> list[Bus]:
        return for_each(self.live.values(), finish, at=lambda bus: bus.record)


class UniqueIds:
    """Where a file repeats an id, the later components get #2, #3 and so on."""

    def __init__(self, notes: Notes) -> None:
        self._uses: Counter[str] = Counter()
        self._notes = notes

    def __contains__(self, component_id: str) -> bool:
        return component_id in self._uses

    def claim(self, component_id: str) -> str:
        self._uses[component_id] += 1
        if self._uses[component_id] > 1:
            component_id += f"#{self._uses[component_id]}"
            self._notes.add("repeated_id", component_id)
        return component_id


def assemble(source: Source, generators: list[Generator], **fields: Any) -> Grid:
    if not any(generator.output_mw for generator in generators):  # the case was never solved
        generators = [g.model_copy(update={"output_mw": None, "voltage_pu": None}) for g in generators]
    try:
        return parse(Grid, fields | {"generators": generators})
    except InvalidInputError as error:
        raise InvalidInputError(f for fault in error.faults for f in source.error(None, fault.detail).faults) from None


def generator_limits(limits: tuple[float, float, float, float], generator_id: str, notes: Notes) -> dict[str, Any]:
    """From pmin, pmax, qmin and qmax."""
    held = [min(max(limit, -LARGEST_LIMIT), LARGEST_LIMIT) for limit in limits]
    if held != list(limits):
        notes.add("capped_limit", generator_id)
    ordered = sorted(held[:2]) + sorted(held[2:])
    if ordered != held:
        notes.add("swapped_limits", generator_id)
    return dict(zip(("pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar"), ordered, strict=True))


def operating_point(output_mw: float, voltage_pu: float) -> dict[str, Any]:
    """Of a running generator."""
    return {
        "output_mw": output_mw if abs(output_mw) < LARGEST_LIMIT else None,
        "voltage_pu": voltage_pu if is_voltage(voltage_pu) else None,
    }


def is_voltage(pu: float) -> bool:
    """Whether a grid could run at it."""
    return 0.5 <= pu <= 1.5


def windings_of(high: str, low: str) -> Windings:
    """From each side's `gwye`, `wye` or `delta`. Opposite an earthed wye, an unearthed one counts as a delta."""
    if "gwye" in (high, low):
        high, low = (side.replace("wye", "delta") if side == "wye" else side for side in (high, low))
    return cast(Windings, f"{high}-{low}")


def in_parallel(ohm: float | None, other_ohm: float) -> float:
    return other_ohm if ohm is None else 1 / (1 / ohm + 1 / other_ohm)
