"""What every algorithm works with."""

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeVar

from models.ambiguity import AmbiguitySet
from models.clock import Deadline
from models.relaxation.bounds import Bounds
from models.relaxation.formulation.instance import Instance
from models.relaxation.iteration_log import IterationLog
from models.relaxation.settings import Settings
from models.relaxation.subproblem.estimator import Estimator
from models.relaxation.subproblem.evaluator import Evaluation, Evaluator
from models.solvers.failures import Failures

_T = TypeVar("_T")


class InlineExecutor(Executor):
    """Runs each task at once. Tasks share prices, cuts and lazy limits, so only then is their effect repeatable."""

    def submit(self, task: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        outcome: Future[_T] = Future()
        try:
            outcome.set_result(task(*args, **kwargs))
        except Exception as error:
            outcome.set_exception(error)
        return outcome


@dataclass(frozen=True)
class Context:
    instance: Instance
    ambiguity: AmbiguitySet
    estimator: Estimator  # lower bounds on one plan's cost
    evaluator: Evaluator  # its cost
    bounds: Bounds
    log: IterationLog
    failures: Failures
    settings: Settings
    pool: Executor  # for single solves only: work that waits on the pool must not run in it
    threads: int

    def offer(self, evaluation: Evaluation) -> None:
        """Makes this plan the incumbent if it is cheaper, as it is."""
        if self.bounds.offer(evaluation):
            self.log.record(evaluation.worst_case.support)

    @property
    def limit(self) -> float:
        """The search's whole allowance, in seconds or in units of work."""
        return min(self.instance.options.time_limit_s, self.instance.options.work_limit or math.inf)

    def with_overrun(self, deadline: Deadline) -> Deadline:
        """For finishing a plan that is found already."""
        return deadline.shifted(self.settings.postsolve.overrun_s(self.limit))
