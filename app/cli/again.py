"""Planning again: puts an earlier result and files of readings into a request."""

import os
from pathlib import Path
from typing import Any

from app.cli.files import load_request, named_content
from app.cli.flag_values import faults_moved
from app.cli.flags import Again
from models.formats.readings import read_monitors, read_operating_point
from models.requests.after import ResultFinder, going_on_from, no_results
from models.schema.faults import Fault, refused


def fill_from_flags(request: object, flags: Again, *, is_remote: bool) -> ResultFinder:
    """Gives what finds the earlier result, if that is here and not on a service."""
    if not isinstance(request, dict):
        return no_results
    if flags.readings is not None:
        update_part(request, "operating_point", read_operating_point(*named_content(flags.readings)))
    if flags.monitors is not None:
        update_part(request, "storm", {"measured": read_monitors(*named_content(flags.monitors))})
    if (count := flags.steps_done) is not None:
        update_part(request, "after", {"steps_done": int(count) if count.isdecimal() and len(count) < 9 else count})
    if flags.after is None:
        if request.get("after") is not None and not is_remote and not is_resolved(request):
            raise refused("Give the earlier result with --after, as solve --json saved it, or give --url.")
        return no_results
    if is_remote and not os.path.isfile(flags.after):
        update_part(request, "after", {"result_id": flags.after})
        return no_results
    earlier = load_request(Path(flags.after))
    result_id = earlier.get("id") if isinstance(earlier, dict) else None
    if is_remote and result_id is None:
        raise refused(f"{flags.after} is not a service's result. Plan again where it was solved, with no --url.")
    if not is_remote and result_id is not None:
        raise refused(f"{flags.after} is a service's result. Plan again on that service, with --url.")
    update_part(request, "after", {"result_id": result_id or "earlier"})
    with faults_moved(lambda fault: Fault(pointer="--after", detail=fault.detail)):
        return no_results if is_remote else going_on_from(request, earlier)[1]


def is_resolved(request: dict[str, Any]) -> bool:
    """Whether its `after` is written out, as in a result or on a service."""
    return isinstance(done := request.get("done"), dict) and bool(done.get("plans"))


def update_part(request: object, part: str, fields: dict[str, Any]) -> None:
    if isinstance(request, dict) and isinstance(own := request.get(part) or {}, dict):
        request[part] = own | fields
