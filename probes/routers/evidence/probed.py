"""What the results of alias tests show."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from probes.addresses import lan_neighbours, likely_gateways, mates
from probes.evidence import Evidence
from probes.interfaces import address_in, interface_key
from probes.requests import HopTest
from probes.results import ANSWERED, REACHED, HopTestOutcome
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Apart, Claim, Mark, Same


def forwarded(case: Case) -> Iterator[Claim]:
    """A router at which a probe expires does not own the address that the probe was for."""
    for test, result in case.answers:
        if result.responder and result.responder != test.target:
            for keys in product(case.interfaces.keys_at(test, result.responder), case.keys_of(test.target)):
                yield Apart(keys, Evidence.CROSS_PROBE)


def facts(case: Case) -> Iterator[Claim]:
    """The results of Mercator and IP-ID tests."""
    for pair, fact in case.alias_cache.facts.items():
        if fact.same is not None and not any(address_in(key) in case.interfaces.ambiguous for key in pair):
            yield Same(*pair, fact.evidence) if fact.same else Apart(pair, fact.evidence)


def subnet_mate(case: Case) -> Iterator[Claim]:
    """Both ends of a link are routed alike. Where a probe to one arrives, a probe to the other expires."""
    results = case.alias_cache.results
    for end in _near_ends(case):
        if end.is_the_mate:
            yield Same(end.owner, end.key, Evidence.SUBNET_MATE)
    # A silent hop cannot show that the probe to the far end expires at it, only that it does nowhere else.
    for each in case.interfaces.positions:
        if each.next in case.interfaces.ambiguous:
            continue
        if each.address is None and each.next and (far := results.get(each.hop_test(each.next))):
            for mate in mates(each.next) if far.verdict is HopTestOutcome.ELSEWHERE else ():
                near = results.get(each.hop_test(mate))
                if near and near.verdict is HopTestOutcome.OWNS and not near.doubts:
                    yield Same(each.key, interface_key(each.source, mate), Evidence.SUBNET_MATE)


def same_near_end(case: Case) -> Iterator[Claim]:
    """An address close to the far end may be a sibling's. Two hops that both seem to own it are still one."""
    owners: dict[tuple[str, str], str] = {}
    for end in _near_ends(case):
        first = owners.setdefault((case.routers.router(end.key), end.far), end.owner)
        yield Same(first, end.owner, Evidence.SUBNET_MATE)


class _NearEnd(NamedTuple):
    """An address that is reached with the TTL at which a probe to `far`, close to it, expires at `owner`."""

    key: str
    far: str
    owner: str
    is_the_mate: bool  # if not, it may be on another link


def _near_ends(case: Case) -> Iterator[_NearEnd]:
    for far, result in case.answers:
        if result.responder and _is_seen(case, far.target) and not _is_on_a_balanced_lan(case, far.target):
            if case.interfaces.is_on_uneven_branches(far.source, result.responder, far.target):
                continue
            owners = case.interfaces.keys_at(far, result.responder, before_the_target=True)
            for owner, (address, is_the_mate) in product(owners, _reached_beside(case, far, result.verdict)):
                yield _NearEnd(interface_key(far.source, address), far.target, owner, is_the_mate)


def _reached_beside(case: Case, far: HopTest, verdict: HopTestOutcome) -> Iterator[tuple[str, bool]]:
    # A probe of the traces' protocol shows only where it expires, so it goes with the plain ones.
    flow = 0 if far.protocol else far.flow

    def verdict_on(target: str) -> HopTestOutcome | None:
        result = case.alias_cache.results.get(
            HopTest(far.source, target, far.ttl, far.hop, far.previous_hop, flow)
        )
        if result is None or result.verdict is not HopTestOutcome.LEVEL:
            return result and result.verdict
        if result.doubts:
            return HopTestOutcome.NOTHING
        # A receiver next to another may have a shorter route of its own.
        return HopTestOutcome.ELSEWHERE if target in case.interfaces.last_hops else HopTestOutcome.LEVEL

    candidates = mates(far.target)
    for mate in candidates:
        if verdict_on(mate) not in REACHED:
            continue
        # The /30 mate may be on the next /31 instead, unless the /31 mate has been tried and has failed.
        rivals = [verdict_on(each) for each in candidates[1:] if each != mate]
        has_no_rival = all(each and each not in ANSWERED for each in rivals)
        same_route = verdict is HopTestOutcome.FORWARDS and verdict_on(mate) is HopTestOutcome.OWNS
        if has_no_rival or same_route or mate in case.links_of_30:
            # A rival whose probe expires before it arrives may be the end of a /31 farther on.
            is_the_only_one = all(each in (HopTestOutcome.NOTHING, HopTestOutcome.IGNORED) for each in rivals)
            yield mate, is_the_only_one or not case.interfaces.has_links_of_31(mate)
    if verdict is HopTestOutcome.FORWARDS:
        nearby = likely_gateways if far.target in case.interfaces.last_hops else lan_neighbours
        # One that a trace shows is as likely a sibling's, on a link of its own.
        owned = (each for each in nearby(far.target) if verdict_on(each) is HopTestOutcome.OWNS)
        yield from ((each, False) for each in owned if not _is_seen(case, each))


def incoming_link(case: Case) -> Iterator[Claim]:
    """A hop owns an address that is reached at its TTL, if that address's mate is reached through it."""
    owned = {test[:4] for test, result in case.answers if result.verdict is HopTestOutcome.OWNS}
    for test, result in case.answers:
        if result.verdict is not HopTestOutcome.OWNS or test.hop != test.target or not test.previous_hop:
            continue
        if test.previous_hop in case.interfaces.ambiguous:
            continue
        for near in mates(test.target):
            is_the_mate = near == mates(test.target)[-1] or not case.interfaces.has_links_of_31(near)
            is_owned = (test.source, near, test.ttl - 1, test.previous_hop) in owned
            if is_the_mate and is_owned and not _is_on_a_balanced_lan(case, near):
                keys = (interface_key(test.source, test.previous_hop), interface_key(test.source, near))
                yield Same(*keys, Evidence.SUBNET_MATE)


def ignored_mate(case: Case) -> Iterator[Claim]:
    """A hop that reports the expiry of a probe to the far end, but swallows one to the near end, owns it."""
    for far, result in case.answers:
        if result.verdict is not HopTestOutcome.FORWARDS or not far.hop or not _is_seen(case, far.target):
            continue
        # Unless the far end is the next hop, the other probe may have met a silent router on another branch.
        may_be_lost = case.is_balanced and (far.source, far.ttl) in case.interfaces.silent_ttls
        if may_be_lost and not case.interfaces.leads_to(far.hop, far.target):
            continue
        near = {mate: case.alias_cache.results.get(far._replace(target=mate)) for mate in mates(far.target)}
        if any(each is None or each.verdict in REACHED for each in near.values()):
            continue
        # The /31 mate counts only if the /30 mate is routed nowhere, or it may be the /30's own address.
        for mate, each in near.items():
            if (
                each
                and each.verdict is HopTestOutcome.IGNORED
                and not _is_on_a_balanced_lan(case, far.target)
            ):
                for key in case.interfaces.keys_at(far, far.hop, before_the_target=True):
                    yield Same(key, interface_key(far.source, mate), Evidence.SUBNET_MATE)
            if each and each.verdict is not HopTestOutcome.NOTHING:
                break


def _is_seen(case: Case, address: str) -> bool:
    interfaces = case.interfaces
    return address in interfaces.last_hops or any(
        key in interfaces.addresses for key in case.keys_of(address)
    )


def _is_on_a_balanced_lan(case: Case, address: str) -> bool:
    """On a balanced LAN, probes to two addresses may pass different routers that are equally near."""
    return case.interfaces.may_be_on_a_lan(address) and case.is_balanced


def return_distances(case: Case) -> Iterator[Claim]:
    """A router's replies to one source travel equally far, whichever of its addresses was asked."""
    for (source, address), echoes in case.alias_cache.echoes.items():
        for echo in echoes:
            if echo.distance:
                trait = (Evidence.RETURN_DISTANCE, source, echo.round_number)
                yield Mark(interface_key(source, address), trait, echo.distance, Evidence.RETURN_DISTANCE)


def separate_branches(case: Case) -> Iterator[Claim]:
    """Two hops lead on to different links, and each link draws both sources' probes through its hop."""
    following: dict[str | None, set[str | None]] = {}
    for near, far in case.interfaces.links:
        following.setdefault(near.address, set()).add(far.address)
    detours = {
        (test.hop, result.responder): test.source
        for test, result in case.answers
        if result.verdict is HopTestOutcome.ASTRAY and test.hop and result.responder
        if test.target in following.get(result.responder, ()) and test.hop not in case.interfaces.ambiguous
    }
    for (hop, other), source in detours.items():
        if (other, hop) in detours and following[hop].isdisjoint(following[other]):
            keys = (interface_key(source, hop), interface_key(detours[other, hop], other))
            yield Apart(keys, Evidence.CROSS_PROBE)
