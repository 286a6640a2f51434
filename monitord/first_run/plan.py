"""From receivers and perhaps interfaces to a whole set-up, with a word on all that is left out."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from monitord.config import Config, Receiver
from monitord.config.endpoints import MAX_SOURCES
from monitord.first_run.protocols import choose_methods
from monitord.first_run.receivers import Resolved, read_receivers, resolve
from monitord.first_run.uplinks import SourceRoutes, survey
from monitord.model.errors import InputError, MonitordError
from monitord.round.methods import ICMP, UDP
from monitord.views.wording import listed

log = logging.getLogger(__name__)

_NAMED = 4
_NEEDS_NO_UPLINK = "no uplink is needed to reach this host or its own networks: name a receiver beyond them"
_OTHER_SITES = (
    "To compare sites, run `monitord agent` at the other one, or give traceroutes to `monitord replay`"
)


class Plan(NamedTuple):
    source_routes: Sequence[SourceRoutes]
    receivers: Sequence[Receiver]  # as they were given, with the family and protocol that they need
    addresses: Mapping[str, str]  # by receiver
    explores: bool
    asn_lookup: bool
    asn_database: Path | None
    as2org_file: Path | None = None
    own: Sequence[str] = ()

    @property
    def probe(self) -> dict[str, Any]:
        return {"protocol": "udp", "flows": "auto"} if self.explores else {}

    @property
    def config(self) -> Config:
        """With addresses for names, which a second look-up might answer otherwise."""
        return Config.model_validate(
            {
                "sources": [each.source for each in self.source_routes],
                "receivers": [
                    each.model_copy(update={"address": self.addresses[each.name]}) for each in self.receivers
                ],
                "probe": self.probe,
                "asn_lookup": self.asn_lookup,
                "asn_database": self.asn_database,
                "as2org_file": self.as2org_file,
                "own": [*self.own],
            }
        )


def make_plan(
    arguments: Sequence[str], via: Sequence[str], *, asn_lookup: bool, asn_database: Path | None
) -> Plan:
    resolved = resolve(read_receivers(arguments))
    source_routes, attached = survey([address for each in resolved for address in each.addresses], via)
    far = _measurable(resolved, attached)
    destinations = [address for each in far for address in each.addresses]
    source_routes = _usable([_toward(each, destinations) for each in source_routes], via)
    addresses = _common_addresses(far, source_routes)
    source_routes = _usable([_toward(each, addresses.values()) for each in source_routes], via)
    methods = asyncio.run(choose_methods([each.source for each in source_routes], addresses))
    receivers = []
    for receiver, candidates, _ in resolved:
        if address := addresses.get(receiver.name):
            own: dict[str, object] = {} if address == candidates[0] else {"family": "ipv6"}
            if (method := methods[receiver.name]) not in (UDP, ICMP):
                own |= method._asdict()
            receivers.append(receiver.model_copy(update=own))
    explores = ICMP not in methods.values()
    return Plan(source_routes, receivers, addresses, explores, asn_lookup, asn_database)


def _measurable(resolved: Sequence[Resolved], attached: set[str]) -> list[Resolved]:
    problems = {
        each.receiver.name: each.problem or _NEEDS_NO_UPLINK
        for each in resolved
        if each.problem or attached.issuperset(each.addresses)
    }
    _leave_out(problems)
    if len(problems) == len(resolved):
        raise MonitordError("no receiver is left to measure; the warnings say why")
    return [
        each._replace(addresses=tuple(address for address in each.addresses if address not in attached))
        for each in resolved
        if each.receiver.name not in problems
    ]


def _usable(source_routes: Sequence[SourceRoutes], via: Sequence[str]) -> list[SourceRoutes]:
    """At least two."""
    _leave_out(
        {each.source.name: next(iter(each.obstacles.values())) for each in source_routes if not each.reached}
    )
    usable = [each for each in source_routes if each.reached]
    plain = [each for each in usable if not each.is_tunnel]
    if len(plain) > 1 and not via:
        why = "a tunnel hides the routers under it, and the probes go around it: to include it, use --via"
        _leave_out({each.source.name: why for each in usable if each.is_tunnel})
        usable = plain
    if len(usable) > MAX_SOURCES:
        raise InputError(f"{len(usable)} uplinks are over the limit; choose at most {MAX_SOURCES} with --via")
    if len(usable) > 1:
        return usable
    if len(via) == 1:
        raise InputError("--via: it takes two uplinks to compare; give --via for each")
    found = f"only one uplink, {usable[0].description}, leads" if usable else "no uplink leads"
    if len(source_routes) > 1:
        raise MonitordError(f"{found} to the receivers, and it takes two to compare; the warnings say why")
    raise MonitordError(
        f"{found} to the receivers, and it takes two to compare.\n"
        "If this host has another, give it a route, as with "
        "`ip route add default via GATEWAY dev INTERFACE metric 2000`, or name each with --via.\n"
        "If a firewall chooses the line by the sender's address, give --via an address for each.\n"
        f"{_OTHER_SITES}."
    )


def _common_addresses(resolved: Sequence[Resolved], source_routes: Sequence[SourceRoutes]) -> dict[str, str]:
    """For each receiver that two uplinks lead to, the address that most do."""
    addresses, problems = {}, {}
    for receiver, candidates, _ in resolved:
        obstacles = {
            address: [routes.obstacles[address] for routes in source_routes if address in routes.obstacles]
            for address in candidates
        }
        best = min(candidates, key=lambda address: len(obstacles[address]))
        if len(source_routes) - len(obstacles[best]) > 1:
            addresses[receiver.name] = best
        else:
            problems[receiver.name] = obstacles[best][0]
    _leave_out(problems)
    if not addresses:
        raise MonitordError("no receiver is reached by two uplinks; the warnings say why")
    return addresses


def _toward(routes: SourceRoutes, destinations: Iterable[str]) -> SourceRoutes:
    exits = {each: routes.exits[each] for each in destinations}
    return SourceRoutes(
        routes.source, exits, {each: why for each, why in routes.obstacles.items() if each in exits}
    )


def _leave_out(reasons: Mapping[str, str]) -> None:
    alike: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        alike.setdefault(reason, []).append(name)
    for reason, names in alike.items():
        log.warning("left out %s, as %s", listed(names, _NAMED), reason)
