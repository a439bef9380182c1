"""A transmission grid, with the DC data that a geomagnetic storm needs."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from models.schema.base import (
    Flag,
    Id,
    Input,
    Latitude,
    Longitude,
    NonNegative,
    Note,
    Number,
    Positive,
    Real,
    Text,
    Voltage,
    unwritten_if,
    with_examples,
)
from models.schema.faults import Fault
from models.schema.grid_rules import grid_faults
from models.schema.limits import MAX_BRANCHES, MAX_BUSES, MAX_COST_POINTS, MAX_SHUNT_STEPS

Windings = Literal["gwye-delta", "delta-gwye", "gwye-gwye", "auto", "wye-delta", "delta-wye", "wye-wye", "delta-delta"]
_TapRatio = Annotated[Real, Field(ge=0.001, le=1000)]
_Shift = Annotated[Real, Field(ge=-360, le=360)]


class Component(Input):
    id: Id = Field(description="A number is read as its text.")
    name: Text | None = Field(None, description="For people: reports and runbooks show it.")


class Substation(Component):
    """A place, and the earthing that its transformers' neutrals share."""

    latitude_deg: Latitude = Field(description="Geographic; north is positive.")
    longitude_deg: Longitude = Field(description="Geographic; east is positive.")
    grounding_ohm: Positive | None = Field(description="Neutral to earth. Null: not earthed, or blocked.")
    field_scale: Real = unwritten_if(
        1.0, "For the local earth: a line's field is multiplied by the mean of its two ends' scales.", ge=0, le=100
    )


class Bus(Component):
    """A node of the AC network, with its load and shunt."""

    substation: Id = Field(description="The id of its substation.")
    base_kv: Real = Field(ge=0.001, le=10_000, description="Nominal, line to line.")
    pd_mw: Number = Field(0.0, description="Real load.")
    qd_mvar: Number = Field(0.0, description="Reactive load.")
    gs_mw: Number = Field(0.0, description="What its shunt draws at 1 pu.")
    bs_mvar: Number = Field(0.0, description="What its fixed shunt supplies at 1 pu.")
    vmin_pu: Voltage = Field(0.9, description="The lowest voltage allowed.")
    vmax_pu: Voltage = Field(1.1, description="The highest voltage allowed.")
    latitude_deg: Latitude | None = Field(None, description="Left out: its substation's.")
    longitude_deg: Longitude | None = Field(None, description="Left out: its substation's.")
    reactor_ohm: Positive | None = Field(None, description="Per phase, of the earthed shunt reactors together.")


class CostPoint(Input):
    """A corner of a piecewise-linear cost."""

    p_mw: Number = Field(description="Rising from point to point.")
    cost: Number = Field(description="Dollars for one hour at that output.")


class Cost(Input):
    """Dollars for one hour: c2·p² + c1·p + c0 with p in MW, or else the convex curve through `points`."""

    c2: NonNegative = Field(0.0, description="In $/MW²h.")
    c1: Number = Field(0.0, description="In $/MWh.")
    c0: Number = Field(0.0, description="In $/h, while the generator runs.")
    points: Annotated[list[CostPoint], Field(min_length=2, max_length=MAX_COST_POINTS)] | None = Field(
        None, description="In place of c2, c1 and c0."
    )


class Generator(Component):
    """A generating unit or a synchronous condenser. One that holds no voltage has qmin_mvar equal to qmax_mvar."""

    bus: Id = Field(description="The id of its bus.")
    pmin_mw: Number = Field(description="Its least output while it runs.")
    pmax_mw: Number = Field(description="Its most output.")
    qmin_mvar: Number = Field(description="Its least reactive output while it runs.")
    qmax_mvar: Number = Field(description="Its most reactive output.")
    cost: Cost = Field(description="Its c2, c1 and c0, or its points.")
    in_service: Flag = Field(True, description="A plan starts one that is out only if it is `available`.")
    step_up_ohm: Positive | None = Field(None, description="Per phase: a step-up transformer that has no branch.")
    output_mw: Number | None = unwritten_if(None, "Its output now. As a measured one may, it can pass its limits.")
    voltage_pu: Voltage | None = unwritten_if(None, "Its voltage schedule now, for the bus that it regulates.")
    regulated_bus: Id | None = unwritten_if(None, "The id of the bus whose voltage it holds. Left out: its own.")


class ShuntControl(Input):
    """The band in which an automatic shunt keeps a voltage, as far as its range allows."""

    bus: Id = Field(description="The id of the bus whose voltage it watches.")
    min_voltage_pu: Voltage = Field(description="Under this it supplies more.")
    max_voltage_pu: Voltage = Field(description="Over this it supplies less.")


class Shunt(Component):
    """Switched capacitors or reactors, or a static compensator. MVAr are at 1 pu, and a capacitor's are positive."""

    bus: Id = Field(description="The id of its bus.")
    mvar: Number = Field(description="What it supplies now.")
    min_mvar: Number = Field(description="The least that it can be set to.")
    max_mvar: Number = Field(description="The most that it can be set to.")
    steps_mvar: Annotated[list[Number], Field(min_length=1, max_length=MAX_SHUNT_STEPS)] | None = Field(
        None, description="The values that it can take. Null: any in its range."
    )
    control: ShuntControl | None = Field(None, description="Left out: it moves only on an order.")


class Branch(Component):
    r_pu: NonNegative = Field(description="Series resistance, on the grid's base_mva.")
    x_pu: Number = Field(description="Series reactance, on the grid's base_mva.")
    b_pu: Number = Field(0.0, description="Charging, both ends together.")
    rating_mva: Positive | None = Field(None, description="At either end. Left out: no limit.")
    emergency_rating_mva: Positive | None = unwritten_if(
        None, "After a contingency. Left out: follows from rating_mva."
    )
    rating_is_current: Flag = unwritten_if(False, "Whether its ratings hold at 1 pu, and fall with the voltage.")
    circuit: Id | None = Field(None, description="Tells parallel branches apart, for people.")
    in_service: Flag = Field(True, description="A plan closes one that is out only if it is `available`.")


class Line(Branch):
    """A line or cable. Lines and transformers share one set of ids."""

    from_bus: Id = Field(description="The id of the bus from which its GIC counts as positive.")
    to_bus: Id = Field(description="The id of the bus at its other end.")
    dc_ohm: Positive | None = Field(description="Per phase. Null: a series capacitor blocks it.")
    shielded: Flag = unwritten_if(False, "Whether no field induces a voltage in it, as in a cable in a steel pipe.")
    from_reactor_ohm: Positive | None = Field(None, description="Per phase: an earthed reactor that opens with it.")
    to_reactor_ohm: Positive | None = Field(None, description="Per phase: an earthed reactor that opens with it.")
    from_shunt_mvar: Number = unwritten_if(0.0, "At 1 pu, of a shunt that opens with it. A reactor's is negative.")
    to_shunt_mvar: Number = unwritten_if(0.0, "At 1 pu, of a shunt that opens with it. A reactor's is negative.")

    @property
    def buses(self) -> list[str]:
        return [self.from_bus, self.to_bus]


class Leg(Input):
    """From a winding's bus, where its tap sits, to the star point of a three-winding transformer."""

    r_pu: NonNegative = Field(description="Series resistance, on the grid's base_mva.")
    x_pu: Number = Field(description="Series reactance, on the grid's base_mva.")
    rating_mva: Positive | None = Field(None, description="Left out: no limit.")
    emergency_rating_mva: Positive | None = unwritten_if(
        None, "After a contingency. Left out: follows from rating_mva."
    )
    tap_ratio: _TapRatio = Field(1.0, description="Off nominal, at the winding's bus.")
    shift_deg: _Shift = Field(0.0, description="Phase shift, at the winding's bus.")


class Tertiary(Input):
    """A third winding. The unit is then a star, whose high leg has the transformer's own impedance, tap and rating."""

    bus: Id = Field(description="The id of the third winding's bus.")
    ohm: Positive | None = Field(None, description="Per phase. Null: a delta, unearthed or blocked winding.")
    low_leg: Leg = Field(description="From the low bus to the star point.")
    tertiary_leg: Leg = Field(description="From the third winding's bus to the star point.")


class Transformer(Branch):
    """A transformer of two or three windings. Lines and transformers share one set of ids."""

    high_bus: Id = Field(description="The id of the bus with the highest base_kv.")
    low_bus: Id = Field(description="The id of the bus at its low side.")
    tap_ratio: _TapRatio = Field(1.0, description="Off nominal, at the high bus.")
    shift_deg: _Shift = Field(0.0, description="Phase shift, at the high bus.")
    windings: Windings = Field(description="High side first; gwye is an earthed wye.")
    high_ohm: Positive | None = Field(None, description="Per phase: the high or the series winding.")
    low_ohm: Positive | None = Field(None, description="Per phase: the low or the common winding.")
    high_blocked: Flag = Field(False, description="A blocker in the high winding's neutral.")
    low_blocked: Flag = Field(False, description="A blocker in the low winding's neutral. Either blocks an auto's.")
    tertiary: Tertiary | None = Field(None, description="Left out: it has two windings.")
    k_pu: NonNegative = Field(description="Reactive loss for its effective GIC, both per unit.")
    gic_limit_a: NonNegative | None = Field(None, description="Effective, per phase. It wins over a request's limit.")

    @property
    def buses(self) -> list[str]:
        return [self.high_bus, self.low_bus, *([self.tertiary.bus] if self.tertiary else [])]


_EXAMPLE = {
    "name": "Two stations",
    "base_mva": 100,
    "substations": [
        {"id": "West", "latitude_deg": 47, "longitude_deg": -77, "grounding_ohm": 0.2},
        {"id": "East", "latitude_deg": 47, "longitude_deg": -75, "grounding_ohm": 0.2},
    ],
    "buses": [
        {"id": "1", "substation": "West", "base_kv": 22},
        {"id": "2", "substation": "West", "base_kv": 345},
        {"id": "3", "substation": "East", "base_kv": 345},
        {"id": "4", "substation": "East", "base_kv": 69, "pd_mw": 200, "qd_mvar": 40},
    ],
    "generators": [
        {"id": "G1", "bus": "1", "pmin_mw": 0, "pmax_mw": 400, "qmin_mvar": -100, "qmax_mvar": 200, "cost": {"c1": 25}}
    ],
    "lines": [{"id": "L1", "from_bus": "2", "to_bus": "3", "r_pu": 0.003, "x_pu": 0.04, "dc_ohm": 3.6}],
    "transformers": [
        {"id": name, "high_bus": high, "low_bus": low, "r_pu": 0.0002, "x_pu": 0.02}
        | {"windings": "gwye-delta", "high_ohm": 0.15, "k_pu": 1.2}
        for name, high, low in [("T1", "2", "1"), ("T2", "3", "4")]
    ],
}


class Grid(Input):
    """A transmission grid: its AC network, where its substations are, and its DC resistances."""

    model_config = with_examples(_EXAMPLE)

    name: Text = Field(description="What people call the grid.")
    base_mva: Real = Field(ge=0.001, le=1_000_000, description="The base of every per-unit value, usually 100.")
    # Stopping at a list's first fault keeps a refusal quick; `validation.parse` then finds the others.
    substations: list[Substation] = Field(min_length=1, max_length=MAX_BUSES, fail_fast=True)
    buses: list[Bus] = Field(min_length=1, max_length=MAX_BUSES, fail_fast=True)
    generators: list[Generator] = Field(max_length=MAX_BUSES, fail_fast=True)
    lines: list[Line] = Field(max_length=MAX_BRANCHES, fail_fast=True)
    transformers: list[Transformer] = Field(max_length=MAX_BRANCHES, fail_fast=True)
    shunts: list[Shunt] = Field(
        default_factory=list, max_length=MAX_BUSES, fail_fast=True, exclude_if=lambda shunts: not shunts
    )
    notes: list[Note] = Field(
        default_factory=list,
        fail_fast=True,
        exclude_if=lambda notes: not notes,
        description="What was assumed in reading its files. Every result on this grid repeats them as warnings.",
    )

    def __eq__(self, other: object) -> bool:
        """The same network is the same grid, whatever files it was read from."""
        return isinstance(other, Grid) and vars(self) | {"notes": []} == vars(other) | {"notes": []}

    def with_notes(self, notes: Iterable[Note]) -> Self:
        """With these in place of its own."""
        return self.model_copy(update={"notes": list(notes)})

    def conflicts(self) -> Iterable[Fault]:
        return grid_faults(self)

    @property
    def branches(self) -> list[Line | Transformer]:
        return [*self.lines, *self.transformers]

    def branches_in_service(self) -> list[Line | Transformer]:
        """What a plan may open, in the order of every array over branches: lines, then transformers."""
        return [branch for branch in self.branches if branch.in_service]

    def positions_deg(self) -> dict[str, tuple[float, float]]:
        """Each bus's latitude and longitude."""
        substations = {each.id: each for each in self.substations}
        return {
            bus.id: (
                substations[bus.substation].latitude_deg if bus.latitude_deg is None else bus.latitude_deg,
                substations[bus.substation].longitude_deg if bus.longitude_deg is None else bus.longitude_deg,
            )
            for bus in self.buses
        }

    def with_changes(self, **changes: Mapping[str, Mapping[str, Any]]) -> "Grid":
        """With new values for some components' fields, given by their list and id. The rest is shared, not copied."""
        lists = {
            kind: [each.model_copy(update=by_id[each.id]) if each.id in by_id else each for each in getattr(self, kind)]
            for kind, by_id in changes.items()
            if by_id
        }
        return self.model_copy(update=lists) if lists else self

    def with_blockers(self, substations: Iterable[str]) -> "Grid":
        """With these substations' neutrals parted from the earth."""
        return self.with_changes(substations={name: {"grounding_ohm": None} for name in substations})

    def with_everything_in(self) -> "Grid":
        out = [branch.id for branch in self.branches if not branch.in_service]
        return self.with_service(out, [unit.id for unit in self.generators if not unit.in_service], in_service=True)

    def with_service(self, branches: Iterable[str], generators: Iterable[str], *, in_service: bool) -> "Grid":
        switched, units = ({name: {"in_service": in_service} for name in ids} for ids in (branches, generators))
        return self.with_changes(generators=units, lines=switched, transformers=switched)
