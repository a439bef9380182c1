"""From flags to a request, and from its faults back to the flags."""

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from app.parameters import ids
from models.schema.faults import Fault, InvalidInputError
from models.schema.grid import Grid
from models.schema.references import branches_of, substations_of

_FLAGS_OF_LISTS = {
    "open_branches": "open",
    "blocked_substations": "block",
    "thermal_model": "thermal_model",
    "transformers": "transformers",
    "measured": "monitors",
    "after": "after",
}


def with_separate_ids(request: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    """Commas part the ids in one value, unless they belong to an id."""
    separated = dict(request)
    branches, substations = branches_of(grid), substations_of(grid)
    for field, known in (("open_branches", branches), ("transformers", branches), ("blocked_substations", substations)):
        if field in request:
            lists = ([text] if text in known.by_id else ids(text) or [text] for text in request[field])
            separated[field] = [each for listed in lists for each in listed]
    return separated


def faults_at_flags(given: Container[str] | None = None) -> AbstractContextManager[None]:
    """A flag is named for the field that it fills. One not `given` came from a file, and keeps its place."""

    def at_flag(fault: Fault) -> Fault:
        top = fault.pointer[1:].partition("/")[0]
        if not top or (given is not None and top not in given):
            return fault
        field = _FLAGS_OF_LISTS.get(top, fault.pointer.rpartition("/")[2])
        field = "record" if field == "record_id" else field
        return Fault(pointer="" if field == "storm" else f"--{field.replace('_', '-')}", detail=fault.detail)

    return faults_moved(at_flag)


@contextmanager
def faults_moved(move: Callable[[Fault], Fault]) -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(map(move, error.faults)) from None
