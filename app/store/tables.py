"""The tables. Users' text is always inside JSON, where a NUL, which PostgreSQL's text refuses, is escaped."""

import re
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
)

ID_LENGTH = 64


def could_be_id(text: str) -> bool:
    """What fails this names nothing stored, and may not even be fit to send to the database."""
    return re.fullmatch(rf"[\w.-]{{1,{ID_LENGTH}}}", text, re.ASCII) is not None


class UtcTime(TypeDecorator[datetime]):
    """A time in UTC on both databases: SQLite keeps no zone, and PostgreSQL answers in the session's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def _position() -> Column[int]:
    """The order of arrival: what pages are cut by, and what the queue is served by."""
    return Column("position", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _json(name: str, nullable: bool = True) -> Column[Any]:
    return Column(name, JSON(none_as_null=True), nullable=nullable)


def _result_id() -> Column[str]:
    return Column("result_id", String(ID_LENGTH), ForeignKey("results.id", ondelete="CASCADE"), primary_key=True)


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

# In each table the large columns come last, but for those added since, so that SQLite need seldom read past them.

grids = Table(
    "grids",
    metadata,
    _position(),
    Column("id", String(ID_LENGTH), nullable=False, unique=True),  # a digest of the notes and the grid
    Column("listed", Boolean, nullable=False),  # false for the copy that a scenario keeps of an inline or bundled grid
    Column("created_at", UtcTime, nullable=False),
    _json("summary", nullable=False),
    _json("notes", nullable=False),
    Column("document", Text, nullable=False),
    sqlite_autoincrement=True,
)

storm_records = Table(
    "storm_records",
    metadata,
    _position(),
    Column("id", String(ID_LENGTH), nullable=False, unique=True),  # a digest of the field
    Column("created_at", UtcTime, nullable=False),
    _json("summary", nullable=False),
    Column("positions_deg", LargeBinary),  # a map's latitudes and longitudes, as little-endian float64
    Column("v_per_km", LargeBinary, nullable=False),  # by sample, point and axis, as little-endian float32
    sqlite_autoincrement=True,
)

contingency_lists = Table(
    "contingency_lists",
    metadata,
    _position(),
    Column("id", String(ID_LENGTH), nullable=False, unique=True),  # a digest of the document
    Column("grid_id", String(ID_LENGTH), nullable=False, index=True),  # no foreign key, as a bundled grid has no row
    Column("created_at", UtcTime, nullable=False),
    _json("summary", nullable=False),
    Column("document", Text, nullable=False),
    sqlite_autoincrement=True,
)

studies = Table(
    "studies",
    metadata,
    Column("id", String(ID_LENGTH), primary_key=True),
    Column("created_at", UtcTime, nullable=False),
    Column("cancelled", Boolean, nullable=False),
    Column("key_digest", String(64), unique=True),  # of the Idempotency-Key
    Column("body_digest", String(64)),
    _json("pointers", nullable=False),
    _json("procedure"),  # its name, loads and levels, if its rows are a procedure's
)

scenarios = Table(
    "scenarios",
    metadata,
    _position(),
    Column("id", String(ID_LENGTH), nullable=False, unique=True),
    Column("created_at", UtcTime, nullable=False),
    Column("key_digest", String(64), unique=True),
    Column("body_digest", String(64)),
    Column("grid_id", String(ID_LENGTH), ForeignKey("grids.id"), nullable=False, index=True),
    Column("study_id", String(ID_LENGTH), ForeignKey("studies.id"), index=True),
    Column("case", String(32), nullable=False),
    _json("name"),
    _json("study_values"),
    _json("request", nullable=False),  # the Scenario, less its grid, with `as_given` and `given_anew`
    _json("problem", nullable=False),  # the Problem, which need not repeat its grid or the grid's notes
    _json("grid_changes"),  # how a study's sweep made this row's grid differ from the stored one
    Column("contingency_list_id", String(ID_LENGTH), index=True),  # the problem then holds no contingencies itself
    sqlite_autoincrement=True,
)

results = Table(
    "results",
    metadata,
    _position(),
    Column("id", String(ID_LENGTH), ForeignKey("scenarios.id", ondelete="CASCADE"), nullable=False, unique=True),
    Column("status", String(16), nullable=False),
    Column("outcome", String(32)),
    Column("priority", Integer, nullable=False),  # the lowest goes first
    Column("attempts", Integer, nullable=False),  # also the fence: only the latest attempt may write
    Column("lost_attempts", Integer, nullable=False),  # those that ended in a kill, not in a handover
    Column("last_iteration", Integer, nullable=False),
    Column("started_at", UtcTime),
    Column("finished_at", UtcTime),
    Column("lease_expires_at", UtcTime),
    Column("cancel_requested_at", UtcTime),
    Column("upper_bound", Double),
    Column("lower_bound", Double),
    Column("gap", Double),
    Column("solve_time_s", Double),
    _json("error_detail"),
    _json("open_branches"),  # the plan's, repeated here so that a study's rows need no details
    _json("details"),  # the fields of a Result that have no column or table
    Column("stop_reason", String(32), index=True),
    Column("verdict", String(32)),
    _json("outline"),  # what a list shows of the plan
    Column("waits_for", String(ID_LENGTH)),  # the level below's result, until the scenario has been made from it
    Index("ix_results_status_position", "status", "position"),
    Index("ix_results_queue_order", "status", "priority", "position"),
    sqlite_autoincrement=True,
)

iterations = Table(
    "iterations",
    metadata,
    _result_id(),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("elapsed_s", Double, nullable=False),
    Column("lower_bound", Double),
    Column("upper_bound", Double),
    _json("vertices", nullable=False),
)

worst_case_vertices = Table(
    "worst_case_vertices",
    metadata,
    _result_id(),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("east_v_per_km", Double, nullable=False),
    Column("north_v_per_km", Double, nullable=False),
    Column("bearing_deg", Double, nullable=False),
    Column("probability", Double, nullable=False),
    Column("recourse_cost", Double, nullable=False),
    Column("shed_mw", Double, nullable=False),
    Column("shed_mvar", Double, nullable=False),
    Column("surplus_mw", Double, nullable=False),
    Column("surplus_mvar", Double, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", String(ID_LENGTH), primary_key=True),
    Column("host", String(255), nullable=False),
    Column("slots", Integer, nullable=False),
    Column("lease_expires_at", UtcTime, nullable=False),
)
