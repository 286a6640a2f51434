"""Which protocol reaches each receiver, of those that the privileges allow. Only an answer proves a path."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence

from monitord.config import ProbeSettings, Source
from monitord.round.methods import ICMP, UDP, Method, ask
from monitord.round.probers import make_prober
from monitord.views.wording import listed
from probes.backends.sockets.egress import Egress
from probes.backends.sockets.raw import may_use_raw_sockets
from probes.concurrency import together
from probes.model import ProbeError, Protocol

log = logging.getLogger(__name__)

# The best first. ICMP has no ports, and so cannot explore flows.
_METHODS = (UDP, Method.of(Protocol.TCP), Method.of(Protocol.TCP, 80), ICMP)
_FIRST_WAIT = 0.4  # a slower answer to UDP is heard at the second try
_NAMED = 4
_NO_PROOF = "so paths there can be shown to meet, but not to stay apart"


async def choose_methods(sources: Sequence[Source], addresses: Mapping[str, str]) -> dict[str, Method]:
    """By receiver. Either all are ICMP, or none is."""
    destinations = list(dict.fromkeys(addresses.values()))
    allowed = _METHODS if may_use_raw_sockets(Egress()) else (UDP,)
    answered: Counter[tuple[str, Method]] = Counter()
    for found in await together(_answered(each, destinations, allowed) for each in sources):
        answered.update(found)
    best = {
        name: max(allowed, key=lambda method: answered[address, method])
        for name, address in addresses.items()
    }
    silent = [name for name, method in best.items() if not answered[addresses[name], method]]
    pinged = [name for name, method in best.items() if method == ICMP]
    if silent and len(allowed) == 1:
        cure = "run as root, which tries TCP and ICMP too, or name a receiver that answers traceroute"
        log.warning("no answer to UDP from %s, %s: %s", listed(silent, _NAMED), _NO_PROOF, cure)
    elif silent:
        cure = "name a receiver that answers"
        log.warning("no answer to UDP, TCP or ICMP from %s, %s: %s", listed(silent, _NAMED), _NO_PROOF, cure)
    if pinged and len(pinged) + len(silent) == len(best):
        log.warning(
            "only ICMP reaches %s, and it shows little load balancing, which may hide other paths: "
            "to see all, name a receiver that answers UDP, or TCP on port 443 or 80",
            listed(pinged, _NAMED),
        )
        return dict.fromkeys(best, ICMP)
    if pinged:
        log.warning(
            "only ICMP reaches %s, and it cannot explore flows as is done for the other receivers: "
            "compare those that need it in a run of their own",
            listed(pinged, _NAMED),
        )
    return {name: UDP if method == ICMP else method for name, method in best.items()}


async def _answered(
    source: Source, destinations: Sequence[str], allowed: Sequence[Method]
) -> set[tuple[str, Method]]:
    settings = ProbeSettings(protocol=Protocol.UDP)
    prober = make_prober(source, settings)
    try:
        await prober.open()
        found = await ask(prober, {(each, UDP): settings.max_ttl for each in destinations}, _FIRST_WAIT)
        rest = [(each, method) for each in destinations if (each, UDP) not in found for method in allowed]
        return found | await ask(prober, dict.fromkeys(rest, settings.max_ttl), settings.timeout)
    except ProbeError:  # the round will say why
        return set()
    finally:
        await prober.close()
