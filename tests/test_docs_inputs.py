"""The docs' examples are run, and every field of a request is explained."""

import json
import re

import pytest

from models.bundled import find_bundled
from models.gic.screening import screen
from models.requests.procedure import expand_procedure
from models.requests.scenario import Resolver, resolve_scenario
from models.requests.study import expand_study
from models.storms.table import STORM_TABLE
from tests.support.data import REPOSITORY, paper_grid

DOCS = REPOSITORY / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "text",
    [*blocks("inputs.md", "json"), *(path.read_text() for path in sorted(DOCS.glob("examples/*.json")))],
    ids=lambda _: "",
)
def test_a_request_in_the_docs_is_accepted(text):
    request = json.loads(text)
    if "sweep" in request:
        assert len(expand_study(request, Resolver(find_bundled)).rows) > 1
    elif "levels" in request:
        assert len(expand_procedure(request, Resolver(find_bundled)).rows) == len(request["levels"]) * len(
            request["load_scales"]
        )
    elif "grid_id" in request:
        assert resolve_scenario(request, find_bundled).problem.storm.peak_v_per_km > 0
    else:
        assert screen(paper_grid(), request).transformers


def test_every_field_of_a_request_is_described_or_named_in_a_page():
    document = json.loads((DOCS / "openapi.json").read_text(encoding="utf-8"))
    pages = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    bodies = [operation.get("requestBody") for path in document["paths"].values() for operation in path.values()]
    schemas, unread = {}, [bodies]
    while unread:
        for name in set(re.findall(r'"#/components/schemas/(.+?)"', json.dumps(unread.pop()))) - set(schemas):
            schemas[name] = document["components"]["schemas"][name]
            unread.append(schemas[name])
    assert {"Options", "Storm", "Tertiary", "ScreenRequest"} <= set(schemas)
    assert [
        f"{name}.{field}"
        for name, schema in schemas.items()
        for field, about in schema.get("properties", {}).items()
        if not about.get("description") and f"`{field}`" not in pages
    ] == []


def test_the_docs_have_the_table_of_storms():
    storms = (DOCS / "storms.md").read_text(encoding="utf-8")
    for band in STORM_TABLE:
        cells = (f"{row.peak_v_per_km} ({row.mean_east_v_per_km}, {row.mean_north_v_per_km})" for row in band.storms)
        assert f"| {band.min_latitude_deg:g}–{band.max_latitude_deg:g}° | {' | '.join(cells)} |" in storms


def test_the_librarys_example_runs(capsys):
    (example,) = blocks("library.md", "python")
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == ["T8: 394 A", "no_action"]
