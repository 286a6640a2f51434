"""Probing through `monitord agent` on another host."""

from probes.backends.agent.client import AgentProber

__all__ = ["AgentProber"]
