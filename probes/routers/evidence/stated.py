"""What the operator, the hosts, the routers and a single path say outright."""

from __future__ import annotations

from collections.abc import Iterator

from probes.evidence import Evidence
from probes.interfaces import interface_key
from probes.model import initial_ttl
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Apart, Claim, Mark, Same
from probes.routers.evidence.interfaces import is_measured
from probes.routers.evidence.site_local import look_alike_sites


def one_path(case: Case) -> Iterator[Claim]:
    """A path without a loop crosses no router twice."""
    for path in case.interfaces.loop_free:
        yield Apart(tuple(each.key for each in path if is_measured(each)), Evidence.ONE_PATH)


def operator(case: Case) -> Iterator[Claim]:
    """A listed address that several sites use for their own gateways does not say which is meant."""
    if not case.listed:
        return
    ambiguous = look_alike_sites(case)
    used = {*case.interfaces.addresses.values(), *(test.target for test, _ in case.answers)}
    for group in {case.listed[address] for address in used if address in case.listed}:
        keys = [key for address in sorted(group) for key in case.keys_of(address) if key not in ambiguous]
        for key in keys[1:]:
            yield Same(keys[0], key, Evidence.OPERATOR)


def one_gateway(case: Case) -> Iterator[Claim]:
    yield from case.gateways.claims() if case.gateways else ()


def rfc5837(case: Case) -> Iterator[Claim]:
    for each in case.interfaces.positions:
        for alias in each.hop.aliases:
            if alias not in case.interfaces.ambiguous:
                yield Same(each.key, interface_key(each.source, alias), Evidence.RFC5837)


def initial_ttls(case: Case) -> Iterator[Claim]:
    """A router starts all its Time Exceeded replies with one TTL."""
    for each in case.interfaces.positions:
        # A reply from 33 hops away or more looks as if it had started lower.
        if (start := initial_ttl(each.hop.reply_ttl)) and start > 32:
            yield Mark(each.key, Evidence.INITIAL_TTL, start, Evidence.INITIAL_TTL)
