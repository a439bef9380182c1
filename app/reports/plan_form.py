"""The form that asks for a plan: what was typed, the request that it stands for, and where each fault belongs."""

import re
import secrets
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any, Self
from urllib.parse import quote, urlencode

from app.parameters import ids, without_blanks
from app.reports import page_fields, uploads
from app.reports import plan_fields as layout
from app.reports.assumptions import storm_label
from app.reports.contingency_lists import IN_A_PLAN, offering
from app.reports.curl import Curl
from app.reports.fields import Field, Form, typed_for, value_at
from app.reports.names import Names
from app.reports.templating import render
from app.store.records import GridSummary, StoredScenario
from models.formats.readings import read_monitors, read_operating_point
from models.requests.assessment import AS_IN_A_SCENARIO
from models.schema.contingency import ContingencyList, ContingencyListSummary
from models.schema.done import KINDS
from models.schema.faults import Fault, InvalidInputError, fault_at, refused, shown, suggestion
from models.schema.grid import Grid
from models.schema.pointers import dead_end, with_value
from models.schema.record import RecordSummary
from models.schema.result import SwitchingStep
from models.schema.scenario import Scenario
from models.schema.storm import Storm
from models.schema.storm_names import THERMAL_THRESHOLD_A
from models.schema.validation import parse
from models.storms.resolve import storm_described

_AT_FIRST = {"case": "secure", "storm": "level", "level.level": "severe", "nerc.tpl007": "benchmark"}
_NOT_OF_THE_GRID = {"name", "grid_id", "storm", "case", "options", "plan", "available", "contingencies"}
_CARRIED_BY_AFTER = {"out_of_service", "blocked_substations", "operating_point", "done", "plan"}
_KIND = Field("storm", "/storm", "text", "Storm")
FIELDS = [_KIND, Field("from", "", "text", "An earlier result"), *layout.ALL]


class PlanForm(Form):
    was_stored = False  # files came with it, and were stored in place of a solve

    @classmethod
    def of(cls, typed: Mapping[str, str]) -> Self:
        return cls(_AT_FIRST | {"token": secrets.token_hex(16)} | dict(typed))

    @classmethod
    def holding(cls, request: dict[str, Any]) -> Self:
        """Its `request` is this one, whatever its fields. That is plain data, with no defaults or inline grid."""
        form = cls.of(typed_for(layout.ALWAYS + layout.OF_A_CASE.get(request.get("case", ""), []), request))
        form._offer(storm := request["storm"])
        for kind in reversed(layout.STORMS):  # The last of them holds any storm.
            form.typed["storm"] = kind
            if form.read(form._of_the_storm()).get("storm") == storm:
                break
        if kind != "earlier":
            del form.typed[layout.EARLIER_STORM.name]
        if rest := _lacking(form.request(), request):
            form.typed[layout.REST.name] = layout.REST.text(rest)
        return form

    @classmethod
    def again(cls, earlier: StoredScenario, done: dict[str, Any], placed: Sequence[str] = ()) -> Self:
        """Filled in as an earlier request was, with what `marked_done` gives, or with these blockers in place."""
        request = earlier.as_sent()
        if done:  # Its grid's state comes through `after`, and its monitors were read before its steps.
            request = {name: part for name, part in request.items() if name not in _CARRIED_BY_AFTER} | done
            if "measured" in request["storm"]:
                request["storm"] = earlier.storm.model_dump(mode="json", exclude_none=True)
        if "after" in request:
            request["load_scale"] = earlier.load_scale
        if placed:
            options = {name: value for name, value in request.get("options", {}).items() if "blocker" not in name}
            blocked = [*earlier.blocked_substations, *placed]
            request |= {"case": "secure", "blocked_substations": blocked, "options": options}
        form = cls.holding(request)
        # A storm that was stored only in V/km keeps its figures, and the other kinds begin from where they came from.
        if described := storm_described(request["storm"].get("description", "")):
            form._offer(described)
            whole = layout.EARLIER_STORM
            form.typed |= {"storm": "earlier", whole.name: whole.text(request["storm"]), "storm.description": ""}
            if earlier.storm.screening_threshold_a in THERMAL_THRESHOLD_A.values():
                form.typed[layout.THRESHOLD.name] = ""
        form.typed["from"] = earlier.id
        return form

    @property
    def inline_grid_of(self) -> str:
        """The earlier scenario whose own grid it is for. Empty if it names a stored one."""
        return "" if self.text("grid_id") else self.text("from")

    @property
    def is_procedure(self) -> bool:
        return bool(self._levels() or self.text(layout.LOADS.name))

    def scenario(self) -> dict[str, Any]:
        """Without an inline grid, and without a procedure's levels and loads."""
        rest = self._rest() or {}
        scenario = self.read(self._sent(), {"plan": {}} | rest if self.text("case") == "evaluate" else rest)
        if switched := [unit for _, unit in self._switched_generators()]:
            ordered = value_at(scenario, layout.GENERATORS.pointer) or []
            if isinstance(ordered, list):  # If not, it is refused.
                scenario = with_value(scenario, layout.GENERATORS.pointer, switched + ordered)
        return scenario

    def request(self) -> dict[str, Any]:
        """A scenario or a procedure, without an inline grid."""
        if not self.is_procedure:
            return self.scenario()
        base = {name: part for name, part in self.scenario().items() if name != "storm"}
        return self.read([layout.LOADS], {"base": base, "levels": list(map(self._level, self._levels()))})

    def take_readings(self, files: Mapping[str, list[tuple[str, bytes]]]) -> None:
        """Fills fields from the files that were chosen. Raises InvalidInputError."""
        for file in files.get(uploads.READINGS, []):
            self.typed |= typed_for(layout.READINGS, {"operating_point": read_operating_point(*file)})
        for file in files.get(uploads.MONITORS, []):
            self.typed |= {"storm": "monitors", layout.MEASURED.name: layout.MEASURED.text(read_monitors(*file))}

    def check(self, other_names: Collection[str]) -> None:
        """Refuses what would not reach the request, and so would not be judged with it."""
        known = {*(each.name for each in FIELDS), "token", *other_names}
        faults = [
            fault_at((), f"{shown(name)} is not a field of this form. {suggestion(name, known)}")
            for name in self.typed.keys() - known
        ]
        if self._rest() is None:
            faults.append(fault_at(["rest"], 'It must be an object that fits a request, such as {"options": {}}.'))
        if faults:
            raise InvalidInputError(faults)

    def page_of_the_grid(self, page: str) -> str:
        """The address of its TPL-007 study or its replay, with all that the form says of the grid as it stands."""
        scenario = self.scenario()
        if self.inline_grid_of:
            raise refused("This page needs a stored grid. Choose or upload one.", "grid_id")
        if lost := sorted(scenario.keys() - (AS_IN_A_SCENARIO - {"operating_point"}) - _NOT_OF_THE_GRID):
            detail = "A grid's own page cannot take this. Solve first, and open the page from the report."
            raise InvalidInputError(fault_at([name], detail) for name in lost)
        if page == "tpl007":
            fields = [*page_fields.GRID_IN_TPL007, *page_fields.PLACE]
            shared = [*layout.ALWAYS, *layout.EARTH, *layout.PLACE, layout.BY_LATITUDE]
        else:
            fields = [*page_fields.REPLAY, *page_fields.GRID_IN_A_REPLAY]
            shared = [*layout.ALWAYS, *(self._of_the_storm() if self.text("storm") == "record" else [])]
        typed = {re.sub("^/(options|storm)", "", each.pointer): self.text(each.name) for each in shared}
        query = {each.name: text for each in fields if (text := typed.get(each.pointer.removeprefix("/storm")))}
        return f"grids/{quote(self.text('grid_id'), safe='')}/{page}?{urlencode(query)}"

    def command(self, curl: Curl) -> str:
        path, grid_place = ("/procedures", ".base.grid") if self.is_procedure else ("/scenarios", ".grid")
        if self.inline_grid_of:
            return curl.post_with_grid_of(self.inline_grid_of, path, self.request(), grid_place)
        return curl.post(path, self.request())

    def place(self, faults: Iterable[Fault]) -> None:
        """Puts each of the request's faults with the field that it came from."""
        fields = [
            *self._sent(),
            replace(layout.GRID, pointer="/grid"),
            replace(layout.CASE, pointer="/plan"),
            replace(layout.REST, pointer="/rest"),
            _KIND,
            *(
                replace(each, pointer=f"{each.pointer}/{at}")
                for at, (each, _) in enumerate(self._switched_generators())
            ),
        ]
        if self.is_procedure:
            fields = [replace(each, pointer=f"/base{each.pointer}") for each in fields]
            fields += [layout.LOADS, replace(layout.LEVELS[0][1], pointer="/levels")]
        for fault in faults:
            if level := re.match(r"/levels/(\d+)", fault.pointer):
                own = self._levels()[int(level[1])]
                peak, when = replace(own[1], pointer="/storm/peak_v_per_km"), replace(own[2], pointer="/when")
                shared = [*own, peak, when, *layout.PLACE, layout.THRESHOLD]
                self.mark([fault], [replace(each, pointer=level[0] + each.pointer) for each in shared])
            else:
                self.mark([fault], fields)

    def earlier_storm(self) -> str:
        """In words, if it is in V/km."""
        with suppress(InvalidInputError):
            storm = parse(Storm, layout.EARLIER_STORM.value(self.text(layout.EARLIER_STORM.name)))
            return storm_label(storm.resolved()) if storm.peak_v_per_km is not None else ""
        return ""

    def _offer(self, storm: dict[str, Any]) -> None:
        """Fills in every kind that this storm could be."""
        request = {"storm": storm}
        kinds = [fields for _, fields in layout.STORMS.values() if value_at(request, fields[0].pointer) is not None]
        self.typed |= typed_for(chain(*kinds, layout.PLACE, layout.OF_ANY_STORM), request)

    def _of_the_storm(self) -> list[Field]:
        kind = self.text("storm")
        _, fields = layout.STORMS.get(kind, ("", []))
        if kind == "earlier":
            return fields
        return [*fields, *layout.PLACE * (kind in layout.KINDS_WITH_A_PLACE), *layout.OF_ANY_STORM]

    def _sent(self) -> list[Field]:
        first, others = layout.ALWAYS[:2], layout.ALWAYS[2:]
        return [*first, *self._of_the_storm(), *others, *layout.OF_A_CASE.get(self.text("case"), [])]

    def _rest(self) -> dict[str, Any] | None:
        """None if the other fields cannot be put into it."""
        rest = layout.REST.value(self.text(layout.REST.name) or "{}")
        fits = isinstance(rest, dict) and not any(dead_end(Scenario, rest, each.pointer) for each in self._sent())
        return rest if fits else None

    def _switched_generators(self) -> list[tuple[Field, dict[str, object]]]:
        fields = layout.SWITCHED_GENERATORS.items() if self.text("case") == "evaluate" else ()
        return [(each, {"id": unit, "on": on}) for on, each in fields for unit in ids(self.text(each.name))]

    def _levels(self) -> list[list[Field]]:
        return [level for level in layout.LEVELS if any(self.text(each.name) for each in level)]

    def _level(self, fields: list[Field]) -> dict[str, Any]:
        level = self.read(fields, {"name": fields[0].default, "when": {}})
        is_the_papers = str(level["storm"])[:1].isalpha()
        level["storm"] = {"level" if is_the_papers else "peak_v_per_km": level["storm"]}
        return self.read([*layout.PLACE * is_the_papers, layout.THRESHOLD], level)


def marked_done(
    result_id: str, steps: Sequence[SwitchingStep], numbers: Collection[int], is_whole: bool
) -> dict[str, Any]:
    """A request's fields, for the steps of these numbers. Raises InvalidInputError."""
    if not set(numbers) <= {step.step for step in steps}:
        raise refused("That plan has no such step. Tick the steps on its report.")
    count = len(list(takewhile(lambda step: step.step in numbers, steps)))
    fields: dict[str, Any] = {"after": {"result_id": result_id, "steps_done": "all" if is_whole else count}}
    for step in (step for step in steps[count:] if step.step in numbers):
        if step.action not in ("open", "stop"):
            raise refused(
                f"Step {step.step} is ticked, and step {count + 1} is not. "
                "Out of order, only openings and stops can be marked as done."
            )
        fields.setdefault("done", {}).setdefault(KINDS[step.action], []).append(step.id)
    return fields


def _lacking(held: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """The part of `wanted` that is not in `held`."""
    parts = {name: _lacking(held[name], part) for name, part in wanted.items() if isinstance(held.get(name), dict)}
    return {name: value for name, value in wanted.items() if name not in held} | without_blanks(**parts)


def render_plan_form(
    form: PlanForm,
    curl: Curl,
    grids: Sequence[GridSummary] = (),
    records: Sequence[RecordSummary] = (),
    grid: Grid | None = None,
    lists: Sequence[ContingencyListSummary] = (),
    chosen_list: ContingencyList | None = None,
) -> str:
    """With the grids, records and contingency lists to choose from, and the chosen grid and list."""
    return render(
        "plan.html",
        form=form,
        layout=layout,
        upload=uploads,
        grids=grids,
        grid=grid,
        names=grid and Names(grid),
        record_field=replace(layout.RECORD, choices=uploads.record_choices(records)),
        record=next((each for each in records if each.id == form.text(layout.RECORD.name)), None),
        list_field=offering(IN_A_PLAN, lists),
        chosen_list=chosen_list,
        curl=curl,
    )
