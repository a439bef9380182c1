"""The compiled AC power flow: Newton's method on 2×2 blocks, for a batch of states near one solved state.

The unknowns are each bus's angle and relative voltage, each regulator's reactive power, and each island's pickup. A
regulator that holds a voltage enters the Jacobian as a steep droop, so its limits change no entry's place. The factors
are kept from state to state and from step to step. A few changes update them in place, and more have the rows that
they reach computed again.

It is one file because numba's cache does not notice a change in another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, register_jitable

from models.arrays import Complex, Floats, Indices, Mask
from models.powerflow.layout import Equipment, Pattern

# Nothing here allocates. Counting references to so many arrays would take most of the time to compile.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_compiled = register_jitable(**_OPTIONS)

# A regulator gives its idle value while its voltage is in its band, and else holds the nearer edge until its limit. A
# generator's band is from its schedule upwards, and its idle value is its least.
HOLDS_HIGH, IDLE, HOLDS_LOW, AT_MOST = -1, 0, 1, 2  # and −2 at its least
DEAD = -1
_LOW, _HIGH, _LEAST, _IDLE, _MOST = range(5)
_CLOSED, _ON, _OUTPUT, _SCHEDULE, _SHUNT_ON, _SHUNT_B, _PD, _QD = range(8)
# The attempts at a state. The third always leaves a regulator holding each island's voltage. Where the nose lies above
# the floor, no bus falls to the floor, so support first holds them all higher and lets them down, or else starts with
# all at the floor. Failing both, the shortfall is the support at the last floor at which it settled on the way down.
_DIRECT, _CAREFUL, _HANDING_OVER, _FROM_ABOVE, _FROM_BELOW, _RAISED_FLOOR = range(6)

_CONVERGED_PU, _NEARLY_CONVERGED_PU = 1e-6, 1e-2
_PAST_BAND_PU, _PAST_LIMIT_PU, _STUCK_PU, _HUNTING_PU = 1e-5, 1e-6, 1e-4, 1e-2
# A droop's gain. One that reaches another bus is off the diagonal, where a steeper one would cost digits.
_LOCAL_GAIN, _REMOTE_GAIN = 1e8, 1e6
# The factors are kept while a step leaves under this share of the mismatch. Over that one, it has stalled.
_CONTRACTION, _STALLED = 0.35, 0.9
_MOST_STALLS, _MOST_STEPS, _MOST_HOLDS = 3, 400, 6
_LONGEST_STEP, _COLLAPSED_PU = 0.3, 0.3
_MOST_UPDATES, _UPDATED_UNDER_PU = 24, 0.03  # of rank one. More would take longer than factorising again
_RAMP = (0.5, 0.75, 0.9, 0.97, 1.0)  # shares of the rise in the GIC losses, in a careful solve
_RUNGS, _UNDER_FIRST_PU = 16, 0.002


class Start(NamedTuple):
    """A solved state, or one in which no bus is live yet."""

    controls: Floats
    qloss: Floats
    phasor: Complex
    island: Indices
    output: Floats
    reactive: Floats  # by regulator
    mode: np.typing.NDArray[np.int8]


class Batch(NamedTuple):
    """Each state sets some controls. `qloss` has a row for each state, or one for all."""

    change_start: Indices
    change_place: Indices
    change_value: Floats
    qloss: Floats
    floor: Floats  # by bus: support holds it there. 0 for none
    ceiling: Floats  # by bus: it absorbs reactive power to stay there. Infinite for none
    is_trip: bool  # of each island, only the piece that can serve most load survives


class Solutions(NamedTuple):
    """With a row for each state."""

    solved: Mask
    steps: Indices
    phasor: Complex
    island: Indices
    output: Floats
    reactive: Floats
    mode: np.typing.NDArray[np.int8]
    flow: Floats
    deficit: Floats  # what generation is short of the load, and over it, with every generator at its limit


class _Factors(NamedTuple):
    lower: Floats
    upper: Floats  # divided by its pivot
    inverse: Floats  # of each pivot
    sign: Floats  # of each pivot's determinant
    gain: Floats  # by source, as it was factorised
    tie: Floats  # by bus: 1 at an island's reference, and −1 if it is dead
    y: Complex
    is_changed: Mask  # by place: rows of all these that differ from the start's


class _Work(NamedTuple):
    controls: Floats
    qloss: Floats
    voltage: Floats
    first_voltage: Floats
    phasor: Complex
    power: Complex  # by bus, into the network
    island: Indices
    queue: Indices
    reference: Indices  # by island
    totals: Floats  # by island: the room up, the room down, the capacity, and the load
    pickup: Floats  # by island
    output: Floats
    share: Floats  # by generator: its part of one unit more of pickup
    band: Floats  # by regulator, in the columns from _LOW to _MOST
    reactive: Floats
    mode: np.typing.NDArray[np.int8]
    holds: Indices  # by regulator: how often it has begun to hold; for a stepped shunt, 1 once down and 2 once up again
    weight: Floats  # by source: it gives offset + weight × its regulator's reactive power
    offset: Floats
    changed: Indices  # the sources whose gain has just changed
    added_gain: Floats
    stale: Mask  # by place: rows to factorise again
    row: Floats  # by place; zero from one function to the next
    step: Floats  # by place
    by_pickup: Floats  # by place: the step for one unit of pickup
    marks: Mask  # by bus; like by_island, it keeps nothing from one function to the next
    by_island: Floats
    counts: Indices  # the islands, the steps taken, whether by_pickup is out of date, and the chances to hand over


class Workspace:
    """One thread's memory, for batches with one start, floor and ceiling. It factorises that start once."""

    def __init__(self, pattern: Pattern, net: Equipment, start: Start) -> None:
        self._inputs, self._is_new = (pattern, net, start), True
        self._memory = _new_work(net, len(start.controls)), _new_factors(pattern, net), _new_factors(pattern, net)

    def solve(self, batch: Batch) -> Solutions:
        _, net, start = self._inputs
        count, buses, regulators = len(batch.change_start) - 1, len(start.phasor), len(start.mode)
        out = Solutions(
            solved=np.empty(count, dtype=bool),
            steps=np.empty(count, dtype=np.intp),
            phasor=np.empty((count, buses), dtype=complex),
            island=np.empty((count, buses), dtype=np.intp),
            output=np.empty((count, len(start.output))),
            reactive=np.empty((count, regulators)),
            mode=np.empty((count, regulators), dtype=np.int8),
            flow=np.empty((count, len(net.section_branch))),
            deficit=np.empty((count, 2)),
        )
        _solve_batch(*self._inputs, batch, out, *self._memory, self._is_new)
        self._is_new = False
        return out


def _cached_if_possible(function: Callable[..., None]) -> Callable[..., None]:
    """With no folder that numba can write to, each process compiles for itself."""
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(nogil=True, **_OPTIONS)(function)


@_cached_if_possible
def _solve_batch(
    pattern: Pattern,
    net: Equipment,
    start: Start,
    batch: Batch,
    out: Solutions,
    work: _Work,
    kept: _Factors,
    factors: _Factors,
    is_new: bool,
) -> None:
    if is_new:
        _begin(pattern, net, start, batch, np.intp(-1), work, kept)
        _mismatch(pattern, net, work, kept)
        work.stale[:] = True
        _factorise(pattern, net, work, kept)
    for state in range(len(out.solved)):
        qloss, solved = batch.qloss[min(state, len(batch.qloss) - 1)], False
        work.counts[1] = work.counts[3] = 0
        rungs = 0
        for attempt in range(_RAISED_FLOOR + 1 if batch.floor.any() else _FROM_ABOVE):
            if attempt == _HANDING_OVER and not work.counts[3]:
                continue
            _restore(pattern, kept, factors)
            _begin(pattern, net, start, batch, state, work, factors)
            if attempt != _DIRECT:
                _hold_voltages(net, work, attempt)
                _set_gains(pattern, net, work, factors, np.intp(0))
            stages = (1, len(_RAMP), 1, _RUNGS, _RUNGS, rungs)[attempt]
            for rung in range(_RUNGS - 1 if attempt == _FROM_BELOW else 0, stages):
                share = _RAMP[rung] if attempt == _CAREFUL else 1.0
                for bus in range(len(qloss)):
                    work.qloss[bus] = share * qloss[bus] + (1 - share) * min(start.qloss[bus], qloss[bus])
                if attempt >= _FROM_ABOVE:
                    _raise_floor(batch, work, 1 - rung / (_RUNGS - 1))
                solved = _newton(pattern, net, work, factors, attempt)
                if solved and attempt == _DIRECT and _unsettled(net, work) >= _STUCK_PU:
                    solved = _newton(pattern, net, work, factors, np.intp(_CAREFUL))  # A few regulators hunted.
                # Support at both ends of a series capacitor turns the sign, and may hunt. Such a state is short anyway.
                if solved and not (attempt >= _FROM_ABOVE and _is_supported(work)):
                    # A growing field that has passed a nose is a collapse, though some lower voltage might hold.
                    has_jumped = attempt >= _FROM_ABOVE and rung > 0 and not batch.is_trip
                    solved = not has_jumped and _unsettled(net, work) < _STUCK_PU and _is_stable(pattern, work, factors)
                elif solved and rung == _RUNGS - 1:
                    solved = _unsettled(net, work) < _HUNTING_PU
                if not solved:
                    break
                if attempt == _FROM_ABOVE and (rung == 0 or _unsettled(net, work) < _HUNTING_PU):
                    rungs = rung + 1
            if solved:
                break
        out.solved[state], out.steps[state] = solved, work.counts[1]
        _write(net, work, state, out)


@_compiled
def _newton(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors, attempt: int) -> bool:
    """A direct attempt switches regulators at every step. The others wait until it has nearly converged."""
    before, stalls, is_fresh, is_whole = np.inf, 0, False, False
    work.holds[:] = 0
    for _ in range(_MOST_STEPS):
        size, off_band = _mismatch(pattern, net, work, factors)
        is_near = size < _NEARLY_CONVERGED_PU and is_whole
        switched = (is_near or (is_whole and attempt == _DIRECT)) and _switch(net, work, attempt)
        if is_near and not switched and off_band < _STUCK_PU:
            switched = _step_shunts(net, work)
        if switched:
            # Far from the solution, rows that are computed again at the present voltages are worth their time.
            _set_gains(pattern, net, work, factors, _MOST_UPDATES if size < _UPDATED_UNDER_PU else 0)
            _mismatch(pattern, net, work, factors)
            size = np.inf
        elif max(size, off_band) < _CONVERGED_PU and is_whole:
            return True
        elif not size < max(_CONTRACTION * before, _CONVERGED_PU):
            stalls += is_fresh and not size < _STALLED * before
            if stalls > _MOST_STALLS or not np.isfinite(size):
                return False
            work.stale[:] = True
        is_fresh, before = bool(work.stale.all()), size
        _factorise(pattern, net, work, factors)
        is_whole = _take_step(pattern, net, work, factors)
        work.counts[1] += 1
        for bus in range(len(work.voltage)):
            if work.island[bus] != DEAD and not work.voltage[bus] > _COLLAPSED_PU:
                return False
    return False


@_compiled
def _is_supported(work: _Work) -> bool:
    most = 0.0
    for regulator in range(len(work.mode) - len(work.voltage), len(work.mode)):
        most = max(most, work.reactive[regulator])
    return most > _PAST_LIMIT_PU


@_compiled
def _is_stable(pattern: Pattern, work: _Work, factors: _Factors) -> bool:
    """Past the nose of the P–V curve, the Jacobian's determinant has changed sign.

    Steps that converge on kept factors show that the solution's own Jacobian has their sign.
    """
    signs = work.by_island[: work.counts[0]]
    for island in range(len(signs)):
        signs[island] = np.sign(work.by_pickup[pattern.place[work.reference[island]], 0])
    for bus in range(len(work.island)):
        if work.island[bus] != DEAD:
            signs[work.island[bus]] *= factors.sign[pattern.place[bus]]
    unstable = 0
    for island in range(len(signs)):
        unstable += not signs[island] > 0
    return unstable == 0


# The equations


@_compiled
def _mismatch(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors) -> tuple[float, float]:
    """Leaves Newton's right side in `step`. Gives the largest mismatch of power, and of a held voltage."""
    controls, phasor, voltage, island, step = work.controls, work.phasor, work.voltage, work.island, work.step
    y, y_start, y_bus, place = factors.y, pattern.y_start, pattern.y_bus, pattern.place
    pd, qd = controls[net.control_start[_PD] :], controls[net.control_start[_QD] :]
    _share_pickup(net, work)
    for bus in range(len(voltage)):
        current = 0j
        for entry in range(y_start[bus], y_start[bus + 1]):
            current += y[entry] * phasor[y_bus[entry]]
        power = phasor[bus] * current.conjugate()
        work.power[bus], is_live = power, island[bus] != DEAD
        step[place[bus], 0] = -(power.real + pd[bus]) if is_live else 0.0
        step[place[bus], 1] = -(power.imag + qd[bus] + work.qloss[bus] * voltage[bus]) if is_live else 0.0
    for unit in range(len(work.output)):
        step[place[net.source_bus[unit]], 0] += work.output[unit]
    first_shunt, first_support = len(work.output), len(work.output) + len(net.shunt_limits)
    for source in range(len(work.weight)):
        bus = net.source_bus[source]
        given = work.offset[source] + work.weight[source] * work.reactive[net.source_regulator[source]]
        step[place[bus], 1] += given * (voltage[bus] ** 2 if first_shunt <= source < first_support else 1.0)
    size, off_band = 0.0, 0.0
    for row in range(len(step)):
        size = max(size, abs(step[row, 0]), abs(step[row, 1]))
    for regulator in range(len(work.mode)):
        if abs(work.mode[regulator]) == 1:
            edge = work.band[regulator, _LOW if work.mode[regulator] == HOLDS_LOW else _HIGH]
            off_band = max(off_band, abs(edge - voltage[net.regulator_bus[regulator]]))
    return size, off_band


@_compiled
def _share_pickup(net: Equipment, work: _Work) -> None:
    """Generators rise by their headroom, or fall by their room above pmin. Past that they go on by their size."""
    on, ordered = work.controls[net.control_start[_ON] :], work.controls[net.control_start[_OUTPUT] :]
    for unit in range(len(work.output)):
        island, output, share = work.island[net.source_bus[unit]], 0.0, 0.0
        if on[unit] and island != DEAD:
            pickup, least, most = work.pickup[island], net.generator_limits[unit, 0], net.generator_limits[unit, 1]
            room = max(most - ordered[unit] if pickup >= 0 else ordered[unit] - least, 0.0)
            total = work.totals[island, 0 if pickup >= 0 else 1]
            if abs(pickup) < total:
                share = room / total
                output = ordered[unit] + share * pickup
            else:
                share = _size(most) / work.totals[island, 2]
                output = ordered[unit] + np.sign(pickup) * (room + share * (abs(pickup) - total))
        work.counts[2] |= share != work.share[unit]
        work.output[unit], work.share[unit] = output, share


@_compiled
def _size(pmax: float) -> float:
    return max(pmax, 0.0) + 1e-9


@_compiled
def _take_step(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors) -> bool:
    """Each island's pickup is what leaves its reference's angle as it is. False if the step had to be shortened."""
    step, by_pickup, place, voltage, island = work.step, work.by_pickup, pattern.place, work.voltage, work.island
    for source in range(len(work.weight)):
        if factors.gain[source]:
            regulator = net.source_regulator[source]
            edge = work.band[regulator, _LOW if work.mode[regulator] == HOLDS_LOW else _HIGH]
            step[place[net.source_bus[source]], 1] += factors.gain[source] * (
                edge / voltage[net.regulator_bus[regulator]] - 1
            )
    _substitute(pattern, factors, step)
    if work.counts[2]:
        by_pickup[:] = 0.0
        for unit in range(len(work.share)):
            by_pickup[place[net.source_bus[unit]], 0] += work.share[unit]
        _substitute(pattern, factors, by_pickup)
        work.counts[2] = 0
    pickups = work.by_island[: work.counts[0]]
    for each in range(len(pickups)):
        row = place[work.reference[each]]
        pickups[each] = -step[row, 0] / by_pickup[row, 0]
    longest, widest = 0.0, 0.0
    for bus in range(len(voltage)):
        if island[bus] != DEAD:
            row = place[bus]
            step[row, 0] += pickups[island[bus]] * by_pickup[row, 0]
            step[row, 1] += pickups[island[bus]] * by_pickup[row, 1]
            longest, widest = max(longest, abs(step[row, 1])), max(widest, abs(step[row, 0]))
    for section in range(len(net.section_ends) if 2 * widest > _LONGEST_STEP else 0):
        if work.controls[net.section_branch[section]]:
            longest = max(
                longest,
                abs(step[place[net.section_ends[section, 0]], 0] - step[place[net.section_ends[section, 1]], 0]),
            )
    scale = min(1.0, _LONGEST_STEP / longest)

    first_shunt, first_support = len(work.output), len(work.output) + len(net.shunt_limits)
    for source in range(len(work.weight)):
        if factors.gain[source]:
            regulator = net.source_regulator[source]
            held, edge = net.regulator_bus[regulator], _LOW if work.mode[regulator] == HOLDS_LOW else _HIGH
            more = (
                scale * factors.gain[source] * (work.band[regulator, edge] / voltage[held] - 1 - step[place[held], 1])
            )
            is_shunt = first_shunt <= source < first_support
            work.reactive[regulator] += more / voltage[net.source_bus[source]] ** 2 if is_shunt else more
    for each in range(len(pickups)):
        work.pickup[each] += scale * pickups[each]
    for bus in range(len(voltage)):
        if island[bus] != DEAD:
            turn, growth = scale * step[place[bus], 0], 1 + scale * step[place[bus], 1]
            if abs(turn) < 0.02:  # a rotation by nearly that angle, with no sine or cosine
                half = turn / 2 + turn**3 / 24
                work.phasor[bus] *= complex(1 - half * half, 2 * half) * (growth / (1 + half * half))
            else:
                work.phasor[bus] *= complex(growth * np.cos(turn), growth * np.sin(turn))
            voltage[bus] *= growth
    return scale == 1


# The regulators


@_compiled
def _wanted(net: Equipment, work: _Work, regulator: int) -> tuple[int, float]:
    """The mode that it should go to, and by how far: in voltage if it should begin to hold, else in reactive power."""
    mode, band = work.mode[regulator], work.band
    if abs(mode) == 1:
        outwards = mode * (work.reactive[regulator] - band[regulator, _MOST if mode == HOLDS_LOW else _LEAST])
        inwards = mode * (band[regulator, _IDLE] - work.reactive[regulator])
        return (2 * mode, outwards - _PAST_LIMIT_PU) if outwards > inwards else (IDLE, inwards - _PAST_LIMIT_PU)
    voltage = work.voltage[net.regulator_bus[regulator]]
    under, over = band[regulator, _LOW] - voltage, voltage - band[regulator, _HIGH]
    if mode != IDLE:
        return mode // 2, -(under if mode == AT_MOST else over) - _PAST_BAND_PU
    if under > 0 and band[regulator, _MOST] > band[regulator, _IDLE]:
        return HOLDS_LOW, under - _PAST_BAND_PU
    return HOLDS_HIGH, over - _PAST_BAND_PU if band[regulator, _LEAST] < band[regulator, _IDLE] else 0.0


@_compiled
def _switch(net: Equipment, work: _Work, attempt: int) -> bool:
    """All at once is quick. The worst first is surer, and of those first the ones that begin to hold.

    From above, support is let go only once the generators and shunts have settled.
    """
    least_to_hold, least_to_leave, switched = 0.0, 0.0, False
    withdrawn = work.by_island[: work.counts[0]]
    withdrawn[:] = 0.0
    for regulator in range(len(work.mode) if _DIRECT < attempt < _FROM_ABOVE else 0):
        mode, amount = _wanted(net, work, regulator)
        if abs(mode) != 1:
            least_to_leave = max(least_to_leave, amount / 2)
        elif work.holds[regulator] < _MOST_HOLDS:
            least_to_hold = max(least_to_hold, amount / 2)
    for regulator in range(len(work.mode)):
        if switched and attempt >= _FROM_ABOVE and regulator == len(work.mode) - len(work.voltage):
            least_to_leave = np.inf
        mode, amount = _wanted(net, work, regulator)
        if abs(mode) == 1 and amount > least_to_hold and work.holds[regulator] < _MOST_HOLDS:
            work.mode[regulator], switched = mode, True
            work.holds[regulator] += 1
        elif abs(mode) != 1 and amount > least_to_leave and not least_to_hold:
            work.mode[regulator], switched, limit = mode, True, work.band[regulator, _IDLE + mode // 2]
            withdrawn[work.island[net.regulator_bus[regulator]]] += work.reactive[regulator] - limit
            work.reactive[regulator] = limit
    for island in range(len(withdrawn) if _DIRECT < attempt < _FROM_ABOVE else 0):
        if withdrawn[island]:
            _hand_over(net, work, island, 1 if withdrawn[island] > 0 else -1, attempt)
    return switched


@_compiled
def _hand_over(net: Equipment, work: _Work, island: int, side: int, attempt: int) -> None:
    """With no regulator holding it, the voltage may drift until it meets one's band: down if `side` is 1, else up.

    Newton's method would instead find the unstable solution on the other side.
    """
    chosen, nearest = -1, np.inf
    for regulator in range(len(work.mode)):
        bus, mode = net.regulator_bus[regulator], work.mode[regulator] + side
        if work.island[bus] == island and abs(work.mode[regulator]) == 1:
            return
        is_equipment = regulator < len(work.mode) - len(work.voltage)
        if work.island[bus] == island and is_equipment and abs(mode) == 1 and work.holds[regulator] < _MOST_HOLDS:
            distance = side * (work.voltage[bus] - work.band[regulator, _LOW if mode == HOLDS_LOW else _HIGH])
            if work.band[regulator, _IDLE + mode] != work.band[regulator, _IDLE] and distance < nearest:
                chosen, nearest = regulator, distance
    work.counts[3] += chosen >= 0
    if chosen >= 0 and attempt == _HANDING_OVER:
        work.mode[chosen] += side
        work.holds[chosen] += 1


@_compiled
def _unsettled(net: Equipment, work: _Work) -> float:
    """A regulator that has gone to and fro may be left so far on the wrong side of its voltage."""
    worst = 0.0
    for regulator in range(len(work.mode)):
        worst = max(worst, _wanted(net, work, regulator)[1])
    return worst


@_compiled
def _step_shunts(net: Equipment, work: _Work) -> bool:
    """One step for each bus that is outside a band. A shunt that would hunt stays at the higher of its two steps."""
    first, moved = len(work.mode) - len(work.voltage) - len(net.shunt_limits), False
    is_served = work.marks
    is_served[:] = False
    for shunt in range(len(net.shunt_limits)):
        regulator, bus = first + shunt, net.regulator_bus[first + shunt]
        is_low, is_high = (
            work.voltage[bus] < work.band[regulator, _LOW] - _STUCK_PU,
            work.voltage[bus] > work.band[regulator, _HIGH] + _STUCK_PU and work.holds[regulator] < 2,
        )
        is_connected = work.island[bus] == work.island[net.source_bus[len(work.output) + shunt]]
        if (is_low or is_high) and is_connected and work.weight[len(work.output) + shunt] and not is_served[bus]:
            side, now, nearest = 1.0 if is_low else -1.0, work.reactive[regulator], np.inf
            for index in range(net.step_start[shunt], net.step_start[shunt + 1]):
                if _PAST_LIMIT_PU < side * (net.steps[index] - now) < nearest:
                    nearest, work.reactive[regulator] = side * (net.steps[index] - now), net.steps[index]
            if nearest < np.inf:
                work.holds[regulator] = 1 if is_high else 2 * min(work.holds[regulator], 1)
                is_served[bus], moved = True, True
    return moved


@_compiled
def _hold_voltages(net: Equipment, work: _Work, attempt: int) -> None:
    """Newton's method is surest where many voltages are held: by every generator, and by support at the other buses."""
    first_support, is_held = len(work.mode) - len(work.voltage), work.marks
    is_held[:] = False
    for source in range(len(work.weight) - len(work.voltage)):
        regulator = net.source_regulator[source]
        if source < len(work.output) and work.weight[source]:
            work.mode[regulator] = HOLDS_LOW
            is_remote = net.regulator_bus[regulator] != net.source_bus[source]  # Support would lie between.
            if attempt == _FROM_BELOW or (is_remote and attempt >= _FROM_ABOVE):
                work.mode[regulator], work.reactive[regulator] = AT_MOST, work.band[regulator, _MOST]
        if abs(work.mode[regulator]) == 1:
            is_held[net.regulator_bus[regulator]] = is_held[net.source_bus[source]] = True
    for bus in range(len(work.voltage)):
        regulator, work.first_voltage[bus] = first_support + bus, max(work.voltage[bus], 1.0)
        holds = attempt >= _FROM_ABOVE and work.band[regulator, _MOST] > 0 and not is_held[bus]
        work.mode[regulator], work.reactive[regulator] = HOLDS_LOW if holds else IDLE, 0.0
    work.stale[:] = True


@_compiled
def _raise_floor(batch: Batch, work: _Work, share: float) -> None:
    """By this share of the way to just under the voltages at which the state began, or 1 pu if that is higher."""
    first_support = len(work.mode) - len(work.voltage)
    for bus in range(len(work.voltage)):
        room = max(work.first_voltage[bus] - _UNDER_FIRST_PU - batch.floor[bus], 0.0)
        work.band[first_support + bus, _LOW] = batch.floor[bus] + share * room


# A state's beginning and end


@_compiled
def _begin(
    pattern: Pattern, net: Equipment, start: Start, batch: Batch, state: int, work: _Work, factors: _Factors
) -> None:
    """Sets up one state of the batch at the start's voltages, or the start itself as state −1."""
    for index in range(len(start.controls)):
        work.controls[index] = start.controls[index]
    for change in range(batch.change_start[max(state, 0)], batch.change_start[state + 1]):
        work.controls[batch.change_place[change]] = batch.change_value[change]
    work.stale[:] = False
    for bus in range(len(work.voltage)):
        work.phasor[bus], work.qloss[bus] = start.phasor[bus], start.qloss[bus]
        work.voltage[bus] = np.sqrt(start.phasor[bus].real ** 2 + start.phasor[bus].imag ** 2)
    _find_islands(pattern, net, start, batch.is_trip and state >= 0, work)
    for bus in range(len(work.voltage)):
        tie = -1.0 if work.island[bus] == DEAD else 1.0 * (work.reference[work.island[bus]] == bus)
        if tie != factors.tie[bus]:
            factors.tie[bus] = tie
            work.stale[pattern.place[bus]] = factors.is_changed[pattern.place[bus]] = True
    _energise(pattern, net, start, work)
    updates_left = 0 if _is_any_stale(work) else _MOST_UPDATES
    for section in range(len(net.section_ends)):
        branch = net.section_branch[section]
        added = work.controls[branch] - (start.controls[branch] if state >= 0 else 0.0)
        if added:
            updates_left -= 3
            for corner in range(4):
                factors.y[net.section_entries[section, corner]] += added * net.section_y[section, corner]
                end = pattern.place[net.section_ends[section, corner // 2]]
                factors.is_changed[end] = True
                work.stale[end] |= updates_left < 0
            if updates_left >= 0 and work.island[net.section_ends[section, 0]] != DEAD:
                _add_section(pattern, net, work, factors, section, added)
    _set_regulators(net, start, batch, work)
    _set_gains(pattern, net, work, factors, updates_left)
    work.counts[2] = 1


@_compiled
def _find_islands(pattern: Pattern, net: Equipment, start: Start, is_trip: bool, work: _Work) -> None:
    """An island is live if a generator runs in it. Its reference is its last bus in the order."""
    island, queue, totals, controls, count = work.island, work.queue, work.totals, work.controls, 0
    island[:] = DEAD
    for row in range(len(island) - 1, -1, -1):
        if island[pattern.order[row]] == DEAD:
            queue[0] = work.reference[count] = pattern.order[row]
            island[queue[0]], done, found = count, 0, 1
            totals[count, :], work.pickup[count] = 0.0, 0.0
            while done < found:
                bus, done = queue[done], done + 1
                totals[count, 3] += max(controls[net.control_start[_PD] + bus], 0.0)
                for index in range(net.bus_section_start[bus], net.bus_section_start[bus + 1]):
                    section = net.bus_sections[index]
                    other = net.section_ends[section, int(net.section_ends[section, 0] == bus)]
                    if island[other] == DEAD and controls[net.section_branch[section]]:
                        island[other], queue[found], found = count, other, found + 1
            count += 1
    for unit in range(len(work.output)):
        own, ordered = island[net.source_bus[unit]], controls[net.control_start[_OUTPUT] + unit]
        work.pickup[own] += start.output[unit]
        if controls[net.control_start[_ON] + unit]:
            totals[own, 0] += max(net.generator_limits[unit, 1] - ordered, 0.0)
            totals[own, 1] += max(ordered - net.generator_limits[unit, 0], 0.0)
            totals[own, 2] += _size(net.generator_limits[unit, 1])
            work.pickup[own] -= ordered

    number, live = work.queue, 0
    for own in range(count):
        parent, served = start.island[work.reference[own]], min(totals[own, 3], totals[own, 2])
        survives = totals[own, 2] > 0
        for other in range(count if is_trip and survives else 0):
            if start.island[work.reference[other]] == parent:
                lead = served - min(totals[other, 3], totals[other, 2])
                lead = lead if lead else totals[own, 2] - totals[other, 2]
                survives &= lead > 0 or (lead == 0 and own <= other)
        number[own], live = live if survives else DEAD, live + survives
    for own in range(count):
        if number[own] != DEAD:
            work.reference[number[own]], work.pickup[number[own]] = work.reference[own], work.pickup[own]
            for column in range(4):
                totals[number[own], column] = totals[own, column]
    for bus in range(len(island)):
        island[bus] = number[island[bus]]
    work.counts[0] = live


@_compiled
def _energise(pattern: Pattern, net: Equipment, start: Start, work: _Work) -> None:
    """A bus that was dead starts at a live neighbour's voltage, turned by the phase shift between them."""
    has_voltage, queue, found, is_new = work.marks, work.queue, 0, False
    is_seeded = work.by_island[: work.counts[0]]
    has_voltage[:], is_seeded[:] = False, 0.0
    for bus in range(len(has_voltage)):
        if work.island[bus] != DEAD and start.island[bus] != DEAD:
            has_voltage[bus], is_seeded[work.island[bus]] = True, 1.0
            queue[found], found = bus, found + 1
        is_new |= work.island[bus] != DEAD and start.island[bus] == DEAD
    for island in range(len(is_seeded)):
        if not is_seeded[island]:
            has_voltage[work.reference[island]], queue[found], found = True, work.reference[island], found + 1
    done = 0
    while is_new and done < found:
        bus, done = queue[done], done + 1
        for index in range(net.bus_section_start[bus], net.bus_section_start[bus + 1]):
            section = net.bus_sections[index]
            is_from = net.section_ends[section, 0] == bus
            other = net.section_ends[section, int(is_from)]
            if not has_voltage[other] and work.controls[net.section_branch[section]]:
                shift = net.section_shift[section].conjugate() if is_from else net.section_shift[section]
                work.phasor[other], work.voltage[other] = work.phasor[bus] * shift, work.voltage[bus]
                has_voltage[other], work.stale[pattern.place[other]] = True, True
                queue[found], found = other, found + 1


@_compiled
def _set_regulators(net: Equipment, start: Start, batch: Batch, work: _Work) -> None:
    """The generators of one regulator share its reactive power, and set its schedule, in proportion to their ranges."""
    band, controls, island, at = work.band, work.controls, work.island, net.control_start
    units, shunts = len(work.output), len(net.shunt_limits)
    first_shunt = len(work.mode) - len(island) - shunts
    band[:], work.weight[:], work.offset[:] = 0.0, 0.0, 0.0
    for unit in range(units):
        regulator, bus = net.source_regulator[unit], net.source_bus[unit]
        least, most = net.generator_limits[unit, 2], net.generator_limits[unit, 3]
        if controls[at[_ON] + unit] and island[bus] != DEAD:
            if island[bus] == island[net.regulator_bus[regulator]]:
                work.weight[unit], work.offset[unit] = most - least, least
                band[regulator, _LOW] += (most - least) * controls[at[_SCHEDULE] + unit]
                band[regulator, _IDLE] += least
                band[regulator, _MOST] += most
            else:
                work.offset[unit] = min(max(0.0, least), most)
    for unit in range(units):
        if work.weight[unit]:
            regulator = net.source_regulator[unit]
            work.weight[unit] /= band[regulator, _MOST] - band[regulator, _IDLE]
            work.offset[unit] -= work.weight[unit] * band[regulator, _IDLE]
    for regulator in range(first_shunt):
        band[regulator, _LOW] /= max(band[regulator, _MOST] - band[regulator, _IDLE], 1e-300)
        band[regulator, _HIGH], band[regulator, _LEAST] = np.inf, band[regulator, _IDLE]

    for shunt in range(shunts):
        regulator, bus, now = first_shunt + shunt, net.source_bus[units + shunt], controls[at[_SHUNT_B] + shunt]
        work.weight[units + shunt] = controls[at[_SHUNT_ON] + shunt] * (island[bus] != DEAD)
        is_continuous = net.step_start[shunt] == net.step_start[shunt + 1]
        moves = is_continuous and work.weight[units + shunt] > 0 and island[bus] == island[net.regulator_bus[regulator]]
        low, floor = net.shunt_limits[shunt, 2], batch.floor[net.regulator_bus[regulator]]
        if floor > 0 and low >= floor:  # It must act before support does, which would hide the voltage from it.
            low = max(low, floor + 2 * _STUCK_PU)
        band[regulator, _LOW], band[regulator, _HIGH] = low, net.shunt_limits[shunt, 3]
        band[regulator, _LEAST] = min(net.shunt_limits[shunt, 0], now) if moves else now
        band[regulator, _IDLE], band[regulator, _MOST] = now, max(net.shunt_limits[shunt, 1], now) if moves else now

    for bus in range(len(island)):
        regulator = first_shunt + shunts + bus
        band[regulator, _LOW], band[regulator, _HIGH] = batch.floor[bus], batch.ceiling[bus]
        if island[bus] != DEAD and net.is_real_bus[bus]:
            work.weight[units + shunts + bus] = 1.0
            band[regulator, _LEAST] = -np.inf if batch.ceiling[bus] < np.inf else 0.0
            band[regulator, _MOST] = np.inf if batch.floor[bus] > 0 else 0.0

    for regulator in range(len(work.mode)):
        mode = start.mode[regulator]
        has_room = band[regulator, _IDLE + np.sign(mode)] != band[regulator, _IDLE]
        mode = mode if has_room else IDLE
        work.mode[regulator] = mode
        work.reactive[regulator] = start.reactive[regulator] if abs(mode) == 1 else band[regulator, _IDLE + mode // 2]


@_compiled
def _write(net: Equipment, work: _Work, state: int, out: Solutions) -> None:
    for bus in range(len(work.island)):
        out.island[state, bus] = work.island[bus]
        out.phasor[state, bus] = 1.0 if work.island[bus] == DEAD else work.phasor[bus]
    for unit in range(len(work.output)):
        out.output[state, unit] = work.output[unit]
    for regulator in range(len(work.mode)):
        out.reactive[state, regulator], out.mode[state, regulator] = work.reactive[regulator], work.mode[regulator]
    out.deficit[state, :] = 0.0
    for island in range(work.counts[0]):
        out.deficit[state, 0] += max(work.pickup[island] - work.totals[island, 0], 0.0)
        out.deficit[state, 1] += max(-work.pickup[island] - work.totals[island, 1], 0.0)
    for section in range(len(net.section_ends)):
        start, end, squared = net.section_ends[section, 0], net.section_ends[section, 1], 0.0
        if work.controls[net.section_branch[section]] and work.island[start] != DEAD:
            for side in range(2):
                current = (
                    net.section_y[section, 2 * side] * work.phasor[start]
                    + net.section_y[section, 2 * side + 1] * work.phasor[end]
                )
                voltage = 1.0 if net.rating_is_current[section] else work.voltage[net.section_ends[section, side]]
                squared = max(squared, (current.real**2 + current.imag**2) * voltage**2)
        out.flow[state, section] = np.sqrt(squared)


# The factors. A block's four entries are P by angle, P by voltage, Q by angle and Q by voltage.


@_compiled
def _set_gains(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors, most_updates: int) -> None:
    changed = 0
    for source in range(len(work.weight)):
        regulator, gain = net.source_regulator[source], 0.0
        if abs(work.mode[regulator]) == 1:
            is_local = net.regulator_bus[regulator] == net.source_bus[source]
            gain = work.weight[source] * (_LOCAL_GAIN if is_local else _REMOTE_GAIN)
        if gain != factors.gain[source]:
            work.changed[changed], work.added_gain[changed] = source, gain - factors.gain[source]
            factors.gain[source], changed = gain, changed + 1
    is_updated = changed <= most_updates and not _is_any_stale(work)
    for index in range(changed):
        own = pattern.place[net.source_bus[work.changed[index]]]
        held = pattern.place[net.regulator_bus[net.source_regulator[work.changed[index]]]]
        if is_updated:
            work.row[own, 1], work.row[held, 3] = work.added_gain[index], 1.0
            _update(pattern, work, factors, min(own, held))
        else:
            work.stale[own] = True


@_compiled
def _is_any_stale(work: _Work) -> bool:
    count = 0
    for row in range(len(work.stale)):
        count += work.stale[row]
    return count > 0


@_compiled
def _add_section(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors, section: int, added: float) -> None:
    """Its flows depend on the angle across it and on the voltage at each end."""
    start, end, row = net.section_ends[section, 0], net.section_ends[section, 1], work.row
    first, second, y = pattern.place[start], pattern.place[end], net.section_y
    out = added * work.phasor[start] * (y[section, 1] * work.phasor[end]).conjugate()
    back = added * work.phasor[end] * (y[section, 2] * work.phasor[start]).conjugate()
    for unknown in range(3):
        if unknown == 0:
            at_start, at_end, row[first, 2], row[second, 2] = 1j * out, -1j * back, 1.0, -1.0
        elif unknown == 1:
            at_start, at_end = out + 2 * added * y[section, 0].conjugate() * work.voltage[start] ** 2, back
            row[first, 3] = 1.0
        else:
            at_start, at_end = out, back + 2 * added * y[section, 3].conjugate() * work.voltage[end] ** 2
            row[second, 3] = 1.0
        row[first, 0], row[first, 1], row[second, 0], row[second, 1] = (
            at_start.real,
            at_start.imag,
            at_end.real,
            at_end.imag,
        )
        _update(pattern, work, factors, min(first, second))


@_compiled
def _update(pattern: Pattern, work: _Work, factors: _Factors, own: int) -> None:
    """Bennett's update by x yᵀ, along the elimination tree from `own`. `row` holds x, and then y."""
    row, lower, upper, inverse = work.row, factors.lower, factors.upper, factors.inverse
    work.counts[2] = 1
    while True:
        x0, x1, y0, y1 = row[own, 0], row[own, 1], row[own, 2], row[own, 3]
        row[own, 0] = row[own, 1] = row[own, 2] = row[own, 3] = 0.0
        a, b, c, d = inverse[own, 0], inverse[own, 1], inverse[own, 2], inverse[own, 3]
        scale = 1 / (a * d - b * c)
        a, b, c, d = _invert(
            factors, own, d * scale + x0 * y0, x0 * y1 - b * scale, x1 * y0 - c * scale, a * scale + x1 * y1
        )
        w0, w1 = a * x0 + b * x1, c * x0 + d * x1
        for index in range(pattern.upper_start[own], pattern.upper_start[own + 1]):
            other, entry = pattern.upper_place[index], pattern.mirror[index]
            e, f, g, h = upper[index, 0], upper[index, 1], upper[index, 2], upper[index, 3]
            p, q = row[other, 0], row[other, 1]
            r, s = row[other, 2] - y0 * e - y1 * g, row[other, 3] - y0 * f - y1 * h
            upper[index, 0], upper[index, 1], upper[index, 2], upper[index, 3] = (
                e + w0 * r,
                f + w0 * s,
                g + w1 * r,
                h + w1 * s,
            )
            e, f, g, h = (
                lower[entry, 0] + p * y0,
                lower[entry, 1] + p * y1,
                lower[entry, 2] + q * y0,
                lower[entry, 3] + q * y1,
            )
            lower[entry, 0], lower[entry, 1], lower[entry, 2], lower[entry, 3] = e, f, g, h
            row[other, 0], row[other, 1], row[other, 2], row[other, 3] = p - e * w0 - f * w1, q - g * w0 - h * w1, r, s
        if pattern.upper_start[own] == pattern.upper_start[own + 1]:
            return
        own = pattern.upper_place[pattern.upper_start[own]]


@_compiled
def _invert(factors: _Factors, own: int, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """Takes this block as a row's pivot, and gives its inverse."""
    factors.is_changed[own], factors.sign[own], scale = True, np.sign(a * d - b * c), 1 / (a * d - b * c)
    a, b, c, d = d * scale, -b * scale, -c * scale, a * scale
    factors.inverse[own, 0], factors.inverse[own, 1], factors.inverse[own, 2], factors.inverse[own, 3] = a, b, c, d
    return a, b, c, d


@_compiled
def _factorise(pattern: Pattern, net: Equipment, work: _Work, factors: _Factors) -> None:
    """The stale rows and those that depend on them, at the present voltages. A tie fixes each reference's angle."""
    row, lower, upper, place, phasor = work.row, factors.lower, factors.upper, pattern.place, work.phasor
    upper_start, upper_place = pattern.upper_start, pattern.upper_place
    first_shunt, first_support = len(work.output), len(work.output) + len(net.shunt_limits)
    for own in range(len(pattern.order)):
        if not work.stale[own]:
            continue
        work.stale[own], work.counts[2], bus = False, 1, pattern.order[own]
        if upper_start[own] < upper_start[own + 1]:
            work.stale[upper_place[upper_start[own]]] = True
        if factors.tie[bus] < 0:
            row[own, 0] = row[own, 3] = 1.0
        else:
            for entry in range(pattern.y_start[bus], pattern.y_start[bus + 1]):
                column = place[pattern.y_bus[entry]]
                term = phasor[bus] * (factors.y[entry] * phasor[pattern.y_bus[entry]]).conjugate()
                row[column, 0], row[column, 1] = term.imag, term.real
                row[column, 2], row[column, 3] = -term.real, term.imag
            row[own, 0] += factors.tie[bus] - work.power[bus].imag
            row[own, 1] += work.power[bus].real
            row[own, 2] += work.power[bus].real
            row[own, 3] += work.power[bus].imag + work.qloss[bus] * work.voltage[bus]
            for index in range(net.bus_source_start[bus], net.bus_source_start[bus + 1]):
                source = net.bus_sources[index]
                regulator = net.source_regulator[source]
                row[place[net.regulator_bus[regulator]], 3] += factors.gain[source]
                if first_shunt <= source < first_support:
                    row[own, 3] -= 2 * work.weight[source] * work.reactive[regulator] * work.voltage[bus] ** 2
        for entry in range(pattern.lower_start[own], pattern.lower_start[own + 1]):
            earlier = pattern.lower_place[entry]
            a, b, c, d = row[earlier, 0], row[earlier, 1], row[earlier, 2], row[earlier, 3]
            lower[entry, 0], lower[entry, 1], lower[entry, 2], lower[entry, 3] = a, b, c, d
            row[earlier, 0] = row[earlier, 1] = row[earlier, 2] = row[earlier, 3] = 0.0
            for index in range(upper_start[earlier], upper_start[earlier + 1]):
                _subtract_product(row, upper_place[index], (a, b, c, d), upper, index)
        a, b, c, d = _invert(factors, own, row[own, 0], row[own, 1], row[own, 2], row[own, 3])
        row[own, 0] = row[own, 1] = row[own, 2] = row[own, 3] = 0.0
        for index in range(upper_start[own], upper_start[own + 1]):
            column = upper_place[index]
            e, f, g, h = row[column, 0], row[column, 1], row[column, 2], row[column, 3]
            upper[index, 0], upper[index, 1] = a * e + b * g, a * f + b * h
            upper[index, 2], upper[index, 3] = c * e + d * g, c * f + d * h
            row[column, 0] = row[column, 1] = row[column, 2] = row[column, 3] = 0.0


@intrinsic
def _subtract_product(_: Any, target: Any, row: Any, left: Any, right: Any, entry: Any) -> tuple[Any, Any]:
    """target[row] −= left @ right[entry], in vector instructions. Most of a factorisation's time is spent here."""
    block, lanes = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.IntType(32), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(array: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            index = context.cast(builder, values[array + 1], signature.args[array + 1], types.intp)
            return builder.gep(builder.bitcast(data, block.as_pointer()), [index])

        first, second, total = block(None), builder.load(address(3), align=8), builder.load(address(0), align=8)
        for lane in range(4):
            first = builder.insert_element(first, builder.extract_value(values[2], lane), lanes.element(lane))
        for k in range(2):
            column = builder.shuffle_vector(first, first, lanes([k, k, k + 2, k + 2]))
            across = builder.shuffle_vector(second, second, lanes([2 * k, 2 * k + 1] * 2))
            total = builder.fsub(total, builder.fmul(column, across, flags=["contract"]), flags=["contract"])
        builder.store(total, address(0), align=8)

    return types.void(target, row, left, right, entry), generate


@_compiled
def _substitute(pattern: Pattern, factors: _Factors, known: Floats) -> None:
    """Solves in place. It reads the upper factor from its very end, so that the processor can fetch ahead."""
    lower, upper, inverse = factors.lower, factors.upper, factors.inverse
    for own in range(len(known)):
        p, q = known[own, 0], known[own, 1]
        for entry in range(pattern.lower_start[own], pattern.lower_start[own + 1]):
            angle, voltage = known[pattern.lower_place[entry], 0], known[pattern.lower_place[entry], 1]
            p -= lower[entry, 0] * angle + lower[entry, 1] * voltage
            q -= lower[entry, 2] * angle + lower[entry, 3] * voltage
        known[own, 0], known[own, 1] = (
            inverse[own, 0] * p + inverse[own, 1] * q,
            inverse[own, 2] * p + inverse[own, 3] * q,
        )
    for own in range(len(known) - 1, -1, -1):
        p, q = known[own, 0], known[own, 1]
        for index in range(pattern.upper_start[own + 1], pattern.upper_start[own], -1):
            block = np.uintp(index - 1)
            angle, voltage = known[pattern.upper_place[block], 0], known[pattern.upper_place[block], 1]
            p -= upper[block, 0] * angle + upper[block, 1] * voltage
            q -= upper[block, 2] * angle + upper[block, 3] * voltage
        known[own, 0], known[own, 1] = p, q


@_compiled
def _restore(pattern: Pattern, kept: _Factors, factors: _Factors) -> None:
    """A contingency changes few rows, and a large grid's factors do not fit in the cache twice."""
    for own in range(len(kept.sign)):
        if not factors.is_changed[own]:
            continue
        bus = pattern.order[own]
        factors.is_changed[own], factors.sign[own], factors.tie[bus] = False, kept.sign[own], kept.tie[bus]
        _copy_blocks(kept.inverse, factors.inverse, own, own + 1)
        _copy_blocks(kept.lower, factors.lower, pattern.lower_start[own], pattern.lower_start[own + 1])
        _copy_blocks(kept.upper, factors.upper, pattern.upper_start[own], pattern.upper_start[own + 1])
        for entry in range(pattern.y_start[bus], pattern.y_start[bus + 1]):
            factors.y[entry] = kept.y[entry]
    for source in range(len(kept.gain)):
        factors.gain[source] = kept.gain[source]


@_compiled
def _copy_blocks(source: Floats, target: Floats, first: int, end: int) -> None:
    for entry in range(first, end):
        for corner in range(4):
            target[entry, corner] = source[entry, corner]


def _new_blocks(count: int) -> Floats:
    """None lies across two cache lines."""
    room = np.zeros(4 * count + 4)
    return room[-room.ctypes.data % 32 // 8 :][: 4 * count].reshape(count, 4)


def _new_factors(pattern: Pattern, net: Equipment) -> _Factors:
    buses, fill = len(pattern.order), len(pattern.upper_place)
    lower, upper, inverse = _new_blocks(fill), _new_blocks(fill), _new_blocks(buses)
    sign, gain, tie = np.zeros(buses), np.zeros(len(net.source_bus)), np.zeros(buses)
    return _Factors(lower, upper, inverse, sign, gain, tie, net.shunt_y.copy(), np.ones(buses, np.bool_))


def _new_work(net: Equipment, controls: int) -> _Work:
    buses, units = len(net.is_real_bus), len(net.generator_limits)
    regulators, sources = len(net.regulator_bus), len(net.source_bus)
    return _Work(
        controls=np.zeros(controls),
        qloss=np.zeros(buses),
        voltage=np.zeros(buses),
        first_voltage=np.zeros(buses),
        phasor=np.zeros(buses, np.complex128),
        power=np.zeros(buses, np.complex128),
        island=np.zeros(buses, np.intp),
        queue=np.zeros(buses, np.intp),
        reference=np.zeros(buses, np.intp),
        totals=np.zeros((buses, 4)),
        pickup=np.zeros(buses),
        output=np.zeros(units),
        share=np.zeros(units),
        band=np.zeros((regulators, 5)),
        reactive=np.zeros(regulators),
        mode=np.zeros(regulators, np.int8),
        holds=np.zeros(regulators, np.intp),
        weight=np.zeros(sources),
        offset=np.zeros(sources),
        changed=np.zeros(sources, np.intp),
        added_gain=np.zeros(sources),
        stale=np.zeros(buses, np.bool_),
        row=_new_blocks(buses),
        step=np.zeros((buses, 2)),
        by_pickup=np.zeros((buses, 2)),
        marks=np.zeros(buses, np.bool_),
        by_island=np.zeros(buses),
        counts=np.zeros(4, np.intp),
    )
