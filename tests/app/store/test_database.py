import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from sqlalchemy import exc

from app.store.database import Database
from tests.support.data import REPOSITORY
from tests.support.requests import quick
from tests.support.stores import enqueue, stored

# Another thread may query at any moment of that import, so this one queries before each of its modules.
QUERIES_DURING_THE_BROKERS_IMPORT = """
import sys
from sqlalchemy import select
import app.broker
from app.store.database import Database

class Querying:
    def find_spec(self, name, *_):
        if name.startswith("sqlalchemy.orm."):
            query()

def query():
    with database.read() as connection:
        connection.execute(select(1))

database = Database(sys.argv[1])
query()
sys.meta_path.insert(0, Querying())
import kombu.transport.sqlalchemy
"""


def test_queries_work_while_the_embedded_broker_is_loaded(tmp_path):
    command = [sys.executable, "-c", QUERIES_DURING_THE_BROKERS_IMPORT, f"sqlite:///{tmp_path}/empty.sqlite"]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_callers_behind_a_timeout_are_refused_at_once_and_later_ones_are_served(database, database_url, monkeypatch):
    monkeypatch.setattr("app.store.database._REFUSAL_S", 600)
    # Or on a busy machine the client would give up on PostgreSQL a moment before PostgreSQL gives up on the lock.
    monkeypatch.setattr("app.store.postgres.time", SimpleNamespace(monotonic=lambda: 0.0))
    holder = Database(database_url)
    with (
        holder.write(exclusive=True),
        pytest.raises(exc.OperationalError),
        database.write(exclusive=True, patience_s=0.5),
    ):
        pass
    holder.close()
    with pytest.raises(exc.TimeoutError, match="a moment ago"), database.write():
        pass
    assert stored(database, "unknown") is None  # Reads wait for no lock, and go on.

    later_s = time.monotonic() + 601
    monkeypatch.setattr("app.store.database.time", SimpleNamespace(monotonic=lambda: later_s))
    assert enqueue(database, quick())
