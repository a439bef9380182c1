"""The API in this process, on a real database and with no worker: a test plays the worker through the store."""

from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from app.api.application import create_app
from app.api.context import Context
from app.settings import Settings
from app.store.migrations import upgrade
from tests.support.stores import database, database_url, postgres

__all__ = ["database", "database_url", "postgres"]


@pytest.fixture
def connect(tmp_path, monkeypatch):
    """Gives a client of an API with these settings. It takes no slow machine for a database that is down."""
    monkeypatch.setattr("app.api.context.PATIENCE_S", 60)
    monkeypatch.setattr("app.api.routes.health._PATIENCE_S", 60)
    with ExitStack() as stack:

        def connect(**settings):
            context = Context(Settings(**{"data_dir": tmp_path, "broker_url": None, "api_keys": ()} | settings))
            stack.callback(context.close)
            upgrade(context.database)
            return stack.enter_context(TestClient(create_app(context), base_url="http://localhost"))

        yield connect


@pytest.fixture
def client(connect, database_url):
    """On each database."""
    return connect(database_url=database_url)


@pytest.fixture
def sqlite_client(connect):
    """For what does not depend on the database."""
    return connect(database_url=None)
