"""/readyz names the part that is at fault, and no other."""

import contextlib

import psycopg
import redis

from tests.support.backends import running_postgres, running_redis
from tests.support.disks import filled, small_disk
from tests.support.processes import eventually


def causes(client):
    reply = client.get("/readyz")
    assert reply.status_code == 503
    return reply.json()["detail"]


def test_no_worker_is_blamed_for_a_database_that_is_read_only(connect, postgres):
    url = postgres.new_database()
    client = connect(database_url=url)
    assert causes(client) == "No worker is running."
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_read_only = on")
    client.app.state.context.database.close()
    assert causes(client) == "The database cannot be written to."


def test_a_database_that_stopped_on_a_full_disk_is_said_to_have(connect):
    with small_disk(128) as disk, running_postgres(disk=disk) as server:
        client = connect(database_url=server.new_database())
        with filled(disk):
            assert causes(client) == "The database's disk is full."
            server.destroy()
            assert causes(client) == "The database does not answer. When it last did, its disk was full."
        server.start()
        assert causes(client) == "No worker is running."
        server.destroy()
        assert causes(client) == "The database does not answer."


def test_a_brokers_full_disk_is_named(connect, monkeypatch):
    with small_disk(8) as disk:
        monkeypatch.setattr("tempfile.tempdir", str(disk))
        with running_redis() as server, filled(disk):
            client = connect(database_url=None, broker_url=server.url)
            with contextlib.suppress(redis.ResponseError):
                server.client.set("more than its file has room for", bytes(100_000))
            eventually(lambda: "The broker's disk is full." in causes(client), "the cause")
