"""Generators' costs from a table with the columns id, c2, c1 and c0, as spreadsheets save it."""

import re
from collections.abc import Container

from models.formats.cost_curves import polynomial_cost
from models.formats.notes import Notes
from models.formats.records import Record, Source, for_each, to_number
from models.formats.spreadsheets import Sheet, bare, checked_number, decimal_mark
from models.schema.faults import shown
from models.schema.grid import Cost, Grid

_TERMS = ("c0", "c1", "c2")
_COLUMNS = ("id", *_TERMS)
_HEADING = re.compile(r"(?:gen(?:erator)?[ _]?)?(id|c_?[012])\s*(?:[(\[].*)?")  # a unit may follow in brackets
_DATE = re.compile(r"\d+[-/. ]+[^\W\d]{3,}.*|[^\W\d]{3,}[-/. ]+\d+|\d+[-/.]\d+[-/.]\d+.*")


def read_costs(source: Source, grid: Grid, notes: Notes) -> dict[str, Cost]:
    """By generator id."""
    if not (sheet := Sheet(source, _names)).has_header:
        raise source.error(None, "the costs must be CSV, with a row that names the columns id, c2, c1 and c0 once each")
    if not (records := list(sheet.records("costs", _COLUMNS, _is_data))):
        raise source.error(min(sheet.headers, default=None), "no costs follow the header")
    generators = {generator.id: generator for generator in grid.generators}
    mark = decimal_mark((record.text(term) for record in records for term in _TERMS), sheet.delimiter)
    costs: dict[str, Cost] = {}

    def add(record: Record) -> None:
        if not any(map(record.text, _TERMS)):
            raise record.error(f"{shown(record.text('id'))} has no cost: give one, or take the row out")
        generator_id = _generator_id(record.text("id"), generators)
        if generator_id not in generators:
            hint = f"Its ids look like {shown(grid.generators[0].id)}" if generators else "It has none"
            if _DATE.fullmatch(generator_id):
                hint = "A spreadsheet may have turned the id into a date: format that column as text, and type it again"
            raise record.error(f"the grid has no generator {shown(generator_id)}. {hint}")
        if generator_id in costs:
            raise record.error(f"generator {shown(generator_id)} is listed twice")
        if not all(record.text(term) for term in _TERMS):
            notes.add("blank_cost_term", generator_id)
        generator = generators[generator_id]
        terms = [_amount(record, term, mark) for term in _TERMS]
        costs[generator_id] = polynomial_cost(terms, (generator.pmin_mw, generator.pmax_mw), generator_id, notes)

    for_each(records, add)
    return costs


def is_costs_table(source: Source) -> bool:
    return Sheet(source, _names).has_header


def _names(cells: list[str]) -> list[str]:
    matches = [_HEADING.fullmatch(cell.strip().lower()) for cell in cells]
    names = [match[1].replace("_", "") if match else "" for match in matches]
    return names if all(names.count(name) == 1 for name in _COLUMNS) else []


def _is_data(record: Record) -> bool:
    """A row of units has no id or number, and nor has a blank one."""
    return bool(record.text("id")) or any(to_number(record.text(term)) is not None for term in _TERMS)


def _generator_id(text: str, known: Container[str]) -> str:
    """Without what a spreadsheet adds to keep an id as text, or to make it a number."""
    inner = text.removeprefix("=").strip("'\" ").replace("–", "-")
    return next((form for form in (text, inner, re.sub(r"[.,]0+$", "", inner)) if form in known), text)


def _amount(record: Record, term: str, mark: str | None) -> float:
    text = bare(record.text(term, "0"))
    return 0.0 if text == "-" else checked_number(record, term, text, mark)  # A dash is accountants' zero.
