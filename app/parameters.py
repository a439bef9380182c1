"""Requests that are filled from a command's flags, or from a query's parameters."""

import json
import re
from typing import Any

_ID = re.compile(r'[^\S\n]*(?:("(?:[^"\\]|\\.){0,2000}")[^\S\n]*(?:[,;\n]|$)|([^,;\n]+))')


def ids(typed: str) -> list[str]:
    """Parted by commas, semicolons or lines. Not by spaces, which an id may hold. Any other id goes in quotes."""
    found = []
    for quoted, bare in _ID.findall(typed.strip()):
        try:
            found.append(json.loads(quoted) if quoted else bare.strip())
        except ValueError:
            found.append(quoted)
    return list(filter(None, found))


def without_blanks(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value not in (None, [], {})}
