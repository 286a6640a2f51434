"""Paris traceroute probes from this host, on kernel sockets. See docs/probing.md."""

from probes.backends.sockets.prober import SocketProber

__all__ = ["SocketProber"]
