"""A grid's contingency lists: store, list, read and remove them."""

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from app.api.bodies import CONTINGENCY_FILE, NamedContent, read_contingency_file
from app.api.context import Context, Service
from app.api.document import request_body
from app.api.errors import documented, found, refuse_if_needed
from app.api.parameters import Cursor, Limit, Page
from app.api.reader import Reader
from app.api.replies import json_reply
from app.store import contingency_lists as lists
from app.store.grids import is_listed
from app.store.scenarios import find_user_of_list
from models.bundled import bundled_grids
from models.formats.contingencies import read_contingencies
from models.schema.contingency import ContingencyList, ContingencyListSummary

router = APIRouter(prefix="/grids/{grid_id}/contingencies", tags=["contingencies"])

_BODY = request_body(CONTINGENCY_FILE)
_KIND = "contingency list"
_WORK_PER_BYTE = 4  # Its lines are short, and each is an object.


class ContingencyListPage(Page):
    items: list[ContingencyListSummary]


@router.post("", status_code=201, response_model=ContingencyList, responses=documented(404, 413), openapi_extra=_BODY)
async def add_contingency_list(service: Service, request: Request, grid_id: str) -> Response:
    """Stores a list from PSS/E's .con, PowerWorld's .aux or a MATPOWER change table. A stored list never changes."""
    packed = await store_list(service, grid_id, await read_contingency_file(request))
    location = {"Location": f"/grids/{grid_id}/contingencies/{packed.id}"}
    return Response(packed.document, 201, location, "application/json")


async def store_list(service: Context, grid_id: str, file: NamedContent) -> lists.PackedList:
    packed = await service.analyses.run(_pack, grid_id, file)

    def save(connection: Connection) -> None:
        _require_grid(connection, grid_id)  # It may have been deleted while the file was being read.
        lists.save_list(connection, packed)

    await service.write(save, exclusive=True, size_bytes=len(packed.document))
    return packed


def _pack(reader: Reader, grid_id: str, file: NamedContent) -> lists.PackedList:
    reader.admit(_WORK_PER_BYTE * len(file[1]))
    grid, _ = found(reader.find_grid(grid_id), "grid")
    return lists.PackedList.of(ContingencyList.of(grid_id, file[0], *read_contingencies(*file, grid)))


def _require_grid(connection: Connection, grid_id: str) -> None:
    found(grid_id in bundled_grids() or is_listed(connection, grid_id) or None, "grid")


@router.get("", responses=documented(404))
async def list_contingency_lists(
    service: Service, grid_id: str, limit: Limit = 50, cursor: Cursor = None
) -> ContingencyListPage:
    """Newest first, without their contingencies."""
    await service.read(_require_grid, grid_id)
    items, next_cursor = await service.read(lists.list_lists, grid_id, limit, cursor)
    return ContingencyListPage(items=items, next_cursor=next_cursor)


@router.get("/{list_id}", response_model=ContingencyList, responses=documented(404))
async def get_contingency_list(service: Service, grid_id: str, list_id: str) -> Response:
    """As it was read, with its notes."""
    return await service.analyses.run(_show, grid_id, list_id)


def _show(reader: Reader, grid_id: str, list_id: str) -> Response:
    stored = reader.find_list(list_id)
    return json_reply(found(stored if stored and stored.grid_id == grid_id else None, f"{_KIND} of this grid"))


@router.delete("/{list_id}", status_code=204, responses=documented(404, 409))
async def delete_contingency_list(service: Service, grid_id: str, list_id: str) -> None:
    """Removes a list that no scenario uses. A grid's lists also go when it is deleted."""

    def delete(connection: Connection) -> None:
        found(lists.has_list(connection, list_id, grid_id=grid_id) or None, f"{_KIND} of this grid")
        refuse_if_needed(find_user_of_list(connection, list_id), _KIND)
        lists.delete_list(connection, list_id)

    await service.write(delete, exclusive=True)
