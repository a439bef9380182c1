"""As much of MATLAB as a case file uses: literal tables assigned to the fields of one structure. Nothing is run."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from models.formats.records import Source
from models.schema.faults import shown

_TOKEN = re.compile(
    r"""(?<![\w\])}.'])'(?:[^']|'')*+'?   # a string; straight after a value the quote transposes instead
      | "(?:[^"]|"")*+"?
      | [%\#].* | \.\.\..*                # a comment; a continuation
      | [=~<>]= | [\[\]{}();,=']
      | (?:[^\s\[\]{}();,='"%\#.]++|\.(?!\.\.))++""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"[-+\w\s.]*+;?\s*+")
_COLUMN_NAMES = re.compile(r"%++\s*+column_names\s*+%(.*)", re.IGNORECASE)
_CLOSER = {"[": "]", "{": "}", "(": ")"}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """A scalar is a table of one value. Each row has its line number."""

    line: int
    column_names: list[str] | None
    rows: list[Row]


@dataclass
class _Statement:
    line: int
    column_names: list[str] | None
    tokens: list[str]  # outside brackets; each bracketed group stands as its opening bracket
    rows: list[Row]  # inside them
    nested: bool = False


def read_tables(source: Source, wanted: Collection[str]) -> tuple[str | None, dict[str, Table], list[str]]:
    """The case's name, its wanted fields, and the names of its other fields."""
    name, variable = None, "mpc"
    tables: dict[str, Table] = {}
    others: list[str] = []
    in_case = True
    for statement in _statements(source):
        tokens = statement.tokens
        if tokens[0] == "function":
            in_case = not tables  # a later function is a helper, with variables of its own
            if in_case and len(tokens) > 3 and tokens[2] == "=":
                outputs = [value for _, row in statement.rows for value in row] if tokens[1] == "[" else tokens[1:2]
                if "baseMVA" in outputs:
                    raise source.error(statement.line, "this is MATPOWER's format 1; save the case again in format 2")
                variable, name = outputs[0] if outputs else variable, tokens[3]
            continue
        is_begun = tokens[-1] == "=" or (len(tokens) == 1 and tokens[0].startswith(f"{variable}."))
        if is_begun and source.text[-500:].rstrip().endswith(tokens[-1]):
            raise source.error(statement.line, "the file ends in the middle of a statement: it is cut short")
        field = _assigned_field(statement, variable) if in_case else None
        if field and field in wanted and field not in tables and _is_literal(statement, f"{variable}.{field}"):
            rows = statement.rows if tokens[2] in _CLOSER else [(statement.line, [_unquote(tokens[2])])]
            tables[field] = Table(statement.line, statement.column_names, rows)
        elif field in wanted or (field == "" and tables):
            raise source.error(
                statement.line,
                f"the statement that begins {shown(tokens[0])} computes or changes the case's data, and no code is run "
                "here. Write the final values into the tables, as MATPOWER's savecase does",
            )
        elif field:
            others.append(field)
    return name, tables, others


def read_matrix(source: Source, variable: str) -> list[Row]:
    """The rows of the file's one literal matrix. A function's own output stands for `variable`."""
    rows = None
    for statement in _statements(source):
        tokens = statement.tokens
        if tokens[0] == "function":
            variable = tokens[1] if tokens[2:3] == ["="] and tokens[1] != "[" else variable
        elif rows is None and tokens == [variable, "=", "["] and not statement.nested:
            rows = statement.rows
        elif variable in tokens:
            raise source.error(statement.line, f"{variable} must be one table of values, as no code is run here")
    if rows is None:
        raise source.error(None, f"it has no table {variable}")
    return rows


def _assigned_field(statement: _Statement, variable: str) -> str | None:
    """The field of the case that a statement may write to: empty for any of them, None for none."""
    tokens = statement.tokens
    if tokens[0] in ("eval", "evalc", "load", "run") and tokens[1:2] != ["="]:
        return ""
    if "=" not in tokens:
        return None
    targets = tokens[: tokens.index("=")]
    if targets == ["["] and statement.rows:
        targets = statement.rows[0][1]
    elif targets[:1] in (["if"], ["for"], ["while"], ["else"], ["elseif"], ["try"]):
        last = len(tokens) - 1 - tokens[::-1].index("=")
        targets = [token for token in tokens[:last] if token.partition(".")[0] == variable][-1:]
    else:
        targets = targets[:1]
    for target in targets:
        owner, _, field = target.partition(".")
        if owner == variable:
            return field.partition(".")[0].rstrip("+-*/^")
    return None


def _is_literal(statement: _Statement, target: str) -> bool:
    tokens = statement.tokens
    if tokens[3:] == ["'"] and (len(statement.rows) == 1 or all(len(row) == 1 for _, row in statement.rows)):
        tokens = tokens[:3]  # a list of names, turned on its side
    return len(tokens) == 3 and tokens[:2] == [target, "="] and tokens[2] != "(" and not statement.nested


def _statements(source: Source) -> Iterator[_Statement]:
    statement = _Statement(0, None, [], [])
    column_names: list[str] | None = None
    brackets: list[str] = []
    row: list[str] = []
    number = row_line = 0
    for number, line in _code_lines(source):
        if brackets and not row and "..." not in line and _PLAIN_ROW.fullmatch(line):
            if values := line.replace(";", " ").split():  # most of a large file
                statement.rows.append((number, values))
            continue
        for token in [*_TOKEN.findall(line), "\n"]:
            if token.startswith("..."):
                break
            if token[0] in "%#":
                if named := _COLUMN_NAMES.match(token):
                    column_names = named[1].replace(",", " ").split()
            elif not brackets:
                if token not in (";", ",", "\n"):
                    if not statement.tokens:
                        statement.line, statement.column_names, column_names = number, column_names, None
                    statement.tokens.append(token)
                    if token in _CLOSER:
                        brackets.append(token)
                elif statement.tokens:
                    yield statement
                    statement = _Statement(0, None, [], [])
            elif token in _CLOSER:
                brackets.append(token)
                statement.nested = True
            elif token in (";", "\n", "]", "}", ")"):
                if token not in (";", "\n") and token != _CLOSER[brackets.pop()]:
                    raise source.error(number, f"{token} does not match the bracket opened on line {statement.line}")
                if row:
                    statement.rows.append((row_line, row))
                    row = []
            elif token == "=" and brackets in (["["], ["{"]):
                raise source.error(
                    number, f"{shown(statement.tokens[0])}, opened on line {statement.line}, is never closed"
                )
            elif token != ",":
                row_line = row_line if row else number
                row.append(_unquote(token))
    if statement.tokens:
        raise source.error(
            number,
            f"the file ends inside {shown(statement.tokens[0])}, opened on line {statement.line}: it is cut short",
        )


def _code_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Without block comments."""
    depth = 0
    for number, line in enumerate(source.lines(), 1):
        mark = line.strip()
        depth += mark == "%{"
        if not depth:
            yield number, line
        elif mark == "%}":
            depth -= 1


def _unquote(token: str) -> str:
    mark = token[0]
    return token[1:].removesuffix(mark).replace(mark * 2, mark) if mark in "'\"" else token
