"""The numbered instructions of a runbook: the steps, the last orders and the restoration.

Step 2 of the result is instructions 2.1, 2.2 and so on, and step 2 of the restoration is R2.1, R2.2.
"""

from collections.abc import Iterator, Sequence
from itertools import count as counter

from app.reports import redispatch
from app.reports.states import IN_A_FIELD, Cover, States
from app.reports.summary import Summary
from app.reports.text import amperes, capitalised, joined
from models.procedures.steps import stand_down
from models.schema.orders import ordered_generators
from models.schema.problem import Problem
from models.schema.result import Result, SwitchingStep
from models.schema.security import CalmState, Redispatch, RestoringStep

UNCHECKED_STEPS = (
    "No sequence of these steps is known to keep the rules. This one only keeps GIC lowest, "
    "and no power flow confirms the states on the way."
)
_HOLD = "Keep the dispatch and the voltage schedules until further orders. Leave automatic generation control on."
_Step = SwitchingStep | RestoringStep


def gic_change(before_a: float, after_a: float) -> str:
    return "stay at" if amperes(after_a) == amperes(before_a) else "rise to" if after_a > before_a else "fall to"


class Instructions:
    """Its parts are lists of lines, in the runbook's order. A procedure's level is restored only to the one below."""

    def __init__(self, problem: Problem, result: Result, summary: Summary, *, is_level: bool = False) -> None:
        result = result.model_copy(update={"way_back": stand_down(result)}) if is_level else result
        assert result.plan is not None
        self._follows_a_plan = bool(problem.done.history) and not is_level
        self._problem, self._result, self._summary, self._names = problem, result, summary, summary.names
        self._steps, self._restoring = result.switching or [], result.way_back.steps if result.way_back else []
        self._units, self._states = result.plan.generators, States(problem, result.today, summary.names)
        self._undone_in: dict[int, str] = {}  # a step, and the number of the instruction that undoes it
        self.is_checked = result.final_redispatch is not None
        # The restoration is numbered first, since the steps refer to it.
        self._cover = Cover(summary.names, result.final_state)
        self.restoration = list(self._restoration())
        self._cover = Cover(summary.names)
        self.start = list(self._start())
        in_a_field = [IN_A_FIELD] * bool(self.is_checked and (self._steps or result.final_redispatch))
        self.steps = [*in_a_field, *self._all_steps(), *self._last_orders()]

    def _start(self) -> Iterator[str]:
        if (base := self._result.today) is None:
            return
        yield f"- Expect {self._states.expected(base)}."
        yield "- Plan again if the load is higher, other equipment is out, or the dispatch is far from the one assumed."
        yield "- The readings to expect and to abort at are for the load assumed, with no field."
        if self.is_checked and (self._steps or self._result.final_redispatch):
            yield "- Besides each step's own limits, abort if the step, and not the storm, causes a new violation."
        states = [*(step.after for step in self._steps), self._result.final_state]
        if any(self._states.is_near_a_voltage_limit(state) for state in states if state):
            yield "- A voltage will be at its limit. For a margin, plan again with min_voltage_pu or max_voltage_pu."
        if changes := self._cover.changes(base):
            yield "- Even the base case balances only if you do this:"
            yield from _indented(changes)

    def _all_steps(self) -> Iterator[str]:
        if not self._steps:
            return
        if not self.is_checked:
            yield UNCHECKED_STEPS
            yield 'A branch may be overloaded in them. For steps that are checked, ask for the case "secure".'
        elif self._problem.options.outages == "n-1":
            yield "Contingencies were checked only with the whole plan in place, so do not linger."
            yield "If you cannot go on, restore the grid, or plan again from the steps that are done."
        earlier, earlier_a = None, self._summary.peak_before_a
        for step in self._steps:
            back, numbers = self._undone_in.get(step.step, "R1.1"), _numbers(str(step.step))
            retreat = f"go to {earlier}.1" if earlier else "take the orders back"
            yield ""
            yield from self._prepare(step, numbers, retreat)
            yield from self._switch(step, numbers, f"go to {back}")
            yield from _indented(self._gic(step, earlier_a))
            earlier, earlier_a = back.partition(".")[0], step.max_gic_after_a

    def _gic(self, step: SwitchingStep, earlier_a: float) -> Iterator[str]:
        if (verb := gic_change(earlier_a, step.max_gic_after_a)) != "stay at":
            yield f"The largest GIC at the storm's peak would now {verb} {amperes(step.max_gic_after_a)}."
        if verb == "rise to" and gic_change(step.max_gic_after_a, self._steps[-1].max_gic_after_a) == "fall to":
            yield "Do not pause here: later steps bring it down."
        elif step is not self._steps[-1] and self._summary.costs.is_worse_than_nothing(step):
            yield "Do not pause here: so far, the storm would do more harm than with no plan."

    def _prepare(self, step: _Step, numbers: Iterator[str], on_abort: str = "") -> Iterator[str]:
        if step.redispatch is None and step.action == "stop" and any(unit.on for unit in self._units):
            yield f"{next(numbers)} Run {self._names.generator(step.id)} down, as the others take up its output."
        yield from self._order(redispatch.orders_before(step), step.before, numbers, on_abort)

    def _order(
        self, moves: Sequence[Redispatch], state: CalmState | None, numbers: Iterator[str], on_abort: str = ""
    ) -> Iterator[str]:
        if len(orders := redispatch.by_plant(moves, self._names)) > 1:
            yield f"{next(numbers)} Give orders together to {redispatch.totals(moves)}:"
            yield from _indented(orders)
        elif orders:
            yield f"{next(numbers)} {orders[0]}"
        yield from (covering := list(self._covering(state, numbers, "With that" if orders else "First")))
        if state is not None and (orders or covering):
            yield self._check(state, on_abort)

    def _switch(self, step: _Step, numbers: Iterator[str], on_abort: str = "") -> Iterator[str]:
        how = ", at no output" if step.action == "start" else ""
        for own in step.redispatch or []:
            if how and own.id == step.id and own.to_voltage_pu is not None:
                how += f" and a voltage schedule of {own.to_voltage_pu:.3f} pu"
        number = next(numbers)
        if isinstance(step, RestoringStep):
            self._undone_in[len(self._steps) + 1 - step.step] = number
        yield f"{number} {capitalised(self._names.order(step))}, {self._names.place(step)}{how}."
        if step.after is not None:
            yield from self._covering(step.after, numbers, "As you switch")
            yield self._check(step.after, on_abort)

    def _check(self, state: CalmState, on_abort: str = "") -> str:
        """In full even if nothing changes, since an abort enters the restoration in its middle."""
        then = on_abort and f": {on_abort}"
        return f"    Expect {self._states.expected(state)}. Abort {self._states.abort_at(state)}{then}."

    def _covering(self, state: CalmState | None, numbers: Iterator[str], when: str) -> Iterator[str]:
        if changes := self._cover.changes(state):
            yield f"{next(numbers)} {when}:"
            yield from _indented(changes)

    def _last_orders(self) -> Iterator[str]:
        result, numbers = self._result, _numbers(str(len(self._steps) + 1))
        if result.final_redispatch is not None:
            retreat = "go to R1.1" if self._steps else "take the orders back"
            lines = list(self._order(result.final_redispatch, result.final_state, numbers, retreat))
            lines.append(f"{next(numbers)} {_HOLD}")
        elif not ordered_generators(result):
            return
        else:
            is_solved = all(unit.dispatch_mw is not None for unit in self._units if unit.on)
            order = (
                "Go to the plan's dispatch"
                if is_solved
                else "Balance the load within these ranges. With no AC solution, their middles need not meet the load"
            )
            table = redispatch.dispatch_table(self._problem, result, self._names)
            lines = [f"{next(numbers)} {order}:", *_indented(table)]
        yield from [""] * bool(self._steps) + lines

    def _restoration(self) -> Iterator[str]:
        if (back := self._result.way_back) is None:
            if self._summary.actions:
                yield "No power flow confirms a restoration. Undo the steps in reverse, and check each state first."
            return
        own, final = len(self._steps), back.final_redispatch
        if not (self._restoring or final):
            return
        if unchecked := [f"R{step.step}" for step in self._restoring if step.after is None]:
            yield f"No power flow confirms {joined(unchecked)}: check each state before you switch."
        else:
            yield "Each R step keeps the limits with no field. If one passes its abort limits, undo it and plan again."
        if self._follows_a_plan:
            stop = f"stop after step R{own}, and then " * bool(own)
            yield f"It also undoes earlier plans. In an abort, leave those: {stop}take back only this plan's orders."
        for step in self._restoring:
            numbers = _numbers(f"R{step.step}")
            yield ""
            yield from self._prepare(step, numbers)
            yield from self._switch(step, numbers)
        numbers = _numbers(f"R{len(self._restoring) + 1}")
        if final is None:
            yield from ["", f"{next(numbers)} Return the generators to their normal dispatch."]
        elif final:
            restored = None if self._follows_a_plan else self._result.today
            yield from ["", *self._order(final, restored, numbers)]
            if self._follows_a_plan:
                yield "    This result has no readings for that state. Compare it with the first plan's base case."


def _indented(lines: Iterator[str] | Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _numbers(step: str) -> Iterator[str]:
    return (f"{step}.{number}" for number in counter(1))
