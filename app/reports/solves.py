"""A stored solve, as the pages that show several take it."""

from dataclasses import dataclass
from functools import cached_property

from app.reports.assumptions import Origin, assumptions
from app.reports.blockers import Siting
from app.reports.summary import Summary
from models.schema.problem import Problem
from models.schema.result import Result


@dataclass(frozen=True)
class Solve:
    id: str
    problem: Problem
    result: Result
    origin: Origin

    @cached_property
    def summary(self) -> Summary:
        return Summary(self.problem, self.result)

    @cached_property
    def siting(self) -> Siting | None:
        """In the case blockers, which has sites in place of a plan."""
        return Siting(self.problem, self.result, self.origin) if self.problem.case == "blockers" else None

    def headline(self) -> str:
        return (self.siting or self.summary).headline()

    def reasons(self) -> list[str]:
        return [*self.siting.findings(), *self.siting.standing()] if self.siting else self.summary.reasons()

    def risks(self) -> list[str]:
        return [] if self.siting else [*self.summary.what_more(), *self.summary.risks()]

    def assumed(self) -> str:
        return " ".join([self.origin.made(), *assumptions(self.problem, self.origin)]).strip()
