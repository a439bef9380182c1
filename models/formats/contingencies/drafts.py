"""Contingencies while their file is read, and what becomes of those that are not wholly understood."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from models.formats.contingencies.equipment import Equipment, Kind, Match
from models.formats.records import Source
from models.schema.base import Note
from models.schema.contingency import NamedContingency
from models.schema.faults import shown, some_ids
from models.schema.grid import Grid
from models.schema.limits import MAX_CONTINGENCIES, MAX_CONTINGENCY_OUTAGES, MAX_ID_LENGTH
from models.schema.plurals import count

_IN_PART = " (in part)"
_LONGEST_NAME = MAX_ID_LENGTH - 20  # to leave room for that, and for the number of a repeat
_FEW_UNKNOWN = 5  # So few may be slips, however short the list.
# What each note counts, and what it says. docs/formats.md lists the same codes.
_NOTES = {
    "contingency_left_out": ("contingency", "left out, as no outage of this grid's equipment remains"),
    "contingency_in_part": (
        "contingency",
        f'only the outages that were understood are kept, under a name that ends in "{_IN_PART.strip()}". The whole '
        "is not checked",
    ),
    "not_an_outage": ("contingency", "an action is no plain outage of a branch, a generator or a switched shunt"),
    "unknown_element": ("contingency", "an action names nothing in the grid"),
    "contingency_skipped": ("contingency", "left out, as the file marks it to be skipped"),
    "unread_statement": ("statement", "not read, so any contingency that it would add or change is not checked"),
    "assumed_element": ("contingency", "the grid's circuits or ids leave a choice, which is made by the grid's order"),
    "whole_grid": ("statement", "subsystems are not read, so the whole grid is used"),
    "repeated_contingency": ("contingency", "a name that repeats an earlier one gets a number added"),
    "no_last_end": ("file", "the last END is missing, so check that the list is not cut short"),
}


@dataclass(slots=True)
class Draft:
    name: str
    elements: dict[tuple[Kind, str], None] = field(default_factory=dict)
    is_whole: bool = True
    is_skipped: bool = False


class Drafts:
    def __init__(self, source: Source, grid: Grid) -> None:
        self.equipment = Equipment(grid)
        self.most_unknown_share = 0.5  # of its outages, past which the list is taken to be another grid's
        self._source = source
        self._drafts: dict[str, Draft] = {}
        self._uses: Counter[str] = Counter()
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)
        self._first: dict[str, str] = {}  # by a note's code, where it was first called for
        self._known = self._unknown = self._outages = 0

    def admit(self, count: int) -> None:
        if count > MAX_CONTINGENCIES:
            raise self._source.error(None, f"a list may have {MAX_CONTINGENCIES:,} contingencies at most. Split it")

    def begin(self, name: str, line: int) -> Draft:
        """A new one, even if the name is taken."""
        unique = name
        while unique in self._drafts:
            self._uses[name] += 1
            unique = f"{name}#{self._uses[name] + 1}"
        if not 0 < len(name) <= _LONGEST_NAME:
            raise self._source.error(line, f"a contingency needs a name of 1 to {_LONGEST_NAME} characters")
        self.admit(len(self._drafts) + 1)
        if unique != name:
            self.note("repeated_contingency", unique)
        return self._drafts.setdefault(unique, Draft(unique))

    def named(self, name: str, line: int) -> Draft:
        """For a format in which all the rows with one name are one contingency."""
        return self._drafts.get(name) or self.begin(name, line)

    def add(self, draft: Draft, match: Match | None, line: int, action: str) -> None:
        """One of its actions, which has no match if it is no outage."""
        if match is None or not match.elements:
            draft.is_whole = False
            self._unknown += match is not None
            self.note("not_an_outage" if match is None else "unknown_element", draft.name, line, action)
            return
        self._known += 1
        self._outages += len(match.elements)
        if self._outages > MAX_CONTINGENCY_OUTAGES:
            raise self._source.error(line, f"a list may have {MAX_CONTINGENCY_OUTAGES:,} outages in all. Split it")
        draft.elements.update(dict.fromkeys(match.elements))
        if match.is_assumed:
            self.note("assumed_element", draft.name, line, action)

    def add_each(self, kind: Kind, line: int) -> None:
        """Each alone. They fit any grid, so they are no sign that the list is this one's."""
        for element_id in self.equipment.ids[kind]:
            name = f"generator {element_id}" if kind == "generators" else element_id
            self.begin(name, line).elements[kind, element_id] = None

    def note(self, code: str, name: str, line: int | None = None, action: str = "") -> None:
        self._noted[code][name] = None
        if line is not None and code not in self._first:
            self._first[code] = f" The first is on line {line}{action and ': ' + shown(action)}."

    def finish(self) -> tuple[list[NamedContingency], list[Note]]:
        total = self._known + self._unknown
        if self._unknown > max(self.most_unknown_share * total, _FEW_UNKNOWN if self._known else 0):
            raise self._source.error(
                None,
                f"this seems to be another grid's list: {self._unknown:,} of its {total:,} "
                "outages name nothing in this grid, which is searched by bus numbers, or by a MATPOWER case's rows."
                + self._first["unknown_element"],
            )
        contingencies = [each for draft in self._drafts.values() if (each := self._finished(draft))]
        notes = [self._note(code) for code in _NOTES if code in self._noted]
        if not contingencies:
            causes = "".join(f" {note.detail}" for note in notes)
            raise self._source.error(None, f"it has no outage of a branch, a generator or a switched shunt.{causes}")
        return contingencies, notes

    def _finished(self, draft: Draft) -> NamedContingency | None:
        name = draft.name
        if draft.is_skipped or not draft.elements:
            self.note("contingency_skipped" if draft.is_skipped else "contingency_left_out", name)
            return None
        if not draft.is_whole:
            self.note("contingency_in_part", name)
            if (name := name + _IN_PART) in self._drafts:
                raise self._source.error(None, f"the name {shown(name)} is needed for a part of another. Change it")
        ids: dict[str, list[str]] = {"branches": [], "generators": [], "shunts": []}
        for kind, element_id in draft.elements:
            ids[kind].append(element_id)
        return NamedContingency(id=name, **ids)

    def _note(self, code: str) -> Note:
        (noun, text), ids = _NOTES[code], list(self._noted[code])
        detail = f"{count(len(ids), noun)} of the list ({some_ids(ids)}): {text}.{self._first.get(code, '')}"
        return Note(code=code, ids=ids, detail=detail)
