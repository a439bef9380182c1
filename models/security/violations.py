"""How a plan breaks a rule, as data and in words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from models.arrays import Floats
from models.network.contingencies import Contingency
from models.network.network import Network
from models.powerflow.states import Figures
from models.schema.security import Rule

_RULE_NAMES: dict[Rule, str] = {
    "steps": "a plan's size",
    "balance": "limits before the storm",
    "outages": "contingencies",
    "storm": "the storm",
    "storm_outages": "contingencies in the storm",
}
Quantity = Literal["flow", "high_voltage", "low_voltage", "shortfall"]


@dataclass(frozen=True)
class Excess:
    """A figure that is too high in one state, in per unit, and that other actions might lower."""

    quantity: Quantity
    place: int  # a section for a flow, and else a bus
    amount: float

    @property
    def measure(self) -> Callable[[Figures], Floats]:
        return {
            "flow": lambda states: states.flow[..., self.place],
            "high_voltage": lambda states: states.voltage[..., self.place],
            "low_voltage": lambda states: -states.voltage[..., self.place],
            "shortfall": lambda states: states.shortfall,
        }[self.quantity]

    def buses(self, network: Network) -> list[int]:
        if self.quantity == "flow":
            return [int(network.section_from[self.place]), int(network.section_to[self.place])]
        return [self.place]

    def limit(self, network: Network) -> str:
        """The id of the branch or bus."""
        return network.section_name(self.place) if self.quantity == "flow" else network.bus_name(self.place)


@dataclass(frozen=True, eq=False)
class Violation:
    rule: Rule
    detail: str  # a clause, with no capital or full stop
    excess: Excess | None = None
    contingency: Contingency | None = None
    field: Floats | None = None  # of a storm state

    @property
    def sentence(self) -> str:
        return f"It breaks the rule on {_RULE_NAMES[self.rule]}: {self.detail}."
