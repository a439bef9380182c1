"""The model of docs/model.md, written a second time: in (w_c, w_s), every vertex in one program, nothing left out.

It shares the GIC circuit and the grid's arrays with the product, and none of its formulation or algorithms.
"""

import math
from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse

from models.gic.circuit import Circuit
from models.network.network import Network

# Tried in turn.
_SETTINGS = [
    {"max_step_fraction": step, "equilibrate_enable": equilibrate, "static_regularization_constant": regularization}
    for step in (0.95, 0.8, 0.6)
    for regularization in (1e-10, 1e-8)
    for equilibrate in (True, False)
]


class _Program:
    """An affine expression is a vector whose last entry is its constant."""

    def __init__(self, most_variables):
        self._width, self._count = most_variables + 1, 0
        self.one = self._unit(-1)
        self.zero, self.positive, self._cones = [], [], []

    def _unit(self, index):
        vector = np.zeros(self._width)
        vector[index] = 1
        return vector

    def variable(self, low=None, high=None):
        self._count += 1
        assert self._count < self._width
        self.between(low, variable := self._unit(self._count - 1), high)
        return variable

    def between(self, low, expression, high):
        if low is not None and low == high:
            self.zero.append(expression - low * self.one)
            return
        if low is not None:
            self.positive.append(expression - low * self.one)
        if high is not None:
            self.positive.append(high * self.one - expression)

    def cone(self, radius, *parts):
        self._cones.append([radius, *parts])

    def square(self, expression):
        square = self.variable()
        self.cone((square + self.one) / 2, (square - self.one) / 2, expression)
        return square

    def minimum(self, objective):
        rows = np.array([*self.zero, *self.positive, *(row for cone in self._cones for row in cone)])
        kinds = [clarabel.ZeroConeT(len(self.zero)), clarabel.NonnegativeConeT(len(self.positive))]
        kinds += [clarabel.SecondOrderConeT(len(cone)) for cone in self._cones]
        count = self._count
        matrices = sparse.csc_matrix((count, count)), objective[:count], sparse.csc_matrix(-rows[:, :count])
        for changes in _SETTINGS:
            settings = clarabel.DefaultSettings()
            for name, value in {"verbose": False, **changes}.items():
                setattr(settings, name, value)
            found = clarabel.DefaultSolver(*matrices, rows[:, -1], kinds, settings).solve()
            if str(found.status) == "PrimalInfeasible":
                return math.inf
            if str(found.status) == "Solved":
                return found.obj_val + objective[-1]
        raise AssertionError(f"The reference model was not solved: {found.status}")


class ReferenceModel:
    def __init__(self, problem):
        storm, step, self._options = problem.storm, problem.options.vertex_step_deg, problem.options
        self.network, self._circuit, self._rms = (
            Network(problem.grid, 100),
            Circuit(problem.grid, storm),
            storm.rms_v_per_km,
        )
        angles = np.radians(np.arange(0, 180 + step / 2, step))
        self._fields, self._mean = storm.peak_v_per_km * np.c_[np.cos(angles), np.sin(angles)], storm.mean
        if problem.case == "mean":
            self._fields, self._mean, self._rms = np.array([storm.mean]), None, None
        self._money = self.network.base_mva * math.sqrt(20 * max(problem.options.slack_penalty, 20))

    def cost(self, opened=(), stopped=(), setpoints_mw=None, fields=None):
        """In dollars, with the best setpoints unless they are given by id. Infinite if the plan is infeasible.

        With an rms the vertices will not do. The distributions on any other `fields` give a lower bound.
        """
        network, base, fields = self.network, self.network.base_mva, self._fields if fields is None else fields
        closed = network.closed_except(opened)
        if not self._can_close(closed):
            return math.inf
        program = self._program(len(fields))
        objective, setpoints = 0 * program.one, {}
        for index, unit in enumerate(network.generators):
            if unit.id not in stopped:
                limits_mw = [unit.pmin_mw, unit.pmax_mw] if setpoints_mw is None else [setpoints_mw[unit.id]] * 2
                setpoints[index] = setpoint = program.variable(*(mw / base for mw in limits_mw))
                objective = objective + self._generation(program, unit, setpoint)

        # The dual of the worst distribution: a plane, or with an rms a paraboloid, that lies above every vertex's cost.
        height, mean = program.variable(), self._mean
        tilt = [0 * program.one if mean is None else program.variable() for _ in range(2)]
        bend = 0 * program.one if self._rms is None else program.variable(0)
        unit_a = self._circuit.solve(closed).effective_a
        for field in fields:
            east, north = field - (mean or (0, 0))
            recourse = self._recourse(program, closed, setpoints, np.abs(unit_a @ field))
            square = field @ field - (self._rms or 0) ** 2
            program.positive.append(height + east * tilt[0] + north * tilt[1] + square * bend - recourse)
        return program.minimum(objective + height) * self._money

    def costs_in(self, fields, opened, stopped, setpoints_mw):
        """The whole cost of a plan in each field, were that certain."""
        network, closed, costs = self.network, self.network.closed_except(opened), []
        running = {index: unit for index, unit in enumerate(network.generators) if unit.id not in stopped}
        for gic_a in np.abs(fields @ self._circuit.solve(closed).effective_a.T):
            program = self._program(1)
            setpoints = {i: setpoints_mw[unit.id] / network.base_mva * program.one for i, unit in running.items()}
            generation = sum(self._generation(program, unit, setpoints[i]) for i, unit in running.items())
            costs.append(program.minimum(generation + self._recourse(program, closed, setpoints, gic_a)))
        return np.array(costs) * self._money

    def _program(self, stages):
        network = self.network
        return _Program(
            (stages + 1) * (5 * network.bus_count + 3 * len(network.section_branch) + 4 * len(network.generators))
        )

    def _can_close(self, closed):
        """Slacks balance any bus, so only the branches' own limits can conflict."""
        network = self.network
        program = _Program(network.bus_count + 3 * len(network.section_branch))
        w = self._voltages(program)
        for section in np.flatnonzero(closed[network.section_branch]):
            list(self._flows(program, section, w))
        return program.minimum(0 * program.one) < math.inf

    def _voltages(self, program):
        limits = zip(self.network.vmin, self.network.vmax, strict=True)
        return [program.variable(low**2, high**2) for low, high in limits]

    def _generation(self, program, unit, setpoint):
        cost, base = unit.cost, self.network.base_mva
        if cost.points is None:
            square = cost.c2 * base**2 * program.square(setpoint) if cost.c2 else 0
            return (square + cost.c1 * base * setpoint + cost.c0 * program.one) / self._money
        curve = program.variable()
        for left, right in pairwise(cost.points):
            line = left.cost * program.one + _slope(left, right) * (base * setpoint - left.p_mw * program.one)
            program.positive.append(curve - line / self._money)
        return curve

    def _recourse(self, program, closed, setpoints, gic_a):
        network, options, base = self.network, self._options, self.network.base_mva
        w = self._voltages(program)
        real = [network.pd[i] * program.one + network.gs[i] * w[i] for i in range(network.bus_count)]
        reactive = [network.qd[i] * program.one - network.bs[i] * w[i] for i in range(network.bus_count)]
        dollars = 0 * program.one
        for index, setpoint in setpoints.items():
            unit, at = network.generators[index], network.generator_bus[index]
            output, rise = program.variable(unit.pmin_mw / base, unit.pmax_mw / base), program.variable(0)
            reach = options.ramp_fraction * abs(unit.pmax_mw) / base
            program.between(-reach, output - setpoint, reach)
            program.positive.append(rise - output + setpoint)
            square = unit.cost.c2 * base**2 * program.square(rise) if unit.cost.c2 else 0
            dollars += options.ramp_cost_factor * (_ramp_slope(unit) * base * rise + square)
            real[at] -= output
            reactive[at] -= program.variable(unit.qmin_mvar / base, unit.qmax_mvar / base)
        for index, unit in enumerate(self._circuit.transformers):
            if closed[self._circuit.line_count + index]:
                at = network.bus_index[unit.high_bus]
                reactive[at] += program.variable(
                    self._circuit.mvar_per_a[index] * gic_a[index] * network.vmin[at] / base
                )
                limit_a = options.gic_limit_a if unit.gic_limit_a is None else unit.gic_limit_a
                if limit_a is not None:
                    dollars += options.gic_penalty_per_a * max(0, gic_a[index] - limit_a) * program.one
        for section in np.flatnonzero(closed[network.section_branch]):
            for at, p, q in self._flows(program, section, w):
                real[at] += p
                reactive[at] += q
        for imbalance in real + reactive:
            size = program.variable()
            program.positive += [size - imbalance, size + imbalance]
            dollars += options.slack_penalty * base * size
        return dollars / self._money

    def _flows(self, program, section, w):
        network, angle = self.network, math.radians(self._options.angle_limit_deg)
        start, end, tap = network.section_from[section], network.section_to[section], network.tap[section]
        impedance, half = complex(network.r[section], network.x[section]), network.b_from[section]
        g, b, size = (1 / impedance).real, (1 / impedance).imag, abs(impedance)
        # All of w_from, w_to and w_c are near 1, so the variables are their small differences, scaled by the impedance.
        w_from, w_to = w[start] / tap**2, w[end]
        drop, gap, sine = (program.variable() for _ in range(3))
        program.zero.append(w_from - w_to - size * drop)
        w_c, w_s = tap * (w_from + w_to - size**2 * gap) / 2, tap * size * sine
        most_sin = network.vmax[start] * network.vmax[end] * math.sin(angle)
        program.between(network.vmin[start] * network.vmin[end] * math.cos(angle), w_c, None)
        program.between(-most_sin, w_s, most_sin)
        program.positive += [math.tan(angle) * w_c - w_s, math.tan(angle) * w_c + w_s]
        if self._options.relaxation == "soc":
            # w_c² + w_s² ≤ w_f·w_t, factored.
            total = (w_from + w_to) / 2 + w_c / tap
            program.cone((gap / 2 + total) / 2, (gap / 2 - total) / 2, sine, drop / 2)
        else:
            program.positive.append(gap)
        for at, own, sign in ((start, w_from, 1), (end, w_to, -1)):
            own_less_cosine, own_sine = (size**2 * gap + sign * size * drop) / 2, sign * size * sine
            p, q = g * own_less_cosine - b * own_sine, -b * own_less_cosine - g * own_sine - half * own
            if network.rating[section] < math.inf:
                program.cone(network.rating[section] * program.one, p, q)
            yield at, p, q


def _slope(left, right):
    return (right.cost - left.cost) / (right.p_mw - left.p_mw)


def _ramp_slope(unit):
    if unit.cost.points is None:
        return max(unit.cost.c1, 0)
    first, *others = pairwise(unit.cost.points)
    return max(0, _slope(*first), *(_slope(left, right) for left, right in others if left.p_mw < unit.pmax_mw))
