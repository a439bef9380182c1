"""Scales for the charts, in the pixels of their SVG."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_TICKS = 5
Point = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start_px: float
    end_px: float
    labels: dict[float, str]

    def __call__(self, value: float) -> float:
        return round(self.start_px + (value - self.low) / (self.high - self.low) * (self.end_px - self.start_px), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(self(value), label) for value, label in self.labels.items()]


def covering(values: Iterable[float], start_px: float, end_px: float, label: Callable[[float, float], str]) -> Axis:
    """From one round figure to another. `label` gets a tick's value and the step between ticks."""
    figures = list(values)
    low, high = min(figures), max(figures)
    step = round_up(max(high - low, 1e-3 * abs(high), 1e-3 if high else 1) / _TICKS)
    first = math.floor(low / step)
    last = max(first + 1, math.ceil(high / step))
    labels = {tick * step: label(tick * step, step) for tick in range(first, last + 1)}
    return Axis(first * step, last * step, start_px, end_px, labels)


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value)


def figure(value: float, step: float) -> str:
    return f"{value:,.{max(0, -math.floor(math.log10(step)))}f}"


def dollars(value: float, step: float) -> str:
    """In the largest unit in which a step still shows."""
    unit, suffix = next((pair for pair in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if step >= pair[0] / 5), (1, ""))
    return f"{'-' * (value < 0)}${figure(abs(value) / unit, step / unit)}{suffix}" if value else "$0"
