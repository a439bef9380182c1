"""The one AC power flow. It solves a batch of states, each a change to one start, on every core."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from models.arrays import Complex, Floats
from models.clock import NO_DEADLINE, Deadline, count_work
from models.network.actions import Actions
from models.network.controls import Change, Controls, places
from models.network.network import Network
from models.powerflow.kernel import Batch, Solutions, Workspace
from models.powerflow.layout import Equipment, Pattern, layout_of
from models.powerflow.states import Figures, State, first_guess

_T = TypeVar("_T")
# In states times buses: what a thread takes at a time, and the least for which one is started.
_BUSES_PER_TASK, _LEAST_BUSES_PER_TASK, _LEAST_BUSES_PER_THREAD = 100_000, 6_000, 4_000
_WORK_PER_CALL, _WORK_PER_BUS_STEP = 3e-4, 1e-7
NO_CHANGE = Actions()

# For some of a batch's states, their GIC losses at 1 pu: a row for each, by bus.
Losses = Callable[[slice], Floats]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Engine:
    """A state's solution depends on nothing but its start, so not on the threads. Methods raise OutOfTimeError.

    A `floor` is by bus: support holds a bus there that would fall under it. With `is_trip`, only the piece of each
    island that can serve most load survives.
    """

    network: Network
    threads: int = 1
    deadline: Deadline = NO_DEADLINE
    locks_steps: bool = False  # Automatic shunts that act in steps stay where they are.

    def solve(
        self,
        controls: Controls,
        near: State | Complex | None = None,
        qloss: Floats | None = None,
        *,
        floor: Floats | None = None,
        ceiling: Floats | None = None,
        is_trip: bool = False,
    ) -> State | None:
        """One state, from a solved one or from phasors. What holds a bus at its `ceiling` becomes a load there."""
        start = near.start if isinstance(near, State) else first_guess(controls, near)
        changed = np.flatnonzero(controls.vector != start.controls)
        qloss = np.zeros(self.network.bus_count) if qloss is None else qloss
        changes = np.array([0, len(changed)]), changed, controls.vector[changed]
        self.deadline.check_clock()
        batch = Batch(*changes, qloss[None].copy(), *self._band(floor, ceiling), is_trip)
        found = Workspace(*self._layout, start).solve(batch)
        count_work(self._work(found.steps.sum()))
        if not found.solved[0]:
            return None
        own, buses = Solutions(*(each[0] for each in found)), self.network.bus_count
        shunt_b, absorbed = Figures(self.network, own).shunt_b, -own.reactive[-buses:].clip(max=0)
        own.reactive[-buses:] += absorbed
        own.mode[-buses:] = own.mode[-buses:].clip(min=0)
        return State(self.network, own, controls.with_values(shunt_b=shunt_b, qd=controls["qd"] + absorbed), qloss)

    def map(
        self,
        read: Callable[[Figures, slice], _T],
        start: State,
        changes: Sequence[Change] | None = None,
        qloss: Floats | Losses | None = None,
        *,
        floor: Floats | None = None,
        is_trip: bool = False,
    ) -> list[_T]:
        """`read` gets the states a few at a time, with their places in the batch, so memory need not hold them all.

        There is a state for each change, or else for each row of `qloss`. With no `qloss` they keep the start's.
        """
        if changes is None:
            assert isinstance(qloss, np.ndarray)
            changes = [NO_CHANGE] * len(qloss)
        buses, where, band = self.network.bus_count, places(self.network), self._band(floor, None)
        threads = max(1, min(self.threads, len(changes) * buses // _LEAST_BUSES_PER_THREAD))
        layout, this_thread = self._layout, threading.local()

        def task(own: slice) -> tuple[_T, int]:
            self.deadline.check_clock()
            if not hasattr(this_thread, "workspace"):
                this_thread.workspace = Workspace(*layout, start.start)
            settings = [list(change.settings()) for change in changes[own]]
            flat = [(where[control].start + element, value) for each in settings for control, element, value in each]
            losses = start.qloss[None] if qloss is None else qloss(own) if callable(qloss) else qloss[own]
            batch = Batch(
                np.cumsum([0, *map(len, settings)]),
                np.array([place for place, _ in flat], dtype=np.intp),
                np.array([value for _, value in flat], dtype=float),
                np.ascontiguousarray(losses),
                *band,
                is_trip,
            )
            found = this_thread.workspace.solve(batch)
            with np.errstate(all="ignore"):  # A state with no solution holds any numbers.
                return read(Figures(self.network, found), own), found.steps.sum()

        shares = _shares(len(changes), buses, threads)
        if threads == 1:
            done = list(map(task, shares))
        else:
            with ThreadPoolExecutor(threads) as pool:
                done = list(pool.map(task, shares))
        count_work(self._work(sum(steps for _, steps in done)))
        return [value for value, _ in done]

    def solve_all(
        self,
        start: State,
        changes: Sequence[Change] | None = None,
        qloss: Floats | Losses | None = None,
        *,
        floor: Floats | None = None,
        is_trip: bool = False,
    ) -> Figures:
        """The same, for a batch of one or more that is small enough to keep whole."""
        parts = self.map(lambda states, _: states.solution, start, changes, qloss, floor=floor, is_trip=is_trip)
        return Figures(
            self.network, parts[0] if len(parts) == 1 else Solutions(*map(np.concatenate, zip(*parts, strict=True)))
        )

    @property
    def _layout(self) -> tuple[Pattern, Equipment]:
        pattern, equipment = layout_of(self.network)
        if not self.locks_steps:
            return pattern, equipment
        limits = equipment.shunt_limits.copy()
        limits[self.network.is_stepping, 2:] = 0, np.inf
        return pattern, equipment._replace(shunt_limits=limits)

    def _band(self, floor: Floats | None, ceiling: Floats | None) -> tuple[Floats, Floats]:
        count = self.network.bus_count
        return np.zeros(count) if floor is None else floor, np.full(count, np.inf) if ceiling is None else ceiling

    def _work(self, steps: int) -> float:
        return _WORK_PER_CALL + _WORK_PER_BUS_STEP * self.network.bus_count * int(steps)


def _shares(count: int, buses: int, threads: int) -> Iterator[slice]:
    """The states of each task. Tasks shrink towards the end, so that the threads finish together."""
    most, first = _BUSES_PER_TASK // buses, 0
    least = most if threads == 1 else min(_LEAST_BUSES_PER_TASK // buses, -(-count // threads))
    while first < count:
        size = max(1, least, min(most, (count - first) // (2 * threads)))
        yield slice(first, min(first + size, count))
        first += size
