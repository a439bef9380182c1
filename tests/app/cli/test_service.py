import os
import socket
import stat
from urllib.parse import quote

import httpx
import pytest
from sqlalchemy import make_url

from app.broker import create_celery
from app.cli import service
from app.cli.failures import FailureError
from app.settings import ENV_PREFIX, Settings
from tests.support.servers import embedded_service


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(ENV_PREFIX)]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("STORMSWITCH_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("PYTHONSAFEPATH", "")  # so that it is put back after `serve`
    monkeypatch.setattr(service, "configure_logging", lambda _: None)  # It would replace pytest's handlers.


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DATABASE_URL", "mysql://user:s3cret@127.0.0.1/storms"),
        ("DATABASE_URL", "s3cret"),
        ("DATABASE_URL", "sqlite://"),
        ("BROKER_URL", "s3cret@127.0.0.1"),
        ("BROKER_URL", "redis://:a?b=s3cret@127.0.0.1"),
        ("API_KEYS", " , "),
        ("MAX_QUEUED", "many"),
        ("LEASE_S", "1"),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(ENV_PREFIX + name, value)
    with pytest.raises(FailureError, match=ENV_PREFIX + name) as refusal:
        service.migrate()
    assert "s3cret" not in str(refusal.value)


def test_a_misspelt_setting_is_reported(monkeypatch, caplog):
    monkeypatch.setenv("STORMSWITCH_MAX_QUEUE", "5")
    service.migrate()
    assert [record.variable for record in caplog.records if hasattr(record, "variable")] == ["STORMSWITCH_MAX_QUEUE"]


def test_a_database_that_cannot_be_used_is_named_without_its_password(monkeypatch, tmp_path):
    (tmp_path / "stormswitch.sqlite").write_text("This is not a database. " * 10)
    with pytest.raises(FailureError, match="not a database"):
        service.migrate()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("STORMSWITCH_DATABASE_URL", f"postgres://me:s3cret@127.0.0.1:{closed.getsockname()[1]}/db")
        with pytest.raises(FailureError, match="Cannot use the database postgres") as refusal:
            service.migrate()
    assert "s3cret" not in str(refusal.value)


def test_a_port_in_use_and_a_data_directory_that_is_a_file_are_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(FailureError, match="Cannot listen"):
        service.serve(port=taken.getsockname()[1])
    (tmp_path / "file").touch()
    with pytest.raises(FailureError, match="as the data directory"):
        service.serve(data_dir=tmp_path / "file")


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_without_keys_it_will_not_listen_beyond_loopback(host):
    with pytest.raises(FailureError, match="STORMSWITCH_ALLOW_UNAUTHENTICATED"):
        service.serve(host=host, port=0)


@pytest.mark.slow
def test_it_serves_from_a_folder_with_an_awkward_name_and_refuses_a_huge_body_unread(tmp_path):
    data_dir = tmp_path / "Hydro é; 100% #1?+&"
    with embedded_service(tmp_path, data_dir=data_dir) as service:
        assert {"stormswitch.sqlite", "queue.sqlite"} <= {path.name for path in data_dir.iterdir()}
        with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), timeout=60) as connection:
            connection.sendall(b"POST /grids HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n")
            assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize("name", ["STORMSWITCH_API_KEY", "STORMSWITCH_APIKEYS", "STORMSWITCH_KEYS"])
def test_it_will_not_serve_with_no_keys_if_they_were_given_under_another_name(monkeypatch, name):
    monkeypatch.setenv(name, "s3cret")
    with pytest.raises(FailureError, match=f"{name} is set, .* STORMSWITCH_API_KEYS") as refusal:
        service.serve(port=0)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("command", [service.serve, service.migrate])
def test_a_broker_with_no_database_is_refused(monkeypatch, tmp_path, command):
    monkeypatch.setenv("STORMSWITCH_BROKER_URL", f"redis+socket://{tmp_path}/none.sock")
    with pytest.raises(FailureError, match="STORMSWITCH_DATABASE_URL"):
        command()


@pytest.mark.parametrize("password", ["s3#cret", "s3@cret", "s3/cr?et", "s3:cr@et#", "[s3] crét%"])
@pytest.mark.parametrize("escape", [str, lambda text: quote(text, safe="")], ids=["bare", "escaped"])
def test_no_part_of_a_password_is_taken_for_the_address(password, escape):
    place = f"me:{escape(password)}@localhost:1/0"
    settings = Settings(database_url=f"postgresql://{place}?sslmode=require", broker_url=f"rediss://{place}")
    database, broker = make_url(settings.database), create_celery(settings).connection_for_write()
    assert (database.password, database.host, database.port) == (password, "localhost", 1)
    assert (broker.password, broker.hostname, broker.port) == (password, "localhost", 1)


@pytest.mark.slow
def test_the_data_is_private_in_a_directory_that_is_not(tmp_path):
    (data_dir := tmp_path / "data").mkdir(0o755)
    (data_dir / "stormswitch.sqlite").touch(0o644)
    with embedded_service(tmp_path, data_dir=data_dir):
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in data_dir.iterdir()}
    assert {"stormswitch.sqlite-wal", "queue.sqlite"} <= modes.keys()
    assert set(modes.values()) == {0o600}
