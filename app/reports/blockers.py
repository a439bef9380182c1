"""The case blockers in sentences and tables, from which its page, its Markdown and the terminal are all made."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.reports.assumptions import Origin, assumptions
from app.reports.endings import ending_sentence
from app.reports.summary import Summary
from app.reports.text import IDS_IN_A_SENTENCE, amperes, figure, joined, percent, plain, some
from models.schema.blockers import BlockerSet, RaisedTransformer
from models.schema.plurals import count
from models.schema.problem import Problem
from models.schema.result import Result

_MARKUP = re.compile(r"[\\`*\[\]<>|~&$]|(?<!\w)_|_(?!\w)")


@dataclass(frozen=True)
class Section:
    title: str
    sentences: Sequence[str] = ()
    header: Sequence[str] = ()  # A heading that ends in > is over figures.
    rows: Sequence[Sequence[str]] = ()


class Siting:
    """What is said of one set is said of the largest count's."""

    RAISED = "Transformers whose current the blockers raise"

    def __init__(self, problem: Problem, result: Result, origin: Origin) -> None:
        self._problem, self._result, self._origin = problem, result, origin
        self.summary, self.entries = Summary(problem, result), result.blockers or []
        self._is_of_the_worst = problem.options.blocker_objective == "worst"
        self._excess = "the worst transformer's excess GIC" if self._is_of_the_worst else "the excess GIC"
        self._substations = {each.id: each for each in problem.grid.substations}

    def headline(self) -> str:
        if not self.entries:
            return "No sites" if self.summary.is_final else "No sites yet"
        first, last = self.entries[0], self.entries[-1]
        if any(note.code == "no_current" for note in self._result.warnings):
            return "No current flows in this grid: check its data"
        if not first.transformers_over_limit:
            return "No transformer is over its limit, so no blocker is needed"
        if not last.substations:
            found = "would lower" if last.lower_bound_a == last.excess_a else "has been found that lowers"
            return f"No {'set of blockers ' + found if last.count else 'blocker was allowed to lower'} {self._excess}"
        lowers = f"{count(len(last.substations), 'blocker')} lower{'s' * (len(last.substations) == 1)}"
        return f"{lowers} {self._excess} from {amperes(first.excess_a)} to {amperes(last.excess_a)}"

    def standing(self) -> list[str]:
        """How the search ended, and what it has proven."""
        result = self._result
        state = {
            "queued": "The scenario is waiting for a worker.",
            "running": "The search is still running, and any sites here may change.",
            "failed": f"The solve failed. {result.error_detail or ''}".strip(),
        }.get(result.status) or ending_sentence(self._problem, result)
        if len(self.entries) < 2 or not self.entries[0].transformers_over_limit:
            return [state]
        rivals = "" if self._problem.options.blocker_candidates is None else " among the candidates"
        if not (gaps := {entry.count: gap for entry in self.entries if (gap := _gap(entry))}):
            return [f"Each count's set is proven to be the best{rivals}.", state]
        (unproven,) = some("count", list(map(str, gaps)))
        most = percent(max(gaps.values()))
        return [f"For {unproven}, a better set{rivals} is not ruled out. The gap is at most {most}.", state]

    def findings(self) -> Iterator[str]:
        if not self.entries or not (last := self.entries[-1]).substations:
            return
        sites = [self.site(each) for each in last.substations]
        yield f"Block the neutral at {joined(sites) if len(sites) <= 2 * IDS_IN_A_SENTENCE else 'each site below'}."
        yield self.summary.protection()
        if not self._is_of_the_worst and last.max_gic_a >= self.entries[0].max_gic_a + 1:
            yield "They raise the largest current. To lower the worst transformer's, set blocker_objective to worst."
        yield f"The storm puts up to {figure(last.neutral_v)} V of DC across a blocker."
        if last.raised:
            over = [unit for unit in last.raised if unit.over_limit]
            most, rises = (over or last.raised)[0], f"The current rises in {count(len(last.raised), 'transformer')}"
            rises += f". Of those over their limit it rises most in {most.id}" if over else f", most in {most.id}"
            yield f"{rises}: from {amperes(most.effective_gic_before_a)} to {amperes(most.effective_gic_a)}."

    def site(self, substation_id: str) -> str:
        name = self._substations[substation_id].name
        return substation_id if name in (None, "", substation_id) else f"{substation_id} ({name})"

    def counts(self) -> Section:
        header = ["Count>", "Substations", "Excess A>", "Lower bound A>", "Gap>", "Most GIC A>", "Over the limit>"]
        rows = [
            [
                *(str(entry.count), ", ".join(entry.substations) or "none", figure(entry.excess_a, 1)),
                figure(math.floor(10 * entry.lower_bound_a) / 10 if _gap(entry) else entry.excess_a, 1),
                percent(gap) if (gap := _gap(entry)) else "proven",
                *(figure(entry.max_gic_a), str(entry.transformers_over_limit)),
                figure(entry.neutral_v) if entry.substations else "",
            ]
            for entry in self.entries
        ]
        return Section("The best set for each count", header=[*header, "Blocker V>"], rows=rows)

    def sites(self) -> Section:
        last, at = self.entries[-1], {bus.id: bus.substation for bus in self._problem.grid.buses}
        branches, rows = self.summary.names.branches, []
        for site, neutral_v in zip(last.substations, last.neutral_v_by_substation, strict=True):
            own = [unit for unit in self._result.transformers or [] if at[branches[unit.id].buses[0]] == site]
            before_a = max((unit.effective_gic_before_a for unit in own), default=None)
            after_a = max((unit.effective_gic_a for unit in own), default=None)
            since = 1 + max(entry.count for entry in self.entries if site not in entry.substations)
            rows.append([self.site(site), str(since), figure(before_a), figure(after_a), figure(neutral_v)])
        header = ["Substation", "In every set from count>", "Its most GIC before, A>", "After, A>", "Blocker V>"]
        return Section("The sites", header=header, rows=sorted(rows, key=lambda row: int(row[1])))

    def raised(self, entry: BlockerSet) -> Section:
        """Those over their limit come first."""
        names = self.summary.names
        rows = [
            [
                *(unit.id, names.substation_of_branch(unit.id), self.site(unit.raised_by)),
                *(figure(unit.effective_gic_before_a, 1), figure(unit.effective_gic_a, 1), self._against_limit(unit)),
            ]
            for unit in sorted(entry.raised, key=lambda unit: not unit.over_limit)
        ]
        header = ["Transformer", "At", "Raised most by", "Before, A>", "After, A>", "Its limit"]
        return Section(self.RAISED, header=header, rows=rows)

    def assumed(self) -> Iterator[str]:
        problem = self._problem
        yield from assumptions(problem, self._origin)
        limit_a = problem.options.gic_limit_a
        limit = f"NERC's threshold of {problem.screening_threshold_a:g} A" if limit_a is None else f"{limit_a:g} A"
        yield f"A transformer's limit is its own if the grid gives one, and else {limit} per phase."
        total = "largest" if self._is_of_the_worst else "sum"
        yield f"The excess is the {total} of the amperes over the limit, each transformer in its own worst direction."
        yield "A blocker keeps DC out of all of a substation's neutrals, and nothing is switched."

    def sections(self) -> Iterator[Section]:
        """Those that have something to say."""
        summary = self.summary
        tables = [self.counts(), self.sites(), self.raised(self.entries[-1])] if self.entries else []
        sections = [
            Section("Warnings", [note.detail for note in summary.warnings()]),
            *tables,
            Section("Assumed", list(filter(None, [*self.assumed(), self._origin.made()]))),
            Section("Notes on the input", [note.detail for note in summary.input_notes()]),
        ]
        return (section for section in sections if section.sentences or section.rows)

    def _against_limit(self, unit: RaisedTransformer) -> str:
        side = "within" if not unit.over_limit else "over" if unit.id in self.summary.over_before else "newly over"
        return f"{side} {self.summary.limit_a[unit.id]:.4g} A"


def render_markdown(result_id: str | None, problem: Problem, result: Result, origin: Origin) -> str:
    """In place of a runbook, as there are no steps to read out. Users' text stays text."""
    siting = Siting(problem, result, origin)
    lines = [f"# Neutral blockers: {_escaped(siting.summary.title)}", "", f"**{siting.headline()}.**", ""]
    lines += [f"- {_escaped(sentence)}" for sentence in [*siting.findings(), *siting.standing()]]
    for section in siting.sections():
        lines += ["", f"## {section.title}", "", *(f"- {_escaped(sentence)}" for sentence in section.sentences)]
        if section.rows:
            rule = ["---:" if title.endswith(">") else "---" for title in section.header]
            table = [[title.removesuffix(">") for title in section.header], rule, *section.rows]
            lines += [f"| {' | '.join(map(_escaped, row))} |" for row in table]
    return "\n".join([*lines, *(["", f"Result {result_id}."] if result_id else []), ""])


def _gap(entry: BlockerSet) -> float:
    return 1 - entry.lower_bound_a / entry.excess_a if entry.excess_a else 0


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", plain(text))
