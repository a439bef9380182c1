"""`--contingencies`: "all", a planner's file, or a list in JSON."""

from pathlib import Path

from app.cli.files import named_content
from app.cli.terminal import note_lines, tell
from models.formats.contingencies import read_contingencies
from models.formats.text import decode, load_json
from models.schema.base import Note
from models.schema.grid import Grid
from models.schema.plurals import count

File = tuple[str, bytes]


def load_flag(flag: str) -> tuple[object, File | None]:
    """A request's `contingencies`, or else the file that must be read for its grid."""
    if flag == "all":
        return flag, None
    name, content = named_content(Path(flag))
    if name.lower().endswith(".json") or decode(content[:400]).lstrip().startswith("["):
        return load_json(content), None
    return None, (name, content)


def read_here(file: File, grid: Grid) -> tuple[list[dict[str, object]], list[Note]]:
    """As a request holds them."""
    contingencies, notes = read_contingencies(*file, grid)
    return [each.model_dump() for each in contingencies], notes


def tell_read(file: File, number: int, notes: list[Note]) -> None:
    tell(f"Read {count(number, 'contingency')} from {file[0]}", *note_lines(notes))
