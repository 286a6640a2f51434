"""What the hops around a router prove of it, with no probe sent to it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import combinations

from probes.addresses import is_site_local, mates
from probes.evidence import Evidence
from probes.interfaces import Position, interface_key
from probes.results import HopTestOutcome
from probes.routers.evidence.behaviour import Interface, RouterBehaviour, replies_retrace
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Claim, Same


def onward_routers(case: Case) -> Iterator[Claim]:
    """Two hops that both lead on to the same two routers, over unrelated subnets, are one router.

    Receivers do not count, since a redundant pair of gateways serves many LANs.
    """
    behaviour, router = case.behaviour, case.routers.router
    common: dict[tuple[str, str], list[Interface]] = {}
    before: dict[Interface, dict[str, None]] = {}
    for link in case.interfaces.links:
        interface = behaviour.interface(link.far)
        if (
            link.far.address
            and link.far.address not in case.interfaces.ambiguous
            and interface not in behaviour.multi_access
            and replies_retrace(*link)
            and not case.interfaces.may_be_on_a_lan(link.far.address)
        ):
            before.setdefault(interface, {})[router(link.near.key)] = None
    for interface, routers in before.items():
        for one, other in combinations(sorted(routers), 2):
            common.setdefault((one, other), []).append(interface)
    for (one, other), interfaces in common.items():
        if behaviour.may_be_two_branches(one, other):
            continue
        if behaviour.is_balanced and not any(behaviour.answers_by_link(each) for _, each in interfaces):
            continue
        if any(
            first[1] != second[1] and not case.interfaces.may_share_a_lan(str(first[0]), str(second[0]))
            for first, second in combinations(interfaces, 2)
        ):
            yield Same(one, other, Evidence.ONWARD_ROUTERS)


def far_end(case: Case) -> Iterator[Claim]:
    """A path that crosses a link in the opposite direction shows another address of the hop before it.

    Two neighbours on a LAN look the same. So in a network that is seen to have LANs, the hop and that address
    must also lead on to one other place.
    """
    behaviour, seen, router = case.behaviour, case.interfaces.addresses, case.routers.router
    following: dict[str, set[str | None]] = {}
    for near, far in case.interfaces.links:
        if behaviour.interface(far) not in behaviour.multi_access:
            following.setdefault(router(near.key), set()).add(far.address or far.key)
    for receiver, hops in case.interfaces.last_hops.items():
        for each in hops:
            following.setdefault(router(each.key), set()).add(receiver)
    for near, far in case.interfaces.links:
        if not (near.address and far.address) or behaviour.interface(far) in behaviour.multi_access:
            continue
        # Out of one address plan, a private address next to this one may be anybody's.
        is_in_doubt = is_site_local(far.address) and not case.interfaces.to_private_receivers
        if far.address in case.interfaces.ambiguous:
            continue
        ends = {mate: key for mate in mates(far.address) for key in case.keys_of(mate) if key in seen}
        if len(ends) != 1 or not replies_retrace(near, far) or case.interfaces.may_be_on_a_lan(far.address):
            continue
        if behaviour.is_balanced and not behaviour.answers_by_link(far.key):
            continue
        ((mate, key),) = ends.items()
        if behaviour.may_be_two_branches(near.key, key):
            continue
        common = following[router(near.key)] & following.get(router(key), set())
        if not (behaviour.multi_access or is_in_doubt) or common - {far.address}:
            yield Same(near.key, interface_key(near.source, mate), Evidence.FAR_END)


def alignment(case: Case) -> Iterator[Claim]:
    """Silent hops between the same two hops are one router, unless load balancing could have parted them."""
    behaviour, first = case.behaviour, dict[Hashable, str]()
    for path in case.interfaces.loop_free:
        gap: list[Position] = []
        for each in path:
            if each.address is None:
                gap.append(each)
                continue
            if gap and gap[0].previous_key:
                between = (case.routers.router(gap[0].previous_key), behaviour.interface(each), len(gap))
                if behaviour.routes_by_destination or (
                    len(gap) == 1 and _is_the_only_link_in(gap[0], each, case, behaviour)
                ):
                    for place, hop in enumerate(gap):
                        yield Same(first.setdefault((between, place), hop.key), hop.key, Evidence.ALIGNMENT)
            gap = []
    for receiver, hops in case.interfaces.last_hops.items() if behaviour.routes_by_destination else ():
        for each in hops:
            if each.address is None and each.previous_key:
                between = (case.routers.router(each.previous_key), (receiver, ""), 1)
                yield Same(first.setdefault((between, 0), each.key), each.key, Evidence.ALIGNMENT)


def _is_the_only_link_in(
    silent: Position, following: Position, case: Case, behaviour: RouterBehaviour
) -> bool:
    """Whether the interface after a silent hop is shown to be on a link from a silent router."""
    if behaviour.shows_its_incoming_link(following):
        return True
    if behaviour.interface(following) in behaviour.multi_access:
        return False
    address, results = str(following.address), case.alias_cache.results
    far, *near = (results.get(silent.hop_test(end)) for end in (address, *mates(address)))
    return bool(far and far.verdict is HopTestOutcome.ELSEWHERE) and not any(
        each and each.responder for each in near
    )
