"""Probing through scamper, on this host or behind sc_remoted."""

from probes.backends.scamper.prober import ScamperProber

__all__ = ["ScamperProber"]
