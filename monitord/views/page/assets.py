"""The page's files, the chart library, and the layout library from its own package."""

from __future__ import annotations

from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler

from monitord.views.page.terms import terms_script

# Not `mimetypes`: a host's own table may give scripts a type that browsers refuse to run.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def add_routes(app: web.Application) -> None:
    dagre = files("xstatic.pkg.dagre") / "data" / "dagre.min.js"
    own = files(__package__)
    for file in (dagre, *(own / "vendor" / "uplot").iterdir(), *(own / "static").iterdir()):
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            app.router.add_get(path, _constant(file.read_bytes(), content_type))
    app.router.add_get("/static/terms.js", _constant(terms_script().encode(), _TYPES["js"]))


def _constant(body: bytes, content_type: str) -> Handler:
    """Read at start, so that an upgrade on disk never gives a running daemon another version's page."""

    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle
