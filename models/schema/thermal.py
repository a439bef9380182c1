"""How a request says that transformers heat."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from models.schema.base import Input, Real, has
from models.schema.faults import Fault, fault_at

EpriModel = Literal["A", "B", "C", "D", "E"]
OIL_C = 80.0

_Points = Annotated[list[Annotated[Real, Field(ge=0, le=1e6)]], Field(min_length=2, max_length=100)]


class ThermalCurve(Input):
    """A hot spot's rise over the oil is a first-order lag of its steady rise."""

    currents_a: _Points = Field(description="Effective, per phase, rising from 0.")
    steady_rises_k: _Points = Field(description="One for each current. Past the last, the last slope goes on.")
    heating_tau_s: Real = Field(ge=1, le=86_400, description="The time constant while the steady rise is not falling.")
    cooling_tau_s: Real | None = Field(None, ge=1, le=86_400, description="Left out: as for heating.")

    def conflicts(self) -> Iterator[Fault]:
        if not has(self, "currents_a", "steady_rises_k") or None in [*self.currents_a, *self.steady_rises_k]:
            return
        currents, rises = self.currents_a, self.steady_rises_k
        if currents[0] != 0 or any(later - earlier < 1e-6 for earlier, later in pairwise(currents)):
            yield fault_at(["currents_a"], "currents_a must begin at 0, and rise from each point to the next.")
        if len(rises) != len(currents):
            detail = f"steady_rises_k has {len(rises)} points, and currents_a has {len(currents)}. Give one for each."
            yield fault_at(["steady_rises_k"], detail)
        elif any(later < earlier for earlier, later in pairwise(rises)) or rises[-1] == rises[-2]:
            yield fault_at(["steady_rises_k"], "steady_rises_k must never fall, and must rise to its last point.")


def _name_or_curve(value: object) -> object:
    if isinstance(value, dict | ThermalCurve) or value in get_args(EpriModel):
        return value
    raise ValueError(
        'one of EPRI\'s models, "A" to "E", or an object with currents_a, steady_rises_k and heating_tau_s'
    )


ThermalModel = Annotated[ThermalCurve | EpriModel, BeforeValidator(_name_or_curve)]
THERMAL_MODEL = "One of EPRI's, or your own curve. Left out: the hotter of A and B."
HotSpotLimit = Annotated[Real, Field(gt=OIL_C, le=1000)]
HOT_SPOT_LIMIT = (
    "With a storm's record_id: the current limit is the peak at which that waveform heats a transformer this far, "
    "unless gic_limit_a is lower."
)


def model_words(model: ThermalCurve | EpriModel | None) -> str:
    if model is None:
        return "the hotter of EPRI's models A and B"
    return "the thermal curve given" if isinstance(model, ThermalCurve) else f"EPRI's model {model}"
