"""`stormswitch check` and `stormswitch watch`."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import httpx

from app.cli.failures import FailureError
from app.cli.files import named_content
from app.cli.flags import Check
from app.cli.procedure import load_procedure
from app.cli.runner import Runner
from app.cli.target import runner_at
from app.cli.terminal import show, show_json
from app.parameters import without_blanks
from app.reports.procedure import check_lines
from models.formats.readings import read_monitors
from models.formats.swpc import load_product
from models.schema.faults import InvalidInputError, refused
from models.schema.procedure import ProcedureCheck, time_in_words

_MOST_BYTES, _PATIENCE_S = 10_000_000, 20
_CHANGES = {"level", "verdict", "g_scale", "valid_until", "gaps", "expected", "steps"}


@dataclass
class _Source:
    """A file or an address. Its last good copy is kept, since a warning in it stays in force."""

    place: str
    parse: Callable[[str, bytes], Any]
    content: Any = None
    read_at: datetime | None = None

    def renew(self) -> None:
        """Raises InvalidInputError."""
        read_at = datetime.now(UTC)
        if self.place.lower().startswith(("http://", "https://")):
            named = _fetch(self.place)
        else:
            with suppress(OSError):  # Reading it says why.
                read_at = datetime.fromtimestamp(Path(self.place).stat().st_mtime, UTC)
            named = named_content(Path(self.place))
        self.content, self.read_at = self.parse(*named), read_at


def _fetch(address: str) -> tuple[str, bytes]:
    """With no key of the service's, and no message that repeats a password or a token in the address."""
    name, content, until_s = "the address", bytearray(), time.monotonic() + _PATIENCE_S
    try:
        name = str(httpx.URL(address).copy_with(userinfo=b"", query=None))
        with httpx.stream("GET", address, timeout=_PATIENCE_S) as reply:
            if not reply.is_success:
                raise refused(f"Cannot fetch {name}: it answered {reply.status_code}.")
            for part in reply.iter_bytes():
                content += part
                if len(content) > _MOST_BYTES or time.monotonic() > until_s:
                    raise refused(f"Cannot fetch {name} within {_MOST_BYTES // 10**6} MB and {_PATIENCE_S} s.")
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise refused(f"Cannot fetch {name}: {str(error).rstrip('.') or type(error).__name__}.") from None
    return name, bytes(content)


class Checker:
    def __init__(self, flags: Check) -> None:
        self._url, self._procedure = flags.url, load_procedure(flags.procedure, flags.url)
        self._asked = without_blanks(
            level=flags.level, load_scale=flags.load_scale, plan_load_scale=flags.plan_load_scale, at=flags.at
        )
        self._swpc = [_Source(place, load_product) for place in flags.swpc or []]
        self._monitors = [_Source(flags.monitors, read_monitors)] if flags.monitors else []

    def once(self, *, as_json: bool) -> None:
        for source in (*self._swpc, *self._monitors):
            source.renew()
        with runner_at(self._url) as runner:
            _show(runner.check(self._procedure, self._request([])), as_json)

    def watch(self, every_s: float, times: int | None, *, as_json: bool) -> None:
        if not (self._swpc or self._monitors):
            raise refused("Give --swpc, --monitors or both: a file, or an address of your choice.")
        if math.isnan(every_s):  # The flag's range lets it through.
            raise refused("--every-s must be a number of seconds.")
        last: object = None
        with runner_at(self._url) as runner, suppress(KeyboardInterrupt):
            for turn in count() if times is None else range(times):
                time.sleep(every_s * bool(turn))
                try:
                    answer = self._check(runner)
                except FailureError as error:
                    if not turn:
                        raise
                    if last != (last := f"No all-clear: the check failed. {error}"):
                        at = datetime.now(UTC)
                        show_json({"at": at.isoformat(), "error": last}) if as_json else show([time_in_words(at), last])
                    continue
                if last != (last := answer.model_dump(include=_CHANGES)):
                    show([""] * bool(turn))
                    _show(answer, as_json)

    def _check(self, runner: Runner) -> ProcedureCheck:
        failures = []
        for source in (*self._swpc, *self._monitors):
            try:
                source.renew()
            except InvalidInputError as error:
                failures.append(error.faults[0].detail)
        try:
            return runner.check(self._procedure, self._request(failures))
        except InvalidInputError as error:
            if not all(fault.pointer.startswith("/measured") for fault in error.faults):
                raise
            failures.append(f"The monitors' readings were left out. {error.faults[0].detail}")
        return runner.check(self._procedure, self._request(failures) | {"measured": None})

    def _request(self, failures: list[str]) -> dict[str, Any]:
        request = self._asked | {"failures": [failure[:1000] for failure in failures]}
        for field, stamp, sources in (
            ("swpc", "swpc_fetched_at", self._swpc),
            ("measured", "measured_at", self._monitors),
        ):
            if read := [source for source in sources if source.read_at]:
                request[field] = [each.content for each in read] if field == "swpc" else sources[0].content
                if "at" not in request:  # A file's age says nothing of a day that is replayed.
                    request[stamp] = min(each.read_at for each in read if each.read_at).isoformat()
        return request


def _show(answer: ProcedureCheck, as_json: bool) -> None:
    if as_json:
        show_json(answer)
    else:
        again = ["", "Once they are done, give the new level as --level, with --plan-load-scale."] * bool(answer.steps)
        show([*check_lines(answer), *again * (answer.level is not None)])
