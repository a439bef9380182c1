"""The OpenAPI document.

Routes read their bodies as raw JSON, whatever the content type, so that plain `curl -d` works and a 422 lists every
fault. FastAPI therefore doesn't know the bodies' types, and they are added here.
"""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.access import OPEN_PATHS
from app.api.errors import ProblemDetails
from models.schema.assessment import AssessmentRequest
from models.schema.estimate import EstimateRequest
from models.schema.grid import Grid
from models.schema.procedure import CheckRequest, Procedure
from models.schema.replay import ReplayRequest
from models.schema.scenario import Scenario
from models.schema.screen import ScreenRequest
from models.schema.study import Study

DESCRIPTION = """\
Plans the switching and the orders to generators with which a transmission grid rides through a geomagnetic storm.

A quantity's unit is in its name, money is dollars for one hour, and times are UTC. A request with an unknown field is
refused. A reply may gain fields in any release, so ignore those that you don't know.
"""

_REFERENCE = "#/components/schemas/{model}"
_UNSEEN_BY_FASTAPI: list[type[BaseModel]] = [
    Scenario,
    Study,
    Procedure,
    CheckRequest,
    Grid,
    ScreenRequest,
    EstimateRequest,
    AssessmentRequest,
    ReplayRequest,
    ProblemDetails,
]


def request_body(content: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    return {"requestBody": {"required": True, "content": content}}


def json_body(model: type[BaseModel], or_else: dict[str, Any] | None = None) -> dict[str, Any]:
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    return request_body({"application/json": {"schema": schema}, **(or_else or {})})


def complete(document: dict[str, Any]) -> None:
    """Adds to what FastAPI made the bodies' schemas and the ways to send a key."""
    components = document["components"]
    _, added = models_json_schema([(model, "validation") for model in _UNSEEN_BY_FASTAPI], ref_template=_REFERENCE)
    components["schemas"] = dict(sorted((components["schemas"] | added["$defs"]).items()))
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "One of the service's API keys, if it has any."},
        "password": {"type": "http", "scheme": "basic", "description": "Any user name, and a key as the password."},
    }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                # Documentation pages offer a body's examples to try, but not its schema's.
                examples = components["schemas"][body["schema"]["$ref"].rpartition("/")[2]]["examples"]
                body["examples"] = {f"example{number}": {"value": each} for number, each in enumerate(examples, 1)}
            if events := operation["responses"].get("200", {}).get("content", {}).get("text/event-stream"):
                events.pop("itemSchema", None)  # of OpenAPI 3.2, which this document and its generators are not
                events["schema"] = {"type": "string"}
            # The empty requirement stands for a service that has no keys.
            operation["security"] = [] if path in OPEN_PATHS else [{"key": []}, {"password": []}, {}]
