"""The live map: a static page, and the routes that it reads."""

from monitord.views.page.routes import add_routes

__all__ = ["add_routes"]
