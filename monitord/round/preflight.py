"""What this host's kernel says against its sources before any packet is sent."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from monitord.config import Receiver
from monitord.round.outage import needs_privileges
from monitord.round.source_facts import source_facts
from monitord.round.vantage_point import VantagePoint
from probes.addresses import parse

# Looking up a name would send packets, so only a route is looked up for it: the one to a far address.
_STAND_INS = {"ipv4": "192.0.2.1", "ipv6": "2001:db8::1"}


async def uplink_warnings(
    vantage_points: Collection[VantagePoint], receivers: Sequence[Receiver]
) -> list[str]:
    """For the stations that are open."""
    choices = {_possible_addresses(each) for each in receivers}
    local = [each for each in vantage_points if each.is_free]
    for vantage_point in local:
        await vantage_point.guard.look({address for each in choices for address in each})
        vantage_point.is_in_view = True
    return [
        f"source {vantage_point.name}: {text}"
        for vantage_point in local
        for text in dict.fromkeys(
            [
                *sorted(_obstacles(vantage_point, choices)),
                *(each.text for each in source_facts(vantage_point, local).cautions),
            ]
        )
    ]


def _possible_addresses(receiver: Receiver) -> tuple[str, ...]:
    if parse(receiver.address):
        return (receiver.address,)
    return tuple(each for family, each in _STAND_INS.items() if receiver.family in ("auto", family))


def _obstacles(vantage_point: VantagePoint, choices: Collection[tuple[str, ...]]) -> Iterator[str]:
    if (view := vantage_point.guard.view) is None:
        return
    for addresses in choices:
        best = min((view.exits[each] for each in addresses), key=lambda each: each.fault is not None)
        if cause := best.fault or best.why_silent or best.why_filtered:
            yield cause
    for protocol in {each.protocol for each in vantage_point.methods.by_receiver.values()} - view.protocols:
        yield needs_privileges(protocol)
