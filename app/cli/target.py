"""Chooses where a request runs. Each runner is imported only when it is chosen, as both are slow to import."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.cli.runner import Runner
from models.requests.after import ResultFinder, no_results


@contextmanager
def runner_at(url: str | None, find_result: ResultFinder = no_results) -> Iterator[Runner]:
    if url is None:
        from app.cli.local import LocalRunner

        yield LocalRunner(find_result)
    else:
        from app.cli.remote import RemoteRunner, connect

        with connect(url) as client:
            yield RemoteRunner(client)
