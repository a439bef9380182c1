"""Second ratings that stand for "not known". Taken as emergency ratings, they would pass any overload."""

from typing import Any

from models.schema.grid import Grid, Leg, Line, Transformer

PLACEHOLDER_RATING = "a second rating of 9,999 or more, or over three times the first, is no emergency rating"
_PLACEHOLDER_MVA = 9999.0
_MOST_RATIO = 3.0


def is_placeholder(rating_mva: float | None, second_mva: float | None) -> bool:
    if not rating_mva or not second_mva or second_mva <= rating_mva:
        return False
    return second_mva >= _PLACEHOLDER_MVA or second_mva > _MOST_RATIO * rating_mva


def placeholder_changes(grid: Grid) -> dict[str, dict[str, Any]]:
    """By the id of each branch that has one: the fields that leave it out."""
    return {branch.id: change for branch in grid.branches if (change := _change(branch))}


def _change(section: Line | Transformer | Leg) -> dict[str, Any]:
    change: dict[str, Any] = {}
    if is_placeholder(section.rating_mva, section.emergency_rating_mva):
        change["emergency_rating_mva"] = None
    if isinstance(section, Transformer) and (third := section.tertiary):
        legs = {name: getattr(third, name) for name in ("low_leg", "tertiary_leg")}
        if mended := {name: leg.model_copy(update=own) for name, leg in legs.items() if (own := _change(leg))}:
            change["tertiary"] = third.model_copy(update=mended)
    return change
