"""A study's pointers and values, in words."""

import json
from collections.abc import Sequence

from app.reports.costs import cost_kind
from app.reports.text import plain, shortened
from models.schema.study import StudyRow

_LONGEST_LABEL = 60


def value_label(value: object) -> str:
    """A swept value, of any JSON type."""
    if isinstance(value, dict) and isinstance(value.get("name"), str):  # a whole grid
        value = value["name"]
    return shortened(plain(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)), _LONGEST_LABEL)


def row_label(values: Sequence[object]) -> str:
    return ", ".join(map(value_label, values)) or "the base"


def mixed_costs(pointers: Sequence[str], rows: Sequence[StudyRow]) -> str:
    """A caution for a study whose costs are of two kinds, or nothing."""
    kinds = {cost_kind(row.values[pointers.index("/case")]) for row in rows} if "/case" in pointers else set()
    cautions = []
    if {"AC", "relaxed"} <= kinds:
        cautions += [
            'The case "secure" has AC costs, and the others relaxed ones, which are lower: do not compare the two.'
        ]
    if cost_kind("blockers") in kinds and len(kinds) > 1:
        cautions += ['The case "blockers" has amperes of excess GIC, which are no cost and are not plotted as one.']
    return " ".join(cautions)


def pointer_label(pointer: str) -> str:
    return pointer.removeprefix("/options").lstrip("/") or "options"
