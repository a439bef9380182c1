"""Grids: store, read and screen them; and the table of storms."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field
from sqlalchemy import Connection

from app.api.bodies import GRID_FILES, NamedContent, read_grid_files, read_json_body
from app.api.context import Context, Service
from app.api.document import json_body
from app.api.errors import documented, found, invalid, refuse_if_needed
from app.api.parameters import Cursor, Limit, Page, prefers_csv
from app.api.reader import Reader
from app.api.replies import CSV_CONTENT, csv_reply, json_reply
from app.csv_tables import screen_csv
from app.store import grids
from app.store.records import GridSummary, StoredGrid
from app.store.scenarios import find_user_of_grid
from models.bundled import bundled_grids
from models.formats import read_grid
from models.formats.defaults import DefaultsName
from models.gic.screening import screen
from models.requests.estimate import estimate
from models.schema.base import Note, Output
from models.schema.estimate import Estimate, EstimateRequest
from models.schema.grid import Grid
from models.schema.screen import Screen, ScreenRequest, ScreenTable
from models.storms.table import STORM_TABLE, StormBand

router = APIRouter(tags=["grids"])

_GRID_BODY = json_body(Grid, or_else=GRID_FILES)


class GridReceipt(Output):
    id: str = Field(description="For a scenario's `grid_id`. The same grid always gets the same id.")
    notes: list[Note] = Field(description="What was assumed in reading its files.")


class GridPage(Page):
    items: list[GridSummary]


class StormTable(Output):
    items: list[StormBand]


@router.post("/grids", status_code=201, response_model=GridReceipt, responses=documented(413), openapi_extra=_GRID_BODY)
async def add_grid(
    service: Service,
    request: Request,
    defaults: Annotated[
        DefaultsName, Query(description="Whose values fill blank DC data in MATPOWER and PSS/E files.")
    ] = "powerworld",
) -> Response:
    """Stores a grid given as JSON, or as MATPOWER or PSS/E files. A stored grid never changes."""
    files, costs = await read_grid_files(request)
    grid_id, reply = await store_grid(service, files, costs, defaults)
    reply.headers["Location"] = f"/grids/{grid_id}"
    return reply


async def store_grid(
    service: Context, files: list[NamedContent], costs: NamedContent | None, defaults: DefaultsName
) -> tuple[str, Response]:
    """Its id, and its receipt."""
    packed, reply = await service.analyses.run(_pack, files, costs, defaults)
    await service.write(lambda connection: grids.save_grid(connection, packed), size_bytes=packed.size_bytes)
    return packed.id, reply


def _pack(
    reader: Reader, files: list[NamedContent], costs: NamedContent | None, defaults: DefaultsName
) -> tuple[grids.PackedGrid, Response]:
    reader.admit(sum(len(file[1]) for file in (*files, costs) if file))
    grid, notes = read_grid(files, costs, defaults)
    packed = grids.PackedGrid.of(grid.with_notes(notes), listed=True)
    return packed, json_reply(GridReceipt(id=packed.id, notes=notes), 201)


@router.get("/grids")
async def list_grids(service: Service, limit: Limit = 50, cursor: Cursor = None) -> GridPage:
    """Stored grids, newest first. The first page has the bundled ones before them, over and above `limit`."""
    stored, next_cursor = await service.read(grids.list_grids, limit, cursor)
    bundled = {} if cursor else await service.query(bundled_grids)
    first = [GridSummary(id=grid_id, created_at=None, **grids.summarise(grid)) for grid_id, grid in bundled.items()]
    return GridPage(items=first + stored, next_cursor=next_cursor)


@router.get("/grids/{grid_id}", response_model=StoredGrid, responses=documented(404))
async def get_grid(service: Service, grid_id: str) -> Response:
    """A stored or bundled grid."""
    return await service.analyses.run(_show, grid_id)


def _show(reader: Reader, grid_id: str) -> Response:
    grid, notes = found(reader.find_grid(grid_id), "grid")
    return json_reply(StoredGrid(id=grid_id, notes=notes, grid=grid))


@router.delete("/grids/{grid_id}", status_code=204, responses=documented(404, 409))
async def delete_grid(service: Service, grid_id: str) -> None:
    """Removes a stored grid that no scenario uses."""

    def delete(connection: Connection) -> None:
        if grid_id in bundled_grids():
            raise HTTPException(409, "A bundled grid is part of the program, and cannot be deleted.")
        found(grids.is_listed(connection, grid_id) or None, "grid")
        refuse_if_needed(find_user_of_grid(connection, grid_id), "grid")
        grids.delete_grid(connection, grid_id)

    await service.write(delete, exclusive=True)


@router.post(
    "/grids/{grid_id}/screen",
    response_model=Screen,
    responses={200: {"content": CSV_CONTENT}, **documented(404, 413)},
    openapi_extra=json_body(ScreenRequest),
)
async def screen_grid(
    service: Service,
    request: Request,
    grid_id: str,
    table: Annotated[
        ScreenTable | None, Query(description="Which table to give as CSV. Transformers by default.")
    ] = None,
) -> Response:
    """The GIC for one field, or each transformer's worst in a storm. `Accept: text/csv` gives one table."""
    return await service.analyses.run(_screen, grid_id, await read_json_body(request), prefers_csv(request), table)


def _screen(reader: Reader, grid_id: str, body: bytes, as_csv: bool, table: ScreenTable | None) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    if table is not None and not as_csv:
        raise invalid("The query parameter table chooses a CSV table. Send `Accept: text/csv` with it.")
    screened = screen(grid, reader.load_json(body), reader.find_record)
    return csv_reply(screen_csv(screened, table)) if as_csv else json_reply(screened)


@router.post(
    "/grids/{grid_id}/estimate",
    response_model=Estimate,
    responses=documented(404, 413),
    openapi_extra=json_body(EstimateRequest),
)
async def estimate_field(service: Service, request: Request, grid_id: str) -> Response:
    """The field that neutral current monitors imply, the current in every transformer, and a storm to plan for."""
    return await service.analyses.run(_estimate, grid_id, await read_json_body(request))


def _estimate(reader: Reader, grid_id: str, body: bytes) -> Response:
    grid, _ = found(reader.find_grid(grid_id), "grid")
    return json_reply(estimate(grid, reader.load_json(body), reader.find_result, reader.find_grid))


@router.get("/storms")
async def list_storms() -> StormTable:
    """The storms that a `level` stands for, by band of geomagnetic latitude."""
    return StormTable(items=STORM_TABLE)
