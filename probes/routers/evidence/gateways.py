"""What the sources' own hosts show of their first hops: one box may stand in front of both lines."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from ipaddress import ip_network
from itertools import combinations, product
from typing import NamedTuple

from probes.addresses import is_site_local, parse
from probes.evidence import Evidence, Relation
from probes.gateways import Gateway, is_universal_mac, is_virtual_mac
from probes.interfaces import Position, interface_key
from probes.requests import HopTest, PairTest
from probes.results import HopTestOutcome
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.evidence.claims import Claim, Same
from probes.routers.evidence.interfaces import Interfaces

# pppd makes up the first two for a peer that gives no address, and 464XLAT uses the third.
_MADE_UP_PEERS = [ip_network(each) for each in ("10.64.64.64/27", "10.112.112.112/28", "192.0.0.0/24")]

Proven = Callable[[str, str], Relation | None]


class _FirstHop(NamedTuple):
    hop: Position
    gateway: Gateway

    @property
    def is_the_gateway(self) -> bool:
        """A silent hop is taken for it. A link-local gateway answers from another address of its link."""
        if self.hop.address in (None, self.gateway.address):
            return True
        return not (self.gateway.routable_address or self.is_off_link)

    @property
    def is_off_link(self) -> bool:
        """Then it may be the router after the gateway. Behind VRRP it is only another address on the link."""
        return self.hop.address is not None and not self.gateway.is_on_its_link(self.hop.address)

    @property
    def mac(self) -> str | None:
        macs = self.gateway.macs
        mac = macs.get(self.hop.address or "") or macs.get(self.gateway.address or "")
        return None if mac is None or is_virtual_mac(mac) else mac

    @property
    def target(self) -> str | None:
        """What another source would probe it at."""
        return self.gateway.routable_address or self.hop.address

    @property
    def gateway_key(self) -> str:
        address = self.gateway.address
        return interface_key(self.hop.source, address) if address else self.hop.key

    def cross_probe(self, other: _FirstHop) -> HopTest | None:
        """None where the host would send it by another way, so that an answer would prove nothing."""
        is_sound = other.target in self.gateway.routed_here and other.target != self.hop.address
        return self.hop.hop_test(str(other.target)) if is_sound else None


class Gateways:
    """Each first hop with the gateway that leads to it."""

    def __init__(self, gateways: Sequence[Gateway], interfaces: Interfaces, alias_cache: AliasCache) -> None:
        self._first_hops: dict[tuple[str, str], list[_FirstHop]] = {}  # by source and key
        for (source, family), hops in interfaces.first_hops.items() if gateways else ():
            own = [each for each in gateways if (each.source, each.family) == (source, family)]
            for each in map(_FirstHop._make, product(hops.values(), own)):
                if len(own) == 1 or (each.hop.address and not each.is_off_link):
                    self._first_hops.setdefault((source, each.hop.key), []).append(each)
        targets = {target for each in gateways for target in each.routed_here}
        self._results = {
            test: (result.verdict, bool(result.doubts))
            for test, result in (alias_cache.results.items() if targets else ())
            if isinstance(test, HopTest) and test.ttl == 1 and test.target in targets
        }
        self._gateways = gateways

    def keys_changed_since(self, older: Gateways) -> set[str]:
        if (self._gateways, self._results) == (older._gateways, older._results):
            return set()
        return {key for _, key in (*self._first_hops, *older._first_hops)}

    def addresses_before(self, hop: Position) -> list[str]:
        """Of the gateway by which a first hop is reached."""
        return [each.gateway.address for each in self._at(hop) if each.gateway.address]

    def claims(self) -> Iterator[Claim]:
        """The gateways' addresses are brought in, so that they name the router even if it is silent."""
        first_hops = (each for found in self._first_hops.values() for each in found)
        for one, other in _comparable(combinations(first_hops, 2)):
            if one.hop.key != other.hop.key and (evidence := self._proof(one, other)):
                yield Same(one.hop.key, other.hop.key, evidence)
                for each in (one, other):
                    if each.is_the_gateway:
                        yield Same(each.hop.key, each.gateway_key, evidence)

    def sign(self, ours: Position, theirs: Position, proven: Proven) -> Evidence | None:
        """Why both sources may leave through one router, where that is not proven."""
        signs = (self._sign(one, other, proven) for one, other in self._pairs(ours, theirs))
        return next(filter(None, signs), None)

    def tests(self, ours: Position, theirs: Position) -> list[HopTest | PairTest] | None:
        """None where the hops are on two machines, or are public gateways, which are tested as any hop is."""
        pairs = [
            (one, other)
            for one, other in self._pairs(ours, theirs)
            if one.gateway.machine == other.gateway.machine and not (_is_plain(one) and _is_plain(other))
        ]
        tests: list[HopTest | PairTest | None] = []
        for one, other in (*pairs, *(pair[::-1] for pair in pairs)):
            tests.append(one.cross_probe(other))
            if one.gateway.is_beside(other.gateway) and _may_hide_its_gateway(one):
                tests.append(PairTest(one.hop.source, str(one.gateway.address), str(one.hop.address)))
        return [each for each in tests if each] if pairs else None

    def _at(self, hop: Position) -> list[_FirstHop]:
        return self._first_hops.get((hop.source, hop.key), [])

    def _pairs(self, ours: Position, theirs: Position) -> Iterator[tuple[_FirstHop, _FirstHop]]:
        return _comparable(product(self._at(ours), self._at(theirs)))

    def _proof(self, one: _FirstHop, other: _FirstHop) -> Evidence | None:
        if one.gateway.machine != other.gateway.machine:
            return None
        pair, look_alike = (one, other), one.hop.address == other.hop.address
        if _is_one_uplink(one, other) and (look_alike or (one.is_the_gateway and other.is_the_gateway)):
            return Evidence.SAME_GATEWAY
        has_the_mac = all(each.is_the_gateway or each.hop.address in each.gateway.macs for each in pair)
        if _have_one_mac(one, other) and (look_alike or has_the_mac):
            return Evidence.SAME_GATEWAY
        # One answer is not enough: a modem may have the other's address on a second LAN.
        is_mutual = self._outcome(one, other) is self._outcome(other, one) is HopTestOutcome.OWNS
        may_be_unseen = any(each.is_off_link and each.gateway.routable_address for each in pair)
        return Evidence.GATEWAY_PROBE if is_mutual and not may_be_unseen else None

    def _sign(self, one: _FirstHop, other: _FirstHop, proven: Proven) -> Evidence | None:
        if self._may_hide_one_gateway(one, other, proven):
            return Evidence.HIDDEN_GATEWAY
        if HopTestOutcome.OWNS in (self._outcome(one, other), self._outcome(other, one)):
            return Evidence.GATEWAY_PROBE
        if proven(one.hop.key, other.hop.key):
            return None
        is_one_machine = one.gateway.machine == other.gateway.machine
        if one.mac and one.mac == other.mac and (is_one_machine or is_universal_mac(one.mac)):
            return Evidence.SAME_GATEWAY
        if is_one_machine and _have_one_peer(one, other):
            return Evidence.SAME_PEER
        return Evidence.GATEWAY_PROBE if self._swallows(one, other) and self._swallows(other, one) else None

    def _may_hide_one_gateway(self, one: _FirstHop, other: _FirstHop, proven: Proven) -> bool:
        """A firewall that leaves the TTL alone does not show, and each trace starts at its own carrier."""
        pair = (one, other)
        unseen = [
            each
            for each in pair
            if each.is_off_link and not ((found := proven(each.hop.key, each.gateway_key)) and found.same)
        ]
        if not unseen or one.gateway.machine != other.gateway.machine:
            return False
        if _is_one_uplink(one, other) or _have_one_mac(one, other):
            return True
        hiding = [each for each in unseen if _may_hide_its_gateway(each)]
        if not (hiding and one.gateway.is_beside(other.gateway)) or one.target == other.target:
            return False
        # A carrier's gateway often answers from another address. A site's firewall may send even the probes
        # for its own addresses down a line, so that their expiry there proves nothing.
        firewalls = [each for each in hiding if is_site_local(str(each.gateway.address))]
        if not firewalls and any(each.hop.address and each not in hiding for each in pair):
            return False
        return not any(
            near not in firewalls and self._outcome(near, far) is HopTestOutcome.FORWARDS
            for near, far in (pair, pair[::-1])
        )

    def _outcome(self, one: _FirstHop, other: _FirstHop) -> HopTestOutcome | None:
        test = one.cross_probe(other)
        return self._results[test][0] if test and test in self._results else None

    def _swallows(self, one: _FirstHop, other: _FirstHop) -> bool:
        """Whether a hop that reports other expiries drops the probe, as a firewall does those to itself."""
        test = one.cross_probe(other)
        is_unanswered = test is not None and self._results.get(test) == (HopTestOutcome.NOTHING, True)
        return is_unanswered and one.hop.address is not None and is_site_local(str(other.target))


def _comparable(pairs: Iterable[tuple[_FirstHop, _FirstHop]]) -> Iterator[tuple[_FirstHop, _FirstHop]]:
    for one, other in pairs:
        if one.hop.source != other.hop.source and one.gateway.family == other.gateway.family:
            yield one, other


def _is_plain(first: _FirstHop) -> bool:
    return not (first.hop.address is None or is_site_local(first.hop.address) or _may_hide_its_gateway(first))


def _may_hide_its_gateway(first: _FirstHop) -> bool:
    """Peers and link-local gateways answer from other addresses as a rule."""
    return first.is_off_link and first.gateway.routable_address is not None and not first.gateway.is_peer


def _is_one_uplink(one: _FirstHop, other: _FirstHop) -> bool:
    ours, theirs = one.gateway, other.gateway
    return ours.is_beside(theirs) and (ours.interface, ours.address) == (theirs.interface, theirs.address)


def _have_one_mac(one: _FirstHop, other: _FirstHop) -> bool:
    """USB modems of one model often have the same, so there it is no proof."""
    return (
        one.mac is not None
        and one.mac == other.mac
        and not (one.gateway.is_on_usb and other.gateway.is_on_usb)
    )


def _have_one_peer(one: _FirstHop, other: _FirstHop) -> bool:
    """Unrelated carriers use the same private address too, so first hops that differ outweigh that."""
    peer = parse(one.gateway.address or "")
    if not (peer and one.gateway.is_peer and other.gateway.is_peer and str(peer) == other.gateway.address):
        return False
    differ = len({one.hop.address, other.hop.address} - {None}) == 2
    return not (any(peer in each for each in _MADE_UP_PEERS) or (differ and is_site_local(str(peer))))
