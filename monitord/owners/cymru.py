"""Team Cymru's DNS service, which says who announces an address, and what an AS is called."""

from __future__ import annotations

import ipaddress
import logging
import re
import time
from collections.abc import Callable, Iterable

from monitord.model.networks import Network
from monitord.owners.lookups import Lookups
from monitord.owners.names import MAX_ASN, network_name

log = logging.getLogger(__name__)

CACHE_SIZE = 131_072
THREADS = 8
ANSWER_LIFETIME = 6 * 3600.0  # the service itself is renewed every four hours
FAILURE_LIFETIME = 60.0
PATIENCE = 2.0  # seconds without an answer, after which it is no use waiting
_TRY_SECONDS, _QUERY_SECONDS = 1.0, 4.0
_MOST_ORIGINS = 8

Resolver = Callable[[str], list[str]]  # a name's TXT records; none if it has none. OSError: no answer.


def system_resolver(name: str) -> list[str]:
    import dns.exception
    import dns.resolver

    try:
        resolver = dns.resolver.Resolver()  # each time, as /etc/resolv.conf may change
        resolver.timeout = _TRY_SECONDS
        answer = resolver.resolve(f"{name}.", "TXT", lifetime=_QUERY_SECONDS)
    except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
        return []
    except dns.exception.Timeout:
        raise OSError("the DNS server does not answer") from None
    except dns.resolver.NoNameservers:
        raise OSError("the DNS server fails, or cannot be reached") from None
    except (dns.exception.DNSException, ValueError) as error:
        raise OSError(f"DNS cannot be used ({error})") from None
    return [b"".join(record.strings).decode(errors="replace") for record in answer]


class Cymru:
    def __init__(
        self, resolver: Resolver = system_resolver, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._resolver, self._clock = resolver, clock
        self._origins = Lookups("owners", self._find_origins, clock, size=CACHE_SIZE, threads=THREADS)
        self._names = Lookups("owners", self._find_name, clock, size=CACHE_SIZE, threads=THREADS)
        self._failures = 0  # in a row
        self._failed_at = self._progressed_at = clock()

    @property
    def version(self) -> int:
        return self._origins.version + self._names.version

    @property
    def is_worth_waiting_for(self) -> bool:
        return self.is_busy and self._clock() - self._progressed_at < PATIENCE

    def want(self, addresses: Iterable[str]) -> None:
        if not (self.is_busy or self._failures):
            self._progressed_at = self._clock()
        self._origins.want(addresses)
        self._names.want({f"AS{asn}" for asns in self._origins.copy().values() for asn in asns})

    def answers(self) -> dict[str, tuple[Network, ...]]:
        """By address. None count until one names a network, since a resolver may deny every name."""
        origins, names = self._origins.copy(), self._names.copy()
        networks = {
            asns: tuple(Network(asn, names.get(f"AS{asn}")) for asn in asns) for asns in {*origins.values()}
        }
        return {address: networks[asns] for address, asns in origins.items()} if any(networks) else {}

    def close(self) -> None:
        self._origins.close()
        self._names.close()

    @property
    def is_busy(self) -> bool:
        return self._origins.is_busy or self._names.is_busy

    def _find_origins(
        self, address: str, known: tuple[int, ...] | None
    ) -> tuple[tuple[int, ...] | None, float]:
        records = self._ask(_origin_name(address))
        asns = None if records is None else _origins_in(records)
        if asns is None:
            return known, FAILURE_LIFETIME
        self._names.want(f"AS{asn}" for asn in asns)
        # A prefix that is withdrawn has not changed hands. A denial may be the resolver's, so it lasts less.
        return asns or known or (), ANSWER_LIFETIME if asns else ANSWER_LIFETIME / 12

    def _find_name(self, system: str, known: str | None) -> tuple[str | None, float]:
        records = self._ask(f"{system}.asn.cymru.com")
        if records is None:
            return known, FAILURE_LIFETIME
        # 64500 | NL | ripencc | 2002-01-04 | EXAMPLE-AS - Example Telecom, NL
        descriptions = ("".join(each.split("|", 4)[4:]) for each in records)
        names = (network_name(re.sub(r", [A-Z]{2}\s*$", "", each)) for each in descriptions)
        return next(filter(None, names), known), ANSWER_LIFETIME

    def _ask(self, name: str) -> list[str] | None:
        """None for a failure. After many in a row, the server is left alone for a while."""
        if self._failures >= 2 * THREADS and self._clock() - self._failed_at < FAILURE_LIFETIME:
            return None
        try:
            records = self._resolver(name)
        except OSError as error:
            self._failures, self._failed_at = self._failures + 1, self._clock()
            if self._failures == THREADS:
                log.warning("cannot look up owners: %s; check /etc/resolv.conf, or use asn_database", error)
            return None
        self._failures, self._progressed_at = 0, self._clock()
        return records


def _origin_name(address: str) -> str:
    parsed = ipaddress.ip_address(address.partition("%")[0])
    zone = "origin" if parsed.version == 4 else "origin6"
    return f"{parsed.reverse_pointer.rsplit('.', 2)[0]}.{zone}.asn.cymru.com"


def _origins_in(records: list[str]) -> tuple[int, ...] | None:
    """Those of the longest prefix, from records like `64500 64501 | 192.0.2.0/24 | NL | ripencc | DATE`.

    None where there are records, and all are something else.
    """
    by_length: dict[int, set[int]] = {}
    for record in records:
        if found := re.match(r"\s*((?:\d{1,10}\s+)*\d{1,10})\s*\|[^|/]*/(\d{1,3})\b", record):
            asns = {asn for asn in map(int, found[1].split()) if 0 < asn <= MAX_ASN}
            by_length.setdefault(int(found[2]), set()).update(asns)
    if not by_length:
        return None if records else ()
    return tuple(sorted(by_length[max(by_length)]))[:_MOST_ORIGINS]
