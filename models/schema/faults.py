"""Bad input, reported all at once."""

import json
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

from pydantic import BaseModel, ConfigDict, Field

from models.schema.limits import MAX_FAULTS, MAX_ID_LENGTH

_FEW_NAMES = 20
_IDS_IN_WORDS = 8
_LONG_NAME = 40  # comparing names takes time with the square of their length


class Fault(BaseModel):
    """One thing wrong with the input: where it is, and what would be right."""

    model_config = ConfigDict(frozen=True)

    pointer: str = Field(description="An RFC 6901 pointer into the request.", examples=["/grid/lines/3/to_bus"])
    detail: str = Field(examples=['Line "L4": to_bus "66" is not a bus of the grid. Did you mean "6"?'])

    def __str__(self) -> str:
        return f"{self.pointer}: {self.detail}" if self.pointer else self.detail


class InvalidInputError(ValueError):
    """Raised with every fault that was found, in `faults`."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(islice(faults, MAX_FAULTS + 1))
        if len(self.faults) > MAX_FAULTS:
            self.faults[-1] = Fault(pointer="", detail=f"There are more faults: these are the first {MAX_FAULTS:,}.")
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def pointer_to(*path: object) -> str:
    """The RFC 6901 pointer for a path of keys and indices."""
    return _encodable("".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path))


def fault_at(path: Iterable[object], detail: str) -> Fault:
    return Fault(pointer=pointer_to(*path), detail=_encodable(detail))


def refused(detail: str, *path: object) -> InvalidInputError:
    """For a single fault. With no path, it is of the input as a whole."""
    return InvalidInputError([fault_at(path, detail)])


def under(pointer: str, faults: Iterable[Fault]) -> Iterable[Fault]:
    """The faults of a part, as seen from the whole that holds it at `pointer`."""
    return (Fault(pointer=pointer + fault.pointer, detail=fault.detail) for fault in faults)


def shown(value: object) -> str:
    """A user's value for a message: short, and as JSON writes it."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, float) and abs(value) < 1e15:
        return f"{value:.12g}"
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    if isinstance(value, str) and len(value) > MAX_ID_LENGTH:
        value = value[:40] + "…"
    if value is None or isinstance(value, str | int | float):
        return _encodable(json.dumps(value, ensure_ascii=False))
    return f"a Python {type(value).__name__}"


def titled(kind: str, component_id: object) -> str:
    """How a message names a component, whose id may be unknown."""
    return kind if component_id is None else f"{kind} {shown(component_id)}"


def listed(words: Iterable[str], last: str = "or") -> str:
    *most, final = words
    return f"{', '.join(most)} {last} {final}" if most else final


def some_ids(ids: Sequence[str]) -> str:
    more = len(ids) - _IDS_IN_WORDS
    return ", ".join(ids[:_IDS_IN_WORDS]) + (f" and {more:,} more" if more > 0 else "")


def suggestion(wrong: str, known: Collection[str]) -> str:
    """A sentence with the known names that contain the wrong one, or else the nearest, or else some of them."""
    key = wrong[:MAX_ID_LENGTH].strip().casefold()
    by_key = {name.casefold(): name for name in known}
    containing = [key] if key in by_key else [name for name in by_key if key and key in name]
    if near := containing[:_FEW_NAMES] or (len(key) <= _LONG_NAME and get_close_matches(key, by_key, n=1)):
        return f"Did you mean {listed(shown(by_key[name]) for name in near)}?"
    return examples_of(known)


def examples_of(known: Collection[str]) -> str:
    if not known:
        return "There are none."
    if len(known) <= _FEW_NAMES:
        return f"Use {listed(map(shown, known))}."
    return f"Use one of the {len(known):,} that there are, such as {listed(map(shown, islice(known, 3)))}."


def _encodable(text: str) -> str:
    """A lone surrogate or a NUL in a message would break the reply that carries it."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\u0000")
