"""How a route's work reads its input. Each method knows the size of what it is about to parse, before it does."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from app.store import sizes
from app.store.contingency_lists import list_lists, read_list
from app.store.database import Database
from app.store.grids import read_listed_grid
from app.store.scenarios import read_earlier
from app.store.storm_records import read_record
from app.store.tables import could_be_id
from models.bundled import find_bundled
from models.formats.text import load_json
from models.requests.after import Earlier
from models.requests.scenario import Resolver
from models.schema.base import Note
from models.schema.contingency import ContingencyList, ContingencyListSummary
from models.schema.grid import Grid
from models.storms.record import StormRecord

_T = TypeVar("_T")
_LISTS_OFFERED = 50
_WORK_PER_RECORD_BYTE = 20  # It needs no parsing, but its heat is then followed in every direction.


class TooLargeError(Exception):
    """The work is more than this reader is for."""


class Reader:
    """For one request. With `most_bytes`, it raises TooLargeError rather than read more than that in all."""

    def __init__(self, database: Database, most_bytes: int | None = None) -> None:
        self.database = database
        self._left_bytes = most_bytes

    def admit(self, size_bytes: int) -> None:
        if self._left_bytes is not None:
            self._left_bytes -= size_bytes
            if self._left_bytes < 0:
                raise TooLargeError

    def admit_heavy_work(self) -> None:
        """For what takes long whatever its input's size."""
        if self._left_bytes is not None:
            raise TooLargeError

    def load_json(self, body: bytes) -> object:
        self.admit(len(body))
        return load_json(body)

    def read(self, query: Callable[[Connection, str], _T], size: Callable[[Connection, str], int], key: str) -> _T:
        with self.database.read() as connection:
            if self._left_bytes is not None:
                self.admit(size(connection, key))
            return query(connection, key)

    def resolver(self) -> Resolver:
        """For a submission. A limit by heat takes seconds, and is left to the worker."""
        return Resolver(
            self.find_grid, self.find_record, heat_limits=False, find_list=self.find_list, find_result=self.find_result
        )

    def find_grid(self, grid_id: str) -> tuple[Grid, list[Note]] | None:
        """A bundled or stored grid."""
        if (bundled := find_bundled(grid_id)) or not could_be_id(grid_id):
            return bundled
        grid = self.read(read_listed_grid, sizes.of_grid, grid_id)
        return None if grid is None else (grid, grid.notes)

    def find_list(self, list_id: str) -> ContingencyList | None:
        return self.read(read_list, sizes.of_list, list_id) if could_be_id(list_id) else None

    def find_result(self, result_id: str) -> Earlier | None:
        return self.read(read_earlier, sizes.of_solve, result_id) if could_be_id(result_id) else None

    def find_lists(self, grid_id: str) -> list[ContingencyListSummary]:
        """A grid's newest, for a page to offer."""
        with self.database.read() as connection:
            return list_lists(connection, grid_id, _LISTS_OFFERED, None)[0] if could_be_id(grid_id) else []

    def find_record(self, record_id: str) -> StormRecord | None:
        def work(connection: Connection, key: str) -> int:
            return _WORK_PER_RECORD_BYTE * sizes.of_record(connection, key)

        return self.read(read_record, work, record_id) if could_be_id(record_id) else None
