"""From what a request says may trip, which may be a stored list's id, to the contingencies themselves."""

from collections.abc import Callable

from models.schema.base import Note
from models.schema.contingency import AskedContingencies, Contingencies, ContingencyList, list_id_in
from models.schema.faults import refused, shown

ListFinder = Callable[[str], ContingencyList | None]


def no_lists(list_id: str) -> None:
    return None


def unknown_list(list_id: str) -> str:
    return (
        f'No contingency list has the id {shown(list_id)}. Give "all", the contingencies themselves, or the id that a '
        "service gave a list."
    )


def resolve_contingencies(
    asked: AskedContingencies, grid_id: str | None, find_list: ListFinder
) -> tuple[Contingencies, list[Note]]:
    """With the notes on what their file lost. Raises InvalidInputError."""
    if (list_id := list_id_in(asked)) is None:
        return "all" if isinstance(asked, str) else asked, []
    if (stored := find_list(list_id)) is None:
        detail = unknown_list(list_id)
    elif stored.grid_id != grid_id:  # The same ids may name other equipment there.
        detail = (
            f"The contingency list {shown(list_id)} was read for another grid, {shown(stored.grid_id)}. "
            "Store its file for this grid, and name the grid by its id."
        )
    else:
        return stored.contingencies, stored.notes
    raise refused(detail, "contingencies")
