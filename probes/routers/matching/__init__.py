"""Reading the router graph: what two paths share, and which tests would settle the rest."""

from probes.routers.matching.match import match, readings

__all__ = ["match", "readings"]
