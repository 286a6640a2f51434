"""MMDB files that map addresses to AS numbers."""

from __future__ import annotations

from pathlib import Path

import maxminddb

from monitord.model.networks import Network
from monitord.owners.names import network_name, origins_in
from probes.textfile import TextError

_DAMAGE = (ValueError, TypeError, LookupError, RecursionError, maxminddb.InvalidDatabaseError)


class Mmdb:
    """Raises TextError for a damaged file."""

    def __init__(self, path: Path) -> None:
        try:
            # In memory, because an updater that overwrites a mapped file would crash the process.
            self._reader = maxminddb.open_database(path, maxminddb.MODE_MEMORY)
        except _DAMAGE:
            raise TextError("this MMDB file is damaged") from None

    def networks_of(self, address: str) -> tuple[Network, ...]:
        try:
            record = self._reader.get(address)
        except _DAMAGE:  # or a host name, or IPv6 in an IPv4 database
            return ()
        if not isinstance(record, dict):
            return ()
        # MaxMind and DB-IP store a number, IPinfo stores "AS64500".
        stored = record.get("autonomous_system_number") or record.get("asn")
        try:
            asns = origins_in("_".join(map(str, stored)) if isinstance(stored, list) else str(stored))
        except ValueError:
            return ()
        name = record.get("autonomous_system_organization") or record.get("as_name") or record.get("name")
        name = network_name(name) if isinstance(name, str) and len(asns) == 1 else None
        return tuple(Network(asn, name) for asn in asns)
