"""One HTML file that holds the verdict and all that it rests on, for a reader who has no monitord."""

from monitord.views.html_report.contents import Material
from monitord.views.html_report.rendering import render_report
from monitord.views.html_report.scope import Scope

__all__ = ["Material", "Scope", "render_report"]
