"""Tables and numbers as spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator

from models.formats.records import Record, Source, columns_of, to_number
from models.schema.faults import shown
from models.schema.limits import LARGEST

DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_LONGEST_HEADER = 10_000
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?])")  # but not a formula's error, such as #REF!
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_DECORATION = re.compile(r"[\s$€£'’]")

# The columns' names if these cells are a header, and else none.
HeaderReader = Callable[[list[str]], list[str]]


def header_cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


class Sheet:
    """Titles may stand above its header, and other tables may follow, each under its own."""

    def __init__(self, source: Source, names_in: HeaderReader) -> None:
        self._source, self._names_in, self._lines = source, names_in, source.lines()
        headers = (
            (index, delimiter)
            for index, line in enumerate(self._lines[:_HEADER_WITHIN_LINES])
            for delimiter in DELIMITERS
            if names_in(header_cells(line, delimiter))
        )
        self._titles, self.delimiter = next(headers, (0, ""))
        self.has_header = bool(self.delimiter)
        self.headers: dict[int, list[str]] = {}  # by line, those that `records` has passed

    def records(self, kind: str, needed: Container[str], is_data: Callable[[Record], bool]) -> Iterator[Record]:
        """The rows that are data, and no comment. Each must reach as far as the `needed` columns."""
        lines = (f"{line}\n" for line in self._lines[self._titles :])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        columns: dict[str, int] = {}
        least = most = 0
        try:
            for cells in reader:
                line = self._titles + reader.line_num
                if names := self._names_in(cells):
                    self.headers[line], columns, most = names, columns_of(names), len(names)
                    least = 1 + max((columns[name] for name in columns if name in needed), default=0)
                    for name in names:
                        if name in needed and names.count(name) > 1:
                            raise self._source.error(line, f"the column {name} is there twice")
                elif is_data(record := Record(self._source, line, kind, columns, cells)) and not _COMMENT.match(
                    cells[0]
                ):
                    if len(cells) < least or any(map(str.strip, cells[most:])):
                        raise record.error(f"the header has {most} cells, and this row has {len(cells)}")
                    yield record
        except csv.Error as error:
            raise self._source.error(self._titles + reader.line_num, f"it is not CSV: {error}") from error


def bare(cell: str) -> str:
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text  # as accountants write


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """As the first number that can be read only one way shows it. None if 1,234 or 1.234 could mean either."""
    doubtful = set()
    for text in (bare(cell) for cell in cells if "." in cell or "," in cell):
        marks = re.findall(r"[.,]", text)
        if len(marks) > 1 and len(set(marks)) == 1:
            return "." if marks[0] == "," else ","
        if not _GROUPED[marks[-1]].fullmatch(text):
            return str(marks[-1])
        doubtful.add(marks[-1])
    if delimiter != ";":
        return None if "," in doubtful else "."
    # Semicolons part the cells where the comma marks decimals, and the point thousands.
    return "," if "," in doubtful else None if doubtful else "."


def cell_number(cell: str, mark: str) -> float | None:
    """With this decimal mark, and perhaps the other between its thousands."""
    whole, _, fraction = bare(cell).partition(mark)
    grouping = "." if mark == "," else ","
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    return None if grouping in whole + fraction else to_number(f"{whole}.{fraction}" if fraction else whole)


def checked_number(record: Record, column: str, figures: str, mark: str | None, or_else: str = "") -> float:
    """From the `figures` of the cell in that column. `or_else` is another way to mend it."""
    said = f"{column} is {shown(record.text(column))}"
    if mark is None and (doubtful := re.search("[.,]", figures)):
        raise record.error(f'{said}, whose "{doubtful[0]}" may mark decimals or thousands: write it another way')
    if (value := cell_number(figures, mark or ".")) is None or abs(value) > LARGEST:
        raise record.error(f"{said}: write a number such as 1234{mark or '.'}5, under 1e9{or_else}")
    return value
