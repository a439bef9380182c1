"""One row of a user's file, which knows where it stands so that every refusal can say so."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from pydantic import ValidationError

from models.formats.text import decode
from models.schema.faults import Fault, InvalidInputError, refused, shown

_MOST_FAULTS = 50  # past these, the rest have the same cause
_Item = TypeVar("_Item")
_Converted = TypeVar("_Converted")


@dataclass(frozen=True, slots=True)
class Source:
    """A decoded file."""

    name: str
    text: str

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        return cls(name, decode(content))

    def lines(self) -> list[str]:
        """Not `splitlines`, which also breaks at characters that a name may hold. Ctrl-Z ends a DOS file."""
        return self.text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")

    def error(self, line: int | None, cause: str) -> InvalidInputError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return refused(f"{place}: {cause.removesuffix('.')}.")


@dataclass(frozen=True, slots=True)
class Record:
    """Values by column name. One that is blank or left off takes the caller's default, and without one is refused."""

    source: Source
    line: int
    kind: str
    columns: Mapping[str, int]
    values: Sequence[str]

    def error(self, cause: str) -> InvalidInputError:
        return self.source.error(self.line, f"{self.kind}: {cause}")

    def text(self, column: str, default: str = "") -> str:
        index = self.columns.get(column)
        return default if index is None or index >= len(self.values) else self.values[index].strip() or default

    def limit(self, column: str, default: float | None = None) -> float:
        """A number that may be infinite."""
        text = self.text(column)
        if not text:
            if default is None:
                raise self.error(f"{column} is missing")
            return default
        value = to_number(text)
        if value is None:
            raise self.error(f"{column} is {shown(text)}, which is not a number")
        return value

    def number_or_zero(self, column: str) -> float:
        """For a value that a grid can do without, so that NaN or text there is no reason to refuse the file."""
        value = to_number(self.text(column) or "0")
        return value if value and math.isfinite(value) else 0.0

    def number(self, column: str, default: float | None = None) -> float:
        value = self.limit(column, default)
        if math.isinf(value):
            raise self.error(f"{column} must be finite")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value <= 0:
            raise self.error(f"{column} is {value:g}, and must be above 0")
        return value

    def integer(self, column: str, default: int | None = None) -> int:
        value = self.number(column, default)
        if value != int(value) or abs(value) > 1e15:
            raise self.error(f"{column} is {value:g}, and must be a whole number of 15 digits at most")
        return int(value)

    def bus_id(self, column: str) -> str:
        """A minus sign only marks a metered end."""
        return str(abs(self.integer(column)))

    def code(self, column: str, allowed: Sequence[int], default: int | None = None) -> int:
        value = self.integer(column, default)
        if value not in allowed:
            raise self.error(f"{column} is {value}, and must be one of {', '.join(map(str, allowed))}")
        return value


def columns_of(names: str | Iterable[str]) -> dict[str, int]:
    return {name: index for index, name in enumerate(names.split() if isinstance(names, str) else names)}


def to_number(text: str) -> float | None:
    """Fortran's 1D-3 is a number; Python's 1_0 and NaN are not."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            return None
    return None if math.isnan(value) or "_" in text else value


def for_each(
    items: Iterable[_Item],
    convert: Callable[[_Item], _Converted | None],
    at: Callable[[Any], Record] = lambda item: item,
) -> list[_Converted]:
    """What the items convert to, but for None. Reports the faults of all together, each `at` its item's record."""
    converted: list[_Converted] = []
    faults: list[Fault] = []
    for item in items:
        try:
            if (result := convert(item)) is not None:
                converted.append(result)
        except InvalidInputError as error:
            faults += error.faults
        except ValidationError as error:
            for fault in error.errors():
                field = ".".join(map(str, fault["loc"]))
                faults += at(item).error(f"its {field} comes to {shown(fault['input'])}. {fault['msg']}").faults
        except ArithmeticError:
            faults += at(item).error("a value is too large or too small to compute with").faults
        if len(faults) >= _MOST_FAULTS:
            faults += at(item).error("reading stopped here, after so many faults").faults
            break
    if faults:
        raise InvalidInputError(faults)
    return converted
