"""The fields with which a contingency list is chosen, in the plan's form and on the page for TPL-007."""

from collections.abc import Iterable
from dataclasses import replace

from app.reports.fields import Field, field_at
from app.reports.text import shortened
from models.schema.contingency import ContingencyListSummary
from models.schema.plurals import count

_ALL = "Each branch and generator alone"
IN_A_PLAN = replace(
    field_at("/contingencies", "Contingencies", "What may trip, before the storm or in it.", choices={"[]": "None"}),
    default=_ALL,
)
IN_TPL007 = replace(
    IN_A_PLAN,
    hint="Such as the capacitor banks and compensators that harmonics may trip. A stored list's id, or all.",
    default="None",
    choices={"all": _ALL},
)


def offering(field: Field, lists: Iterable[ContingencyListSummary]) -> Field:
    """With a grid's stored lists among its choices."""
    stored = {field.text(each.id): f"{shortened(each.name, 60)}, {count(each.count, 'contingency')}" for each in lists}
    return replace(field, choices={**stored, **field.choices})
