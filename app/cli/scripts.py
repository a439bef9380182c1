"""The change scripts that `--changes` saves."""

from collections.abc import Iterable
from pathlib import Path

from app.cli.failures import FailureError
from app.cli.files import save
from models.formats.change_scripts import PROGRAMS, why_no_script, write_script
from models.schema.faults import refused
from models.schema.grid import Grid
from models.schema.result import Result
from models.schema.scenario import Scenario

_PROGRAMS = {f".{program.suffix}": name for name, program in PROGRAMS.items()}


def check_scripts(paths: Iterable[Path]) -> None:
    if any(path.suffix.lower() not in _PROGRAMS for path in paths):
        raise refused("--changes must name a file that ends in .py, for PSS/E, or in .aux, for PowerWorld.")


def save_script(path: Path, given: Grid, scenario: Scenario, result: Result) -> None:
    if reason := why_no_script(given, result):
        raise FailureError(f"{path} is not saved. {reason}")
    save(path, write_script(_PROGRAMS[path.suffix.lower()], given, scenario, result).encode())
