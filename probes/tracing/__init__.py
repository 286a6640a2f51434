"""Paris traceroute for many paths at once: which TTLs to send, when to try again, and how fast."""

from probes.tracing.path import Path
from probes.tracing.tracer import Tracer
from probes.tracing.waves import Settings

__all__ = ["Path", "Settings", "Tracer"]
