"""Reading a request's body: JSON, or files. One that is sent the wrong way is told the right one."""

import re
import sys
from collections.abc import Collection
from typing import Any

from fastapi import Request
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app.api.errors import invalid
from models.formats.records import to_number
from models.schema.faults import shown, suggestion
from models.schema.limits import MAX_RECORD_FILES
from models.schema.record import RecordOptions
from models.schema.validation import shapes

NamedContent = tuple[str, bytes]

_FILE = {"type": "string", "format": "binary"}


def _files(most: int, description: str) -> dict[str, Any]:
    return {"type": "array", "items": _FILE, "minItems": 1, "maxItems": most, "description": description}


def _multipart(title: str, **parts: dict[str, Any]) -> dict[str, Any]:
    """The `content` of a request's body, in the OpenAPI document."""
    schema = {"type": "object", "title": title, "required": ["file"], "additionalProperties": False}
    return {"multipart/form-data": {"schema": schema | {"properties": parts}}}


_RECORD_FIELDS: dict[str, dict[str, Any]] = {
    "earth_model": {
        "type": "string",
        "description": "For a magnetometer: a name such as QUE, or layers in JSON or CSV.",
    },
    **{
        name: shapes(RecordOptions)[name].schema | {"description": field.description}
        for name, field in RecordOptions.model_fields.items()
    },
}
RECORD_FILES = _multipart(
    "RecordFiles",
    file=_files(MAX_RECORD_FILES, "Consecutive IAGA-2002, SuperMAG, IMAGE, NERC, CSV, SWPC GeoJSON or B3D files."),
    **_RECORD_FIELDS,
)
GRID_FILES = _multipart(
    "GridFiles",
    file=_files(2, "A MATPOWER case, a grid in JSON, or a PSS/E RAW file and its GIC file."),
    costs=_FILE | {"description": "CSV with the columns id, c2, c1 and c0."},
)
CONTINGENCY_FILE = _multipart(
    "ContingencyFile", file=_FILE | {"description": "A .con, an .aux or a change table (.m)."}
)

_FILE_NAME = re.compile(rb"[\w ./~:\\-]{1,255}\.(json|m|csv|min|sec|b3d|con|aux)", re.IGNORECASE)
_LOST_LINE_ENDS = "The file has lost its line ends, as it does with curl -d. Write -F file=@PATH."
_MOST_PARTS = 10  # More than is valid, so that a part too many gets a plain answer.
_MOST_FORM_PARTS, _MOST_TYPED_BYTES = MAX_RECORD_FILES + 200, 2**18  # the second for one field


class _Parser(MultiPartParser):
    """Starlette's drops without a word a last part that was cut short."""

    spool_max_size = 0  # Never to a file: the parts are read whole anyway, and the disk may be full.
    _ended = False

    def on_end(self) -> None:
        self._ended = True

    async def parse(self) -> FormData:
        form = await super().parse()
        if not self._ended:
            await form.close()
            raise MultiPartException("It ends before its closing boundary.")
        return form


async def read_json_body(request: Request) -> bytes:
    """Whatever the content type, since plain `curl -d` calls it a form."""
    if _is_multipart(request):
        raise invalid("This route takes JSON as the body itself, not in a form. With curl, write -d @PATH, not -F.")
    return await _read_body(request)


async def read_grid_files(request: Request) -> tuple[list[NamedContent], NamedContent | None]:
    """A grid's one or two files, and its costs. A body that is not multipart is one file."""
    if not _is_multipart(request):
        body = await _read_body(request)
        if b"\n" not in body and b"mpc." in body and not body.lstrip().startswith(b"{"):
            raise invalid(_LOST_LINE_ENDS)
        return [("body", body)], None
    files, others = await _read_parts(request, _MOST_PARTS, ["file", "costs"])
    if not 1 <= len(files) <= 2:
        raise invalid(f"Send one or two parts named `file`, not {len(files)}.")
    return files, others.get("costs")


async def read_record_files(request: Request) -> tuple[list[NamedContent], dict[str, object]]:
    """A record's files, and the form's other fields. A body that is not multipart is one file."""
    if not _is_multipart(request):
        body = await _read_body(request)
        if b"\n" not in body and b"\r" not in body and body[:100].strip()[:1].isalpha():
            raise invalid(_LOST_LINE_ENDS)
        return [("body", body)], {}
    files, fields = await _read_parts(request, MAX_RECORD_FILES + _MOST_PARTS, ["file"], _RECORD_FIELDS)
    if not files:
        raise invalid("Send one or more parts named `file`.")

    def value(name: str, content: bytes) -> object:
        text = content if name == "earth_model" else content.decode(errors="replace").strip()
        number = to_number(str(text)) if _RECORD_FIELDS[name]["type"] == "number" else None
        return text if number is None else number

    return files, {name: value(name, content) for name, (_, content) in fields.items()}


async def read_contingency_file(request: Request) -> NamedContent:
    """A body that is not multipart is the file."""
    if not _is_multipart(request):
        body = await _read_body(request)
        if body and b"\n" not in body and b"\r" not in body:
            raise invalid(_LOST_LINE_ENDS)
        return "body", body
    files, _ = await _read_parts(request, _MOST_PARTS, ["file"])
    if len(files) != 1:
        raise invalid(f"Send one part named `file`, not {len(files)}.")
    return files[0]


async def read_form(request: Request) -> tuple[dict[str, str], dict[str, list[NamedContent]]]:
    """What was typed in a page's form, and the files that were chosen, by their fields' names."""
    if not _is_multipart(request):
        raise invalid("This route takes the form of its page. A program sends JSON to /scenarios.")
    typed: dict[str, str] = {}
    files: dict[str, list[NamedContent]] = {}
    for name, part in await _parse(request, _MOST_FORM_PARTS, _MOST_TYPED_BYTES):
        if isinstance(part, str):
            typed[name] = part
        elif part is not None:
            files.setdefault(name, []).append(part)
    return typed, files


def _is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def _read_body(request: Request) -> bytes:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise invalid("A compressed body is not read. Send it as it is, with no Content-Encoding.")
    body = await request.body()
    if _FILE_NAME.fullmatch(body):
        raise invalid("The body is a file's name, not its content. With curl, write @ before the name.")
    return body


async def _read_parts(
    request: Request, most_parts: int, files: Collection[str], fields: Collection[str] = ()
) -> tuple[list[NamedContent], dict[str, NamedContent]]:
    """The parts named `file`, and by name the others, which may each come once. Only `fields` may be a few words."""
    parts: dict[str, list[NamedContent]] = {name: [] for name in (*files, *sorted(fields))}
    faults = []
    for name, part in await _parse(request, most_parts, sys.maxsize):  # The whole body has its limit.
        if name not in parts:
            hint = "Name each grid file `file`, and the costs `costs`." if "costs" in parts else suggestion(name, parts)
            faults.append(f"{shown(name)} is not a part's name. {hint}")
        elif not part:
            continue
        elif not isinstance(part, str):
            parts[name].append(part)
        elif name in fields or "\n" in part or part.lstrip().startswith("{"):
            parts[name].append((name, part.encode()))
        else:
            faults.append(f"The part `{name}` holds {shown(part)}, not a file. With curl, write -F {name}=@PATH.")
    named_file = parts.pop("file")
    faults += [f"Send at most one part named `{name}`." for name, sent in parts.items() if len(sent) > 1]
    if faults:
        raise invalid(*faults)
    return named_file, {name: sent[0] for name, sent in parts.items() if sent}


async def _parse(request: Request, most_parts: int, most_bytes: int) -> list[tuple[str, NamedContent | str | None]]:
    """Each part's name, and its file or its text. `most_bytes` is for one text."""
    limits = {"max_files": most_parts, "max_fields": most_parts, "max_part_size": most_bytes}
    try:
        form = await _Parser(request.headers, request.stream(), **limits).parse()
    except (MultiPartException, ValueError) as error:
        raise invalid(f"The multipart body cannot be read: {getattr(error, 'message', error)}") from None
    try:
        return [(name, part if isinstance(part, str) else await _file(name, part)) for name, part in form.multi_items()]
    finally:
        await form.close()


async def _file(name: str, part: UploadFile) -> NamedContent | None:
    """A form sends a part even for a field in which no file was chosen. An empty file has a name."""
    return (part.filename or name, await part.read()) if part.filename or part.size else None
