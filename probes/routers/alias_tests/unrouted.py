"""Keeps alias tests out of address space that is unrouted or filtered."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import chain, zip_longest

from probes.addresses import ONE_ALLOCATION, ROUTED_AS_ONE, PrefixLengths, parse, share_a_prefix
from probes.model import ReplyKind, return_distance
from probes.tracing.waves import Request, Sender

_Block = tuple[int, int, int]  # family, prefix length, prefix

# For each size of block, the wider first: how many addresses must fail before one is given up.
_TRIALS = {ONE_ALLOCATION: 8, ROUTED_AS_ONE: 4}
_ROUNDS_LEFT_ALONE = 16


def _block(address: str, lengths: PrefixLengths) -> _Block:
    parsed = parse(address)
    assert parsed is not None, "only addresses are probed"
    length = lengths[parsed.version == 6]
    return parsed.version, length, int(parsed) >> parsed.max_prefixlen - length


class UnroutedSpace:
    """Sends a few trial probes into each block that has never answered one source, before the rest.

    If those fail, the block is left alone for the rest of the round, and from the second time on for longer.
    """

    def __init__(self) -> None:
        self.receivers: Collection[str] = ()  # these are routed, and say nothing of the addresses near them
        self._answering: set[_Block] = set()
        self._failed: dict[_Block, set[str]] = {}  # the addresses that did not answer in this round
        self._given_up: dict[_Block, int] = {}  # the last round in which each is left alone
        self._round_number = 0

    async def send(self, sender: Sender, requests: Sequence[Request], round_number: int) -> None:
        if round_number != self._round_number:
            self._round_number, self._failed = round_number, {}
        for lengths, enough in _TRIALS.items():
            blocks: dict[_Block, list[Request]] = {}
            for request in requests:
                if request.is_open and request.probe.destination not in self.receivers:
                    blocks.setdefault(_block(request.probe.destination, lengths), []).append(request)
            unknown = {block: each for block, each in blocks.items() if block not in self._answering}
            trials = [
                trial
                for block, each in unknown.items()
                if len(each) > enough and not self._is_given_up(block, enough)
                for trial in _spread(each, round_number)[:enough]
            ]
            if trials:
                await sender.send(trials, 0)
                self.note(trials)
            for block, each in unknown.items():
                if block not in self._answering and self._is_given_up(block, enough):
                    for request in each:
                        request.tries_left = 0
        rest = [request for request in requests if request.is_open]
        await sender.settle(rest, retry_deadline=0)
        self.note(rest)

    def _is_given_up(self, block: _Block, enough: int) -> bool:
        until = self._given_up.get(block)
        if len(self._failed.get(block, ())) >= (1 if until else enough) and (until or 0) < self._round_number:
            # The first time may be an outage.
            until = self._given_up[block] = self._round_number + (_ROUNDS_LEFT_ALONE if until else 0)
        return until is not None and until >= self._round_number

    def note(self, requests: Sequence[Request]) -> None:
        for request in requests:
            address, reply = request.probe.destination, request.reply
            if address in self.receivers:
                continue
            # The source's own gateway answers for its addresses, whatever lies behind it.
            arrived = reply is not None and reply.is_from(address) and return_distance(reply.ttl) != 1
            # A default route carries any probe a few hops, so only a router of the same network counts.
            got_near = (
                reply is not None
                and reply.kind is ReplyKind.TIME_EXCEEDED
                and request.probe.ttl > 1
                and share_a_prefix(reply.address, address, ONE_ALLOCATION)
            )
            for lengths in _TRIALS:
                if arrived or got_near:
                    self._answering.add(_block(address, lengths))
                elif not reply or reply.kind is ReplyKind.UNREACHABLE:
                    self._failed.setdefault(_block(address, lengths), set()).add(address)


def _spread(requests: list[Request], turn: int) -> list[Request]:
    """One request for each address, from as many narrow blocks as possible, starting elsewhere each round."""
    by_address = list({request.probe.destination: request for request in requests}.values())
    start = turn * _TRIALS[ONE_ALLOCATION] % len(by_address)
    blocks: dict[_Block, list[Request]] = {}
    for request in by_address[start:] + by_address[:start]:
        blocks.setdefault(_block(request.probe.destination, ROUTED_AS_ONE), []).append(request)
    return list(filter(None, chain.from_iterable(zip_longest(*blocks.values()))))
