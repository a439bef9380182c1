"""What `stormswitch serve`, `worker` and `migrate` do. An argument left as None takes its setting's value."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from sqlalchemy import make_url
from sqlalchemy.exc import DBAPIError

from app.cli.failures import FailureError
from app.logs import configure_logging, first_line
from app.settings import ENV_PREFIX, Settings
from app.store.database import Database
from app.supervisor import WORKER_COMMAND, supervised_worker

_log = logging.getLogger(__name__)
# The command line reads these as a client.
_CLIENT_VARIABLES = {f"{ENV_PREFIX}API_KEY", f"{ENV_PREFIX}URL"}


def serve(host: str | None = None, port: int | None = None, data_dir: Path | None = None) -> None:
    """Migrates, then serves the API until a signal ends it. With no broker set it runs a worker too."""
    from app.api.server import run_server  # FastAPI is slow to import, and the other commands do without it.

    settings = _prepare(host=host, port=port, data_dir=data_dir)
    if not settings.api_keys and (meant := [name for name in _strays() if "KEY" in name.upper() and os.environ[name]]):
        raise FailureError(
            f"{meant[0]} is set, but the service takes its keys from {ENV_PREFIX}API_KEYS, and so would ask for none. "
            f"Set that, or unset {meant[0]}."
        )
    os.environ["PYTHONSAFEPATH"] = "1"  # or the pools' processes would import from the current directory as they start
    with _listen(settings) as listener:
        _upgrade(settings)
        # uvicorn raises the signal again once it has stopped, and the worker is yet to be stopped then.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        worker = supervised_worker(settings) if settings.embedded else contextlib.nullcontext()
        with contextlib.suppress(KeyboardInterrupt), worker:
            run_server(settings, listener)


def run_worker(concurrency: int | None = None) -> None:
    """Becomes a worker. It is another program, since this package knows the worker only by its task's name."""
    settings = _prepare(concurrency=concurrency)
    environment = {**os.environ, f"{ENV_PREFIX}CONCURRENCY": str(settings.concurrency)}
    if os.name != "posix":
        sys.exit(subprocess.call(WORKER_COMMAND, env=environment))
    os.execve(sys.executable, WORKER_COMMAND, environment)


def migrate() -> None:
    _upgrade(_prepare())
    _log.info("The database is up to date")


def _prepare(**given: Any) -> Settings:
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:  # Its own text would repeat the values, and they may be secret.
        lines = [
            "".join(f"{ENV_PREFIX}{str(name).upper()}: " for name in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise FailureError(*lines) from None
    configure_logging(settings.log_level)
    for name in _strays():
        if name not in _CLIENT_VARIABLES:
            _log.warning("This variable is not a setting, and has no effect", extra={"variable": name})
    if not settings.embedded and settings.database_url is None:
        raise FailureError(
            f"{ENV_PREFIX}BROKER_URL is set, but not {ENV_PREFIX}DATABASE_URL, so jobs would be kept in a file that "
            "other machines' workers do not see. Set both, or neither."
        )
    if settings.embedded:
        try:
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise FailureError(f"Cannot use {settings.data_dir} as the data directory: {error.strerror}.") from None
    for url in (settings.database, settings.broker):
        if url.startswith("sqlite"):
            _keep_private(Path(make_url(url).database or ""))
    return settings


def _strays() -> list[str]:
    """The variables that look like settings, and are none."""
    known = {f"{ENV_PREFIX}{name.upper()}" for name in Settings.model_fields}
    return sorted(name for name in os.environ.keys() - known if name.startswith(ENV_PREFIX))


def _keep_private(database: Path) -> None:
    """SQLite gives the mode of a database to the files that it makes beside it."""
    with contextlib.suppress(OSError):  # SQLite then says what is wrong, or the file is another user's to protect.
        database.touch(0o600)
        for suffix in ("", "-wal", "-shm"):
            if (path := Path(f"{database}{suffix}")).is_file():
                path.chmod(0o600)


def _upgrade(settings: Settings) -> None:
    from app.store.migrations import NewerDatabaseError, upgrade  # Alembic is slow to import too.

    database = Database(settings.database)
    try:
        upgrade(database)
    except (DBAPIError, NewerDatabaseError) as error:
        shown = make_url(settings.database).set(query={}).render_as_string(hide_password=True)
        raise FailureError(f"Cannot use the database {shown}: {first_line(error)}") from None
    finally:
        database.close()


def _listen(settings: Settings) -> socket.socket:
    """Takes the port before anything else is started, so that a refusal leaves nothing behind."""
    from app.api.access import is_loopback

    where = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(
            settings.host or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (settings.api_keys or settings.allow_unauthenticated or is_loopback(str(address[0]))):
            raise FailureError(
                f"Anyone who can reach {where} could use the service. Set {ENV_PREFIX}API_KEYS, or, "
                f"if something else keeps strangers out, {ENV_PREFIX}ALLOW_UNAUTHENTICATED=true."
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        raise FailureError(f"Cannot listen on {where}: {getattr(error, 'strerror', error)}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply on a kept connection waits 40 ms
    return listener
