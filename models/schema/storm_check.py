"""How a grid fares in its storm with nobody acting.

A shortfall is the reactive power that would hold every bus at its lower limit, or at 0.9 pu if that is higher.
"""

import math
from typing import Literal

from pydantic import Field

from models.schema.base import Output


def field_in_words(v_per_km: float, bearing_deg: float | None = None) -> str:
    """Rounded down, as it is a strength that the grid withstands."""
    scale = 1000 if v_per_km < 1 else 100
    strength = f"{math.floor(round(v_per_km * scale, 6)) / scale:g} V/km"
    return strength if bearing_deg is None else f"{strength} at bearing {round(bearing_deg) % 360}°"


class CurvePoint(Output):
    """The lowest voltage at one strength of the field."""

    v_per_km: float
    min_voltage_pu: float


class ShortBus(Output):
    """A bus at which reactive power is missing."""

    id: str
    mvar: float


class LoadToShed(Output):
    """Load at a bus, shed with its reactive power in proportion."""

    id: str
    mw: float


class WorstContingency(Output):
    """The contingency with the greatest shortfall in the storm or, if none has any, the one that comes nearest."""

    id: str
    shortfall_mvar: float | None = Field(description="Null: no support was found that gives a solution.")
    withstood_v_per_km: float = Field(description="After this one. Another may fail in a weaker field.")
    others_short: int = Field(0, description="How many other contingencies were found to leave a shortfall.")


class IdleEquipment(Output):
    """A unit or a branch that is out of service and not `available`, and what its return would do."""

    action: Literal["start", "close"]
    id: str
    shortfall_mvar: float = Field(description="What would be left, in the worst direction.")


class StormCheck(Output):
    """The storm states: the grid at each vertex of the storm, by AC power flow, with nobody acting."""

    rides_through: bool = Field(description="Whether no vertex, and no weaker field, has a shortfall.")
    withstood_v_per_km: float = Field(
        description="The strength at which a shortfall first appears. It is sought up to 100 V/km, or the peak."
    )
    bearing_deg: float | None = Field(None, description="Of that field. Null if it is 0, or if none was found.")
    bus: str | None = Field(None, description="The bus that is short first. Null if none was found.")
    min_voltage_pu: float | None = Field(None, description="In any storm state. Null if it does not ride through.")
    shortfall_mvar: float | None = Field(
        description="In the worst direction. Null: no support was found that gives a solution."
    )
    short_buses: list[ShortBus] = Field(default_factory=list, description="In that direction, the shortest first.")
    load_to_shed: list[LoadToShed] | None = Field(
        None,
        description="The last resort: the least found whose shedding makes it ride through, confirmed by power flow. "
        "Null if it rides through, or if none was found.",
    )
    would_help: list[IdleEquipment] = Field(
        default_factory=list, description="If it does not ride through, the most helpful first."
    )
    worst_contingency: WorstContingency | None = Field(None, description="Null if none was solved.")
    curve: list[CurvePoint] = Field(
        default_factory=list, description="In the direction that fails first, with no support, up to the collapse."
    )
    states_solved: int = Field(0, description="Storm states, intact and after contingencies.")

    @property
    def collapses_first(self) -> bool:
        """Whether the nose lies above the voltage limits, so that no low voltage warns of it."""
        return self.bus is not None and any(end.v_per_km < 1.005 * self.withstood_v_per_km for end in self.curve[-1:])
