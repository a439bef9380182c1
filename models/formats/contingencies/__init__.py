"""Reads a contingency list from the file that a planner keeps."""

import re
from pathlib import PurePath

from models.collector import collector_paused
from models.formats.contingencies.drafts import Drafts
from models.formats.contingencies.matpower import read_change_table
from models.formats.contingencies.powerworld import read_aux
from models.formats.contingencies.psse import read_con
from models.formats.records import Source
from models.schema.base import Note
from models.schema.contingency import NamedContingency
from models.schema.faults import refused
from models.schema.grid import Grid
from models.schema.limits import MAX_CONTINGENCY_FILE_MB, MAX_CONTINGENCY_LINES

# How a line of each begins. The first that fits counts: PowerWorld's newer headings begin with "Contingency" too.
_READERS = {
    ".aux": (read_aux, r"(DATA[\w \t]*+\s*+\(\s*+Contingency\w*+\s*+,|Contingency\w*+\s*+\([^(){}]*+\)\s*+\{)"),
    ".m": (read_change_table, r"(chgtab\s*+=|[\d.]++[ \t,]++\S++[ \t,]++CT_T)"),
    ".con": (read_con, r"(CONTINGENCY|SINGLE)[ \t]"),
}
_ACCEPTED = "Send PSS/E's .con, PowerWorld's .aux or a MATPOWER change table (.m)"


@collector_paused()
def read_contingencies(name: str, content: bytes, grid: Grid) -> tuple[list[NamedContingency], list[Note]]:
    """The contingencies in the grid's ids, and notes on all that is left out. Raises InvalidInputError."""
    if len(content) > MAX_CONTINGENCY_FILE_MB * 2**20 or max(map(content.count, b"\r\n")) > MAX_CONTINGENCY_LINES:
        limits = f"{MAX_CONTINGENCY_FILE_MB} MB and {MAX_CONTINGENCY_LINES:,} lines"
        raise refused(f"{name}: a contingency file may have {limits} at most. Split it.")
    source = Source.of(name, content)
    if not source.text.strip():
        raise source.error(None, "the file is empty")
    if "\0" in source.text:
        raise source.error(None, f"the file is not text. {_ACCEPTED}")
    text, flags = source.text.replace("\r", "\n"), re.IGNORECASE | re.MULTILINE
    fitting = (suffix for suffix, (_, start) in _READERS.items() if re.search(rf"^[^\S\n]*+{start}", text, flags))
    if (suffix := next(fitting, PurePath(name).suffix.lower())) not in _READERS:
        raise source.error(None, f"this is no contingency list that is read. {_ACCEPTED}")
    drafts = Drafts(source, grid)
    _READERS[suffix][0](source, drafts)
    return drafts.finish()
