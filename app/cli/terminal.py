"""All that the commands print. Answers go to stdout and the rest to stderr; users' text can't drive the terminal."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

from app.reports.text import plain
from models.schema.base import Note
from models.schema.faults import some_ids

_PARAGRAPH_WIDTH = 100


def show(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{plain(line)}\n" for line in lines)
    sys.stdout.flush()


def tell(*lines: str) -> None:
    sys.stderr.writelines(f"{plain(line)}\n" for line in lines)
    sys.stderr.flush()


def show_json(data: object) -> None:
    data = data.model_dump(mode="json") if isinstance(data, BaseModel) else data
    print(json.dumps(data, indent=2), flush=True)


def show_csv(text: str) -> None:
    if sys.stdout.isatty():
        show(text.splitlines())
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()


def paragraph(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        plain(text),
        _PARAGRAPH_WIDTH,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def tell_notes(heading: str, notes: Sequence[Note]) -> None:
    if notes:
        tell(f"{heading}:", *note_lines(notes))


def note_lines(notes: Iterable[Note]) -> list[str]:
    """Each with its first ids, unless its own words list them."""
    lines = []
    for note in notes:
        ids, words = some_ids(note.ids), note.detail.lstrip("0123456789,")  # A leading count is no id.
        named = re.search(rf"(?<![\w.-]){re.escape(ids)}(?![\w-])", words.replace(";", ","))
        lines += paragraph(note.detail if named or not ids else f"{note.detail} ({ids})", "  - ")
    return lines
