"""The files that a command reads and writes."""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from app.cli.failures import FailureError
from app.cli.flags import GridFlags
from app.cli.terminal import tell
from models.bundled import bundled_grids
from models.formats import read_grid
from models.formats.defaults import DefaultsName, defaults_named
from models.formats.text import load_json
from models.schema.base import Note
from models.schema.faults import refused
from models.schema.grid import Grid


class GridFiles(NamedTuple):
    """Names and contents, and whose defaults fill blank DC data."""

    files: list[tuple[str, bytes]]
    costs: tuple[str, bytes] | None
    defaults: DefaultsName | None = None

    def read(self) -> tuple[Grid, list[Note]]:
        return read_grid(self.files, self.costs, self.defaults or "powerworld")


def load_grid_files(flags: GridFlags) -> GridFiles:
    """A bundled grid's id stands for its file, unless a file has that name."""

    def named(path: Path) -> tuple[str, bytes]:
        if (bundled := bundled_grids().get(str(path))) and not os.path.isfile(path):
            return path.name, bundled.model_dump_json().encode()
        return named_content(path)

    defaults = None if flags.defaults is None else defaults_named(flags.defaults)
    files = [named(path) for path in flags.paths]
    return GridFiles(files, None if flags.costs is None else named(flags.costs), defaults)


def named_content(path: Path) -> tuple[str, bytes]:
    return path.name.encode(errors="replace").decode(), _content(path)


def load_request(path: Path) -> Any:
    return load_json(_content(path))


def check_writable(path: Path) -> None:
    """Before a long solve, and without touching the file."""
    if os.path.isdir(path):
        raise refused(f"Cannot write {path}: it is a folder.")
    if not os.path.isdir(path.parent):
        raise refused(f"Cannot write {path}: there is no folder {path.parent}.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise refused(f"Cannot write {path}: permission denied.")


def save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise FailureError(f"Cannot write {path}: {error.strerror}.") from None
    tell(f"Saved {path}")


def _content(path: Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise refused(f"Cannot read {path}: {error.strerror}.") from None
