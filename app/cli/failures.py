"""How a command ends when it cannot do what was asked."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

FAILED, _BAD_INPUT = 1, 2


class FailureError(Exception):
    """A command cannot go on, though its input may be good. Each argument is a line that says why."""


@contextmanager
def ending_in_words() -> Iterator[None]:
    """Turns what is no bug of ours into a message and an exit code."""
    try:
        yield
    except Exception as error:
        from app.cli.terminal import tell  # These are slow to import, and a worker starts without them.
        from models.schema.faults import InvalidInputError

        if isinstance(error, InvalidInputError):
            tell(*map(str, error.faults))
            raise typer.Exit(_BAD_INPUT) from None
        if isinstance(error, FailureError):
            tell(*error.args)
            raise typer.Exit(FAILED) from None
        raise
