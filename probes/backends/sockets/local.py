"""A prober on this host that can also say how its probes leave."""

from __future__ import annotations

import hashlib
import os
import socket
from collections.abc import Collection
from functools import cache
from pathlib import Path

from probes.backends.host.netlink import RoutingWatch
from probes.backends.host.tables import Tables
from probes.backends.sockets.exit_finder import ExitFinder, Lookups
from probes.backends.sockets.prober import SocketProber
from probes.exits import HostView
from probes.model import ProbeError
from probes.netns import netns_path

_MOST_LOOKUPS_KEPT = 1 << 16


@cache
def _machine() -> str:
    try:
        identity = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        identity = socket.gethostname()
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


class LocalProber(SocketProber):
    _watch: RoutingWatch | None = None
    _lookups: Lookups | None = None

    async def open(self) -> None:
        await super().open()
        self._watch = self._watch or RoutingWatch(self._egress.netns)

    async def close(self) -> None:
        if self._watch:
            self._watch.close()
        self._watch = self._lookups = None
        await super().close()

    def routing_revision(self) -> int:
        return self._watch.revision() if self._watch else 0

    async def view(self, destinations: Collection[str]) -> HostView | None:
        try:
            await self.send([], 0)
        except ProbeError:  # a modem that has reconnected is a new interface, and no outage
            await self.close()
            await self.open()
        assert self._transport is not None
        revision, lookups, netns = self.routing_revision(), self._lookups, self._egress.netns
        if lookups is None or lookups.revision != revision or len(lookups.found) > _MOST_LOOKUPS_KEPT:
            lookups = self._lookups = Lookups(revision)
        try:
            with Tables(netns) as tables:
                finder = ExitFinder(self._egress, tables, lookups)
                exits = {destination: finder.exit_toward(destination) for destination in destinations}
                interfaces = tables.addressed_interfaces()
            namespace = os.stat(netns_path(netns) if netns else "/proc/thread-self/ns/net").st_ino
        except OSError:  # a sandbox without netlink, or an interface that went just now
            return None
        return HostView(_machine(), namespace, self._transport.protocols, exits, interfaces)
