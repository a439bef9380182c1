"""What every page is rendered with. Whatever a page is given is escaped, and it may fetch nothing from elsewhere."""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from app.reports import redispatch, text
from app.reports.costs import cost_kind
from app.reports.endings import ending_label, spelt
from app.reports.instructions import UNCHECKED_STEPS, gic_change
from models.schema.faults import some_ids
from models.schema.plurals import count
from models.schema.storm_check import field_in_words
from models.storms.nerc import HOT_SPOT_LIMIT_C

_HYPHENATED_ID = re.compile(r"(?<![\w-])(\w{1,8}(?:-\w{1,8}){1,3})(?![\w-])")
_SCRIPT = (files(__package__) / "templates" / "script.js").read_text(encoding="utf-8")
_SCRIPT_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()

CONTENT_SECURITY_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'self'; "
    f"connect-src 'self'; script-src 'sha256-{_SCRIPT_DIGEST}'"
)


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


def _printable(value: object) -> object:
    """Every value passes here on its way into a page, and is then escaped."""
    return text.plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _unbroken(words: str) -> Markup:
    """No line ends within an id such as 109-93-1, which would then read as two others."""
    parts = enumerate(_HYPHENATED_ID.split(text.plain(words)))
    return Markup().join(Markup('<span class="id">{}</span>').format(part) if at % 2 else part for at, part in parts)


def _labelled(cells: Markup, headings: Sequence[str]) -> Markup:
    """Gives each cell its heading, which a narrow screen shows beside it. Users' text is escaped, so has no <td."""
    labels = (escape(text.plain(heading.removesuffix(">"))) for heading in headings)
    return Markup(re.sub("<td", lambda _: f'<td data-label="{next(labels, "")}"', str(cells)))


_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    finalize=_printable,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    refresh=False,  # A page that should renew itself says so.
    policy=CONTENT_SECURITY_POLICY,
    script=Markup(_SCRIPT),
    hot_spot_limit_c=HOT_SPOT_LIMIT_C,
    gic_change=gic_change,
    unchecked_steps=UNCHECKED_STEPS,
)
_TEMPLATES.filters.update(
    amperes=text.amperes,
    counted=count,
    field=field_in_words,
    figure=lambda value, decimals=1: text.figure(value, decimals) or "–",
    labelled=_labelled,
    money=lambda dollars: "–" if dollars is None else text.money(dollars),
    percent=lambda gap: "–" if gap is None else text.percent(gap),
    loading=lambda share: "–" if share is None else f"{share:.1%}",
    by_plant=redispatch.by_plant,
    orders_before=redispatch.orders_before,
    capitalised=text.capitalised,
    spelt=spelt,
    ending=ending_label,
    cost_kind=cost_kind,
    some_ids=some_ids,
    points=lambda points: " ".join(f"{x},{y}" for x, y in points),
    quoted=partial(quote, safe=""),
    shortened=text.shortened,
    unbroken=_unbroken,
    utc=text.utc,
)
