"""What a monitor remembers, as rows of JSON, and back. Changing a row's shape needs a new format version."""

from __future__ import annotations

import json
from array import array
from collections.abc import Callable, Iterable
from typing import Any

from monitord.model.health import Trouble, TroubleKind
from monitord.model.memory import Breach, Checks, LastKnown, Memory, ObservedJoin, Subject
from monitord.model.report import Changes
from monitord.store.database import CorruptStateError
from monitord.store.migration import compact_json
from probes.evidence import Evidence
from probes.interfaces import Side
from probes.match import SharedRouter
from probes.model import Hop, Protocol, Trace, TraceEnd, one_copy, plain_hop
from probes.requests import HopTest, PairTest, Ping
from probes.results import Echo, Fact, HopTestOutcome, Passage, Result, TunnelResult

_META_KEYS = {"round", "time", "primary", "next_event", "tree_changes", "rounds", "quartets", "last_success"}


def _trace_row(trace: Trace) -> list[object]:
    hops = [hop if any(hop[1:5]) or hop.revealed_at else (hop.address, hop.reply_ttl) for hop in trace.hops]
    return [trace.destination, hops, *trace[2:]]


def _trace(row: list[Any]) -> Trace:
    destination, hops, end, flow, initial_ttl, reply_ttl, answers_as, origin = row

    def hop(each: list[Any]) -> Hop:
        if len(each) == 2:
            return plain_hop(each[0], False, each[1])
        return Hop(each[0], tuple(each[1]), each[2], tuple(each[3]), tuple(each[4]), each[5], each[6])

    ending = (initial_ttl, reply_ttl, answers_as, origin)
    return Trace(destination, one_copy(tuple(map(hop, hops))), TraceEnd(end), flow, *ending)


def _tunnel_result(row: list[Any]) -> TunnelResult:
    passage, hops, echo_ttl, reply_ttls, learned_at, doubts, round_number = row
    inside = tuple(
        Hop(each[0], labels=tuple(each[3]), reply_ttl=each[5], revealed_at=each[6]) for each in hops
    )
    return TunnelResult(
        Passage(passage),
        inside,
        echo_ttl,
        tuple(reply_ttls),
        float(learned_at),
        int(doubts),
        int(round_number),
    )


def _test(key: list[Any]) -> HopTest | PairTest:
    if len(key) == len(PairTest._fields):
        return PairTest(*key)
    hop_test = HopTest(*key)
    return hop_test._replace(protocol=hop_test.protocol and Protocol(hop_test.protocol))


def _observed_join_row(observed: ObservedJoin) -> list[object]:
    return [[[side.source, _trace_row(side.trace)] for side in observed.sides], *observed[1:]]


def _observed_join(row: list[Any]) -> ObservedJoin:
    ours, theirs = (Side(source, _trace(trace)) for source, trace in row[0])
    (our_end, their_end), least, presumed, likeliest, most, router, elsewhere, shared, is_open, tunnelled = (
        row[1:]
    )
    return ObservedJoin(
        (ours, theirs),
        (our_end, their_end),
        least,
        presumed,
        likeliest,
        most,
        tuple(router),
        tuple(elsewhere),
        None
        if shared is None
        else tuple(SharedRouter(a, b, certain, Evidence(why)) for a, b, certain, why in shared),
        is_open,
        tuple(tunnelled),
    )


def trouble_from_row(row: list[Any]) -> Trouble:
    number, kind, last_fine, first_hurt, between, amount, since, pairs, spared, unproven, *flags = row
    return Trouble(
        int(number),
        TroubleKind(kind),
        tuple(last_fine),
        tuple(first_hurt),
        tuple(map(tuple, between)),
        float(amount),
        float(since),
        tuple((source, receiver) for source, receiver in pairs),
        {receiver: tuple(sources) for receiver, sources in dict(spared).items()},
        {receiver: tuple(sources) for receiver, sources in dict(unproven).items()},
        *flags,
    )


_ROW_MAKERS: dict[str, Callable[[Any], object]] = {
    "path": lambda value: [_trace_row(value[0]), value[1]],
    "ways": lambda value: [list(map(_trace_row, value[0])), value[1]],
    "baseline": _observed_join_row,
    "drift": _trace_row,
    "health": list,
    "paths-before": lambda traces: [each and _trace_row(each) for each in traces],
}


def encode_value(kind: str, value: object) -> str:
    return compact_json(_ROW_MAKERS[kind](value) if kind in _ROW_MAKERS else value)


def decode(rows: Iterable[tuple[str, str, str]]) -> Memory:
    readers: dict[str, Callable[[Any], object]] = {
        "meta": lambda row: row,
        "source": lambda row: (row[0], int(row[1])),
        "path": lambda row: (_trace(row[0]), int(row[1])),
        "ways": lambda row: (tuple(map(_trace, row[0])), bool(row[1])),
        "borrowed": lambda row: {receiver: int(mask) for receiver, mask in dict(row).items()},
        "address": str,
        "fact": lambda row: Fact(row[0], Evidence(row[1]), float(row[2])),
        "test": lambda row: Result(HopTestOutcome(row[0]), float(row[1]), int(row[2]), int(row[3]), row[4]),
        "echo": lambda row: tuple(Echo(int(number), distance, float(at)) for number, distance, at in row),
        "tunnel": _tunnel_result,
        "breach": lambda row: Breach(*row),
        "baseline": _observed_join,
        "drift": _trace,
        "changes": lambda row: Changes(int(row[0]), float(row[1])),
        "measured": lambda row: list(map(str, row)),
        "health": lambda row: array("q", row),
        "hop-times": lambda row: {address: int(time) for address, time in dict(row).items()},
        "trouble": trouble_from_row,
        "checks": lambda row: Checks(list(row[0]), list(row[1]), dict(row[2]), dict(row[3])),
        "hostname": str,
        "hop-rtts": lambda row: {address: float(rtt) for address, rtt in dict(row).items()},
        "states": lambda row: {receiver: str(state) for receiver, state in dict(row).items()},
        "paths-before": lambda row: tuple(each and _trace(each) for each in row),
        "last-known": lambda row: LastKnown(str(row[0]), float(row[1])),
        "announcers": lambda row: tuple((asn, name) for asn, name in row),
    }
    memory: dict[str, dict[Any, Any]] = {kind: {} for kind in readers}
    try:
        for kind, key_text, value in rows:
            key = json.loads(key_text)
            if kind == "test":
                key = _test(key)
            elif kind == "echo":
                key = Ping(*key)
            elif kind == "states":
                key = Subject(*key)
            memory[kind][tuple(key) if isinstance(key, list) else key] = readers[kind](json.loads(value))
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise CorruptStateError(f"a row cannot be read: {error!r}") from None
    if any(memory.values()) and not memory["meta"].keys() >= _META_KEYS:
        raise CorruptStateError("rows are missing")
    return dict(memory)
