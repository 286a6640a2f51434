"""Readable names for routers: the operator's, else reverse DNS, and their owners."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

from monitord.config import Config
from monitord.model.networks import Owner, Owners
from monitord.model.report import Topology
from monitord.owners.database import open_database
from monitord.owners.lookups import Lookups
from monitord.owners.origins import Origins
from probes.addresses import parse

SILENT_ROUTER = "a silent router"
CACHE_SIZE = 65_536
LOOKUP_THREADS = 4
NAME_LIFETIME = 6 * 3600.0
FAILURE_LIFETIME = 900.0
_MAX_NAME_LENGTH = 253
_HOST_NOT_FOUND, _NO_DATA = 1, 4

Resolver = Callable[[str], str | None]  # None: it has no name. OSError: there was no answer.


def system_resolver(address: str) -> str | None:
    # Not getnameinfo: in Debian 12's Python it stops every thread until the DNS server has answered.
    try:
        return socket.gethostbyaddr(address)[0]
    except socket.herror as error:
        if error.errno in (_HOST_NOT_FOUND, _NO_DATA):
            return None
        raise


class Names:
    """Every method may be called from any thread, and none waits for the network."""

    def __init__(
        self,
        routers: Mapping[str, Sequence[str]] = MappingProxyType({}),
        *,
        reverse_dns: bool = False,
        asn_database: Path | None = None,
        resolver: Resolver = system_resolver,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._given = {address: name for name, addresses in routers.items() for address in addresses}
        self._origins = Origins(open_database(asn_database)) if asn_database else None
        self._owners, self._changes_of_owners = Owners(), 0
        self._resolver = resolver
        self._dns = Lookups("reverse-dns", self._look_up, clock, size=CACHE_SIZE, threads=LOOKUP_THREADS)
        self._reverse_dns = reverse_dns

    @property
    def version(self) -> int:
        """Rises whenever a name or an owner may have changed."""
        return self._dns.version + self._changes_of_owners

    @property
    def is_looking_up(self) -> bool:
        return self._dns.is_busy

    def follow(self, topology: Topology) -> None:
        """Take its owners, and start to look up its routers' names."""
        if topology.owners is not self._owners and (topology.owners.is_known or self._owners.is_known):
            self._owners = topology.owners
            self._changes_of_owners += 1
        self.want(topology.graph.addresses)

    def name(self, addresses: Sequence[str]) -> str | None:
        for find in (self._given.get, self._dns.cached):
            for address in addresses:
                if name := find(address):
                    return name
        return None

    def hostnames(self, addresses: Iterable[str]) -> dict[str, str]:
        """The reverse DNS that is known so far."""
        return {address: name for address in addresses if (name := self._dns.cached(address))}

    def owner(self, addresses: Sequence[str]) -> Owner | None:
        """With no topology to follow, it is who the database says announces them."""
        if self._owners.is_known or self._origins is None:
            return self._owners.of_addresses(addresses)
        networks = next(filter(None, map(self._origins.of, addresses)), None)
        return Owner(networks[0]) if networks else None

    def asn(self, addresses: Sequence[str]) -> int | None:
        owner = self.owner(addresses)
        return owner.network.asn if owner else None

    def label(self, addresses: Sequence[str]) -> str:
        if not addresses:
            return SILENT_ROUTER
        owner = self.owner(addresses)
        first, *rest = filter(None, (self.name(addresses), addresses[0], _in_words(owner) if owner else None))
        return f"{first} ({', '.join(rest)})" if rest else first

    def want(self, addresses: Iterable[str]) -> None:
        if self._reverse_dns:
            self._dns.want(address for address in addresses if address not in self._given)

    def close(self) -> None:
        """Stop looking up. What is known stays readable, as a request may still hold this object."""
        self._dns.close()

    def _look_up(self, address: str, known: str | None) -> tuple[str | None, float]:
        try:
            answer = self._resolver(address) if parse(address) else None
        except (OSError, ValueError):
            return known, FAILURE_LIFETIME
        name = "".join(filter(str.isprintable, answer or "")).strip().removesuffix(".")[:_MAX_NAME_LENGTH]
        return name or None, NAME_LIFETIME if name else FAILURE_LIFETIME


def _in_words(owner: Owner) -> str:
    words = (None if owner.is_certain else "likely", f"AS {owner.network.asn}", owner.network.name)
    return " ".join(filter(None, words))


def names_for(config: Config) -> Names:
    return Names(config.routers, reverse_dns=config.reverse_dns, asn_database=config.asn_database)
