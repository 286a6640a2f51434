"""scamper's results, as sc_warts2json writes them, turned into replies."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from probes.backends.scamper.commands import is_ipv6
from probes.backends.sockets.replies import ICMP_V4, ICMP_V6, error_kind
from probes.backends.sockets.wire import UDP, pack_address
from probes.model import Probe, Protocol, Reply, ReplyKind

Record = dict[str, Any]


class Outcome(NamedTuple):
    sent: int
    replies: list[Reply | None]


def read_outcome(record: Record, probes: Sequence[Probe], seconds: float) -> Outcome:
    """Of a task that took `seconds`. Raises LookupError, TypeError or ValueError for another shape."""
    is_ping = record["type"] == "ping"
    sent, replies = _from_ping(record, probes[0]) if is_ping else _from_radargun(record, probes)
    # scamper times by its host's wall clock, which may have stepped.
    return Outcome(
        sent, [each._replace(rtt=0.0) if each and not 0 < each.rtt <= seconds else each for each in replies]
    )


def _from_ping(record: Record, probe: Probe) -> Outcome:
    replies = (
        _reply(
            probe,
            each,
            Reply(
                each["from"],
                ReplyKind.ARRIVED,
                each["rtt"] / 1000,
                each["reply_ttl"],
                each.get("reply_ipid"),
                each.get("probe_ipid"),
                origin=_canonical(record["src"]),
            ),
        )
        for each in record.get("responses", [])
    )
    return Outcome(record["ping_sent"], [next(filter(None, replies), None)])


def _from_radargun(record: Record, probes: Sequence[Probe]) -> Outcome:
    replies: list[Reply | None] = [None] * len(probes)
    origins = {each["id"]: _canonical(each["src"]) for each in record["probedefs"]}
    for sent in record["probes"]:
        place = sent["probedef_id"]
        for each in sent["replies"]:
            rtt = _seconds(each["rx"]) - _seconds(sent["tx"])
            seen = Reply(
                each["src"],
                ReplyKind.ARRIVED,
                rtt,
                each["ttl"],
                each.get("ipid"),
                sent.get("ipid"),
                origin=origins[place],
            )
            replies[place] = replies[place] or _reply(probes[place], each, seen)
    return Outcome(len(record["probes"]), replies)


@lru_cache(maxsize=8192)
def _canonical(address: str) -> str:
    return str(ipaddress.ip_address(address))


def _seconds(time: Record) -> float:
    return float(time["sec"] + time["usec"] / 1e6)


def _reply(probe: Probe, response: Record, seen: Reply) -> Reply | None:
    """`seen` with its true kind, or None if it is no reply in the model's terms."""
    seen = seen._replace(address=_canonical(seen.address))
    if is_ipv6(probe):
        seen = seen._replace(ip_id=None, probe_ip_id=None)
    numbers = ICMP_V6 if is_ipv6(probe) else ICMP_V4
    if response.get("icmp_type", numbers.echo_reply) == numbers.echo_reply:  # or an answer in TCP or UDP
        return seen if seen.address == probe.destination else None
    flow = (UDP if probe.protocol is Protocol.UDP else 0, pack_address(probe.destination), 0, 0)
    code = response["icmp_code"]
    kind = error_kind(numbers, response["icmp_type"], code, pack_address(seen.address), flow)
    return None if kind is None else seen._replace(kind=kind, code=code)
