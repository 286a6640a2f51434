"""Reading the router graph: what two paths share, and which tests would settle the rest."""

from probes.matching.match import Match, SharedRouter, Violation, match, readings

__all__ = ["Match", "SharedRouter", "Violation", "match", "readings"]
