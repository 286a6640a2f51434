"""The report's contents, as HTML."""

from __future__ import annotations

import base64
import hashlib
import re
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from monitord import __version__
from monitord.views.html_report.contents import Material, gather
from monitord.views.html_report.scope import Scope
from monitord.views.incidents import is_new
from monitord.views.troubles import milliseconds
from monitord.views.wording import HOP_WARNING, OWNERS_UNKNOWN, in_utc, listed

_ADDRESS = re.compile(r"(?<![\w.:-])(\d+(?:\.\d+){3}|[\da-f]*(?::[\da-f]*){2,7})(?![\w-])")


def render_report(material: Material, scope: Scope | None = None) -> str:
    """Raises InputError if the scope has a name that is not known."""
    scope = scope or Scope()
    scope.require_known(material.report.topology)
    style, template = (
        (files(__package__) / name).read_text(encoding="utf-8") for name in ("report.css", "report.html")
    )
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(utc=in_utc, listed=listed, milliseconds=milliseconds, unbroken=_unbroken)
    environment.tests.update(new=is_new)
    text = environment.from_string(template).render(
        **gather(material, scope)._asdict(),
        material=material,
        is_narrowed=any(scope),
        version=__version__,
        owners_unknown=OWNERS_UNKNOWN,
        hop_warning=HOP_WARNING,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )
    # A name may hold what UTF-8 cannot, or what turns the text around it backward.
    return "".join(each if each.isprintable() or each == "\n" else "\ufffd" for each in text) + "\n"


def _unbroken(text: str) -> Markup:
    """Its addresses stay on one line, in type that is narrow enough for a phone."""
    parts = enumerate(_ADDRESS.split(text))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if place % 2 else part for place, part in parts
    )
