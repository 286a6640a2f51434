"""Readable names for routers: the operator's, else reverse DNS, and their owners."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Protocol

from monitord.model.networks import Network, Owner, Owners
from monitord.model.report import Topology

SILENT_ROUTER = "a silent router"


class Hostnames(Protocol):
    """A cache of reverse DNS, which is filled in the background."""

    version: int

    @property
    def is_busy(self) -> bool: ...

    def cached(self, address: str, /) -> str | None: ...

    def want(self, addresses: Iterable[str], /) -> None: ...

    def close(self) -> None: ...


class Names:
    """Every method may be called from any thread, and none waits for the network."""

    def __init__(
        self,
        routers: Mapping[str, Sequence[str]] = MappingProxyType({}),
        *,
        dns: Hostnames | None = None,
        origins: Callable[[str], Sequence[Network] | None] | None = None,  # who announces an address
    ) -> None:
        self._given = {address: name for name, addresses in routers.items() for address in addresses}
        self._dns, self._origins = dns, origins
        self._owners, self._changes_of_owners = Owners(), 0

    @property
    def version(self) -> int:
        """Rises whenever a name or an owner may have changed."""
        return (self._dns.version if self._dns else 0) + self._changes_of_owners

    @property
    def is_looking_up(self) -> bool:
        return bool(self._dns and self._dns.is_busy)

    def follow(self, topology: Topology) -> None:
        """Take its owners, and start to look up its routers' names."""
        if topology.owners is not self._owners and (topology.owners.is_known or self._owners.is_known):
            self._owners = topology.owners
            self._changes_of_owners += 1
        self.want(topology.graph.addresses)

    def name(self, addresses: Sequence[str]) -> str | None:
        for find in (self._given.get, self._hostname):
            for address in addresses:
                if name := find(address):
                    return name
        return None

    def hostnames(self, addresses: Iterable[str]) -> dict[str, str]:
        """The reverse DNS that is known so far."""
        return {address: name for address in addresses if (name := self._hostname(address))}

    def owner(self, addresses: Sequence[str]) -> Owner | None:
        """For a router on no current path, it is who the database says announces them."""
        if self._origins is None or self._owners.knows(addresses):
            return self._owners.of_addresses(addresses)
        networks = next(filter(None, map(self._origins, addresses)), None)
        return Owner(networks[0]) if networks else None

    def asn(self, addresses: Sequence[str]) -> int | None:
        owner = self.owner(addresses)
        return owner.network.asn if owner else None

    def brief(self, addresses: Sequence[str]) -> str:
        return self.name(addresses) or next(iter(addresses), SILENT_ROUTER)

    def label(self, addresses: Sequence[str]) -> str:
        if not addresses:
            return SILENT_ROUTER
        owner = self.owner(addresses)
        first, *rest = filter(None, (self.name(addresses), addresses[0], _in_words(owner) if owner else None))
        return f"{first} ({', '.join(rest)})" if rest else first

    def want(self, addresses: Iterable[str]) -> None:
        if self._dns:
            self._dns.want(address for address in addresses if address not in self._given)

    def close(self) -> None:
        """Stop looking up. What is known stays readable, as a request may still hold this object."""
        if self._dns:
            self._dns.close()

    def _hostname(self, address: str) -> str | None:
        return self._dns.cached(address) if self._dns else None


def _in_words(owner: Owner) -> str:
    words = (None if owner.is_certain else "likely", f"AS {owner.network.asn}", owner.network.name)
    return " ".join(filter(None, words))
