"""Results and screens as CSV, in which users' text stays text in a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Sequence

from models.schema.assessment import AssessedBus, StormState
from models.schema.base import Output
from models.schema.blockers import BlockerSet
from models.schema.faults import listed, refused, shown
from models.schema.screen import Screen, ScreenedLine, ScreenedSubstation, ScreenedTransformer
from models.schema.study import StudyRow

_SCREEN_ROWS: dict[str, type[Output]] = {
    "transformers": ScreenedTransformer,
    "lines": ScreenedLine,
    "substations": ScreenedSubstation,
}
_STARTS_A_FORMULA = tuple("=+-@＝＋－＠")


def screen_tables(screen: Screen, table: str | None) -> list[str]:
    """The table that is asked for, or else all that the screen has, transformers first."""
    present = [name for name in _SCREEN_ROWS if getattr(screen, name) is not None]
    if table and table not in present:
        kind = "field" if screen.storm is None else "storm"
        detail = f"A screen for a {kind} has no table {shown(table)}. Ask for {listed(present)}."
        raise refused(detail)
    return [table] if table else present


def screen_csv(screen: Screen, table: str | None = None) -> str:
    """One of a screen's tables: its transformers, unless another is named."""
    table = screen_tables(screen, table)[0]
    columns = list(_SCREEN_ROWS[table].model_fields)
    return csv_text(columns, ([getattr(row, column) for column in columns] for row in getattr(screen, table)))


def voltages_csv(state: StormState) -> str:
    return csv_text(list(AssessedBus.model_fields), ([value for _, value in bus] for bus in state.buses))


def study_csv(pointers: Sequence[str], rows: Iterable[StudyRow]) -> str:
    """A column for each swept pointer, then the row's other fields."""
    rows = list(rows)
    unused = ["values"] + ["blocker_substations"] * all(row.blocker_substations is None for row in rows)
    columns = [name for name in StudyRow.model_fields if name not in unused]

    def cells(row: StudyRow) -> list[object]:
        fields = dict(row) | {
            ids: " ".join(getattr(row, ids) or ())
            for ids in ("open_branches", "stopped_generators", "ordered_generators", "blocker_substations")
        }
        fields["steps"] = "; ".join(map(" ".join, row.steps or ()))
        return [*row.values, *(fields[column] for column in columns)]

    return csv_text([*pointers, *columns], map(cells, rows))


def blockers_csv(entries: Iterable[BlockerSet]) -> str:
    """A row for each count, with its substations and the transformers that they raise by id."""
    columns = [name for name in BlockerSet.model_fields if name != "neutral_v_by_substation"]

    def cells(entry: BlockerSet) -> list[object]:
        ids = {"substations": " ".join(entry.substations), "raised": " ".join(unit.id for unit in entry.raised)}
        return [(dict(entry) | ids)[column] for column in columns]

    return csv_text(columns, map(cells, entries))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(_STARTS_A_FORMULA)):
        return "'" + value
    return value
