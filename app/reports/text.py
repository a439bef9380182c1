"""Users' text made harmless, and figures as people read them."""

import math
import unicodedata
from collections.abc import Iterable, Sequence, Sized
from datetime import UTC, datetime

from rich.cells import cell_len

from models.schema.faults import listed
from models.schema.plurals import count, inflected

IDS_IN_A_SENTENCE, IDS_IN_A_LIST = 6, 40
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and in Indic scripts
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def plain(text: str) -> str:
    """One line of visible text: what could break a line, drive a terminal or reverse the reading order is spelt out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE and char not in _JOINERS else char
        for char in text
    )


def money(dollars: float) -> str:
    return f"{'-' if round(dollars) < 0 else ''}${abs(dollars):,.0f}"


def amperes(current_a: float) -> str:
    return f"{current_a:,.{1 if 0.05 <= current_a < 10 else 0}f} A"


def joined(words: Sequence[str]) -> str:
    return listed(words, "and") if words else ""


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def heading(words: str) -> str:
    """In capitals up to a colon, so that the units after it keep their case."""
    head, colon, rest = words.partition(":")
    return f"{head.upper()}{colon}{rest}"


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def some(noun: str, ids: Sequence[str], most: int = IDS_IN_A_SENTENCE) -> list[str]:
    """A few components by name, or else their number. Empty if there are none."""
    if not ids:
        return []
    return [f"{inflected(len(ids), noun)} {joined(ids)}" if len(ids) <= most else count(len(ids), noun)]


def orders_to(generators: Sized) -> list[str]:
    """Empty if there are none."""
    return [f"give orders to {count(len(generators), 'generator')}"] if generators else []


def percent(gap: float) -> str:
    """Rounded up, as it is a promise."""
    return f"{max(1, math.ceil(round(gap * 1e4, 6))) / 100:.2f}%"


def utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC) if moment.tzinfo else moment:%Y-%m-%d %H:%M:%S}"


def columns(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """An aligned table, a row a line, without its empty columns. A title that ends in > is set to the right."""
    cells = [[plain(cell) for cell in row] for row in [[title.removesuffix(">") for title in header], *rows]]
    kept = [index for index in range(len(header)) if any(row[index] for row in cells[1:])]
    widths = {index: max(cell_len(row[index]) for row in cells) for index in kept}

    def padded(index: int, cell: str) -> str:
        padding = " " * (widths[index] - cell_len(cell))
        return padding + cell if header[index].endswith(">") else cell + padding

    lines = ("  ".join(padded(index, row[index]) for index in kept).rstrip() for row in cells)
    return [f"  {line}" for line in lines if line]


def figure(value: float | None, decimals: int = 0) -> str:
    """Blank if unknown, and never a negative zero."""
    return "" if value is None else f"{value:z,.{decimals}f}"
