"""Nonlinear programs on Ipopt, through CasADi. A solution is a local optimum."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from models.arrays import Floats, Indices
from models.clock import Deadline, count_work
from models.solvers.failures import SolverError

_FEASIBLE = 1e-7
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "honor_original_bounds": "yes"}
# An "acceptable" point must still satisfy the constraints.
_IPOPT |= {"constr_viol_tol": _FEASIBLE, "acceptable_constr_viol_tol": 10 * _FEASIBLE, "acceptable_tol": 1e-5}
_IPOPT |= {"bound_relax_factor": 1e-10, "acceptable_iter": 5}
# These halve an iteration's time on a power network, and give up some of the factorisation's safeguards.
_QUICK = {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0, "fast_step_computation": "yes"}
_QUICK |= {"mumps_mem_percent": 100}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_DERIVATIVES = {"jac_g": "jac_g", "hess_lag": "hess_l"}
_INTERRUPTIBLE_VARIABLES = 3000
_WORK_PER_SOLVE, _WORK_PER_VARIABLE = 1e-2, 2.5e-6
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-5, **{f"warm_start_{name}": 1e-5 for name in _PUSHES}}
_ATTEMPTS: dict[str, dict[str, Any]] = {
    "warm": {**_QUICK, **_WARM, "mu_strategy": "adaptive", "max_iter": 40},
    "quick": {**_QUICK, "mu_strategy": "adaptive", "max_iter": 120},
    "careful": {},
    "adaptive": {"mu_strategy": "adaptive"},
}


@dataclass(frozen=True)
class Vector:
    """Variables, and where they are among all of them."""

    symbols: Any
    places: slice


@dataclass(frozen=True)
class LocalOptimum:
    x: Floats
    bound_duals: Floats
    duals: Floats

    def __getitem__(self, variables: Vector) -> Floats:
        return self.x[variables.places]


class _Stack:
    def __init__(self) -> None:
        self.symbols: list[Any] = []
        self.lower, self.upper = np.zeros(0), np.zeros(0)

    def add(self, symbols: Any, lower: Floats | float, upper: Floats | float) -> Vector:
        first, count = len(self.lower), symbols.numel()
        self.symbols.append(casadi.vec(symbols))
        self.lower = np.r_[self.lower, np.broadcast_to(lower, count)]
        self.upper = np.r_[self.upper, np.broadcast_to(upper, count)]
        return Vector(symbols, slice(first, first + count))

    def stacked(self) -> Any:
        return casadi.densify(casadi.vertcat(casadi.MX(0, 1), *self.symbols))


class NonlinearProgram:
    """Build it whole, then solve it for any values of `parameter`. MUMPS allows one solve at a time in a process."""

    def __init__(self, parameter_count: int = 0) -> None:
        self.parameter = casadi.MX.sym("parameter", parameter_count)
        self.objective: Any = casadi.MX(0)
        self._variables, self._constraints, self._start = _Stack(), _Stack(), np.zeros(0)
        self._solvers: dict[str, Any] = {}
        self._interrupt = _Interrupt()

    def variables(self, lower: Floats, upper: Floats | float, start: Floats | float = 0.0) -> Vector:
        self._start = np.r_[self._start, np.clip(start, lower, upper)]
        return self._variables.add(casadi.MX.sym("x", len(lower)), lower, upper)

    def constrain(self, expression: Any, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> None:
        self._constraints.add(expression, lower, upper)

    def signed_parts(self, expression: Any, start: Floats | float = 0.0) -> tuple[Vector, Vector]:
        """Variables for an expression's positive and negative parts, which a cost must press down."""
        zero = np.zeros(expression.numel())
        positive, negative = self.variables(zero, np.inf, start), self.variables(zero, np.inf, -start)
        self.constrain(expression - positive.symbols + negative.symbols, 0, 0)
        return positive, negative

    def distance(self, expression: Any) -> Any:
        """The sum of absolute values, for a cost."""
        positive, negative = self.signed_parts(expression)
        return casadi.sum1(positive.symbols + negative.symbols)

    def solve(self, deadline: Deadline, values: Floats | None = None, near: LocalOptimum | None = None) -> LocalOptimum:
        """`near` is a solution for nearby values of the parameter. Raises SolverError and OutOfTimeError."""
        variables, rows, statuses = self._variables, self._constraints, []
        bounds = {"lbx": variables.lower, "ubx": variables.upper, "lbg": rows.lower, "ubg": rows.upper}
        self._interrupt.deadline = deadline
        for attempt in list(_ATTEMPTS)[near is None :]:
            deadline.check()
            start = {"x0": self._start}
            if near is not None and attempt == "warm":
                start = {"x0": near.x, "lam_x0": near.bound_duals, "lam_g0": near.duals}
            solver = self._solver(attempt)
            found = solver(p=np.zeros(0) if values is None else values, **start, **bounds)
            count_work(_WORK_PER_SOLVE + _WORK_PER_VARIABLE * len(self._start) * solver.stats().get("iter_count", 0))
            if solver.stats()["success"]:
                return LocalOptimum(*(found[name].full().ravel() for name in ("x", "lam_x", "lam_g")))
            statuses.append(solver.stats()["return_status"])
        deadline.check()
        raise SolverError(f"Ipopt found no AC power flow ({', '.join(dict.fromkeys(statuses))})")

    def _solver(self, attempt: str) -> Any:
        if attempt not in self._solvers:
            x, rows = self._variables.stacked(), self._constraints.stacked()
            program = {"x": x, "g": rows, "p": self.parameter, "f": casadi.densify(self.objective)}
            options: dict[str, Any] = {**_QUIET, "ipopt": _IPOPT | _ATTEMPTS[attempt]}
            if x.numel() > _INTERRUPTIBLE_VARIABLES:
                # The callback takes the interpreter lock, which a quick solve is better off without.
                options["iteration_callback"] = self._interrupt
            if self._solvers:
                first = next(iter(self._solvers.values()))
                options |= {name: first.get_function(f"nlp_{own}") for name, own in _DERIVATIVES.items()}
            self._solvers[attempt] = casadi.nlpsol("ac", "ipopt", program, options)
        return self._solvers[attempt]


class _Interrupt(casadi.Callback):
    """Called at each of Ipopt's iterations, and stops it at the deadline."""

    deadline: Deadline

    def __init__(self) -> None:
        super().__init__()
        self.construct("interrupt", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.deadline.passed)]


def constant(matrix: Any) -> Any:
    """A SciPy or NumPy matrix as CasADi's, without its zeros."""
    return casadi.DM(sparse.csc_matrix(matrix))


def summing(targets: Indices, count: int) -> Any:
    """The matrix that adds each entry of a vector into its target. Its transpose picks entries out."""
    entries = np.arange(len(targets))
    return constant(sparse.coo_array((np.ones(len(targets)), (targets, entries)), shape=(count, len(targets))))
