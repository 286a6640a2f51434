"""Who announces each address, from all sources of that, as it is known at one moment."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from monitord.model.networks import Network
from monitord.owners.companies import BUILT_IN, Companies
from monitord.owners.database import Database
from probes.addresses import is_site_local, parse

Networks = tuple[Network, ...]
_MOST_REMEMBERED = 1 << 17


class Origins:
    """`stated` has what a recording or a look-up says. `is_asking` is for look-ups, which may say more."""

    def __init__(
        self,
        database: Database | None,
        stated: Mapping[str, Networks] = MappingProxyType({}),
        *,
        is_asking: bool = False,
        companies: Companies = BUILT_IN,
    ) -> None:
        self.companies = companies
        self._database, self.stated, self._is_asking = database, stated, is_asking
        self._found: dict[str, Networks | None] = {}

    def of(self, address: str) -> Networks | None:
        """Empty where nobody does, or the sources do not know. None while a look-up has yet to tell."""
        try:
            return self._found[address]
        except KeyError:
            if len(self._found) >= _MOST_REMEMBERED:
                self._found.clear()
            self._found[address] = found = self._find(address)
            return found

    def _find(self, address: str) -> Networks | None:
        if is_site_local(address):
            return ()
        listed = self._database.networks_of(address) if self._database else ()
        networks = listed or self.stated.get(address)
        if networks is None:
            return None if self._is_asking and parse(address) else ()
        return tuple(dict.fromkeys(map(self.companies.with_company, networks)))


def numbers(networks: Networks | None) -> tuple[int | None, ...] | None:
    """For a cache's key, which must tell one company's networks apart."""
    return None if networks is None else tuple([each.asn for each in networks])
