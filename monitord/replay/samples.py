"""Cutting records down to what the analysis needs, so that a long recording fits in memory."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from monitord.model.report import Pair
from probes.model import Trace
from probes.recorded import Record
from probes.recorded.dates import time_in_path
from probes.recorded.names import NameBook
from probes.recorded.timings import Timing as Timing
from probes.recorded.timings import timings_of
from probes.routers.evidence.names import router_name

Shared = TypeVar("Shared")

# TTL, sent, answered and the number of times. Each time follows as milliseconds in a 16-bit float.
_ROW = struct.Struct("<BHHB")
_MAX_SENT = 0xFFFF
_MAX_MILLISECONDS = 65_504.0


class Sample(NamedTuple):
    """All that the analysis needs of a record."""

    pair: Pair
    time: float | None
    trace: Trace
    file: str
    hostnames: tuple[tuple[str, str], ...] = ()  # (address, name), where the name says which router it is
    packed_timings: bytes = b""
    asns: tuple[tuple[str, tuple[int, ...]], ...] = ()  # (address, its origins), where the tool printed any

    def timings(self) -> dict[int, Timing]:
        """By TTL, silent ones too. Where the trace arrived, the last is the destination's own."""
        timings, at = {}, 0
        while at < len(self.packed_timings):
            ttl, sent, answered, count = _ROW.unpack_from(self.packed_timings, at)
            times = struct.unpack_from(f"<{count}e", self.packed_timings, at + _ROW.size)
            timings[ttl] = Timing(sent, answered, tuple(ms / 1000 for ms in times))
            at += _ROW.size + 2 * count
        return timings


def pack_timings(timings: dict[int, Timing]) -> bytes:
    """Times keep three digits. Counts too large to hold keep their ratio."""
    rows = []
    for ttl, (sent, answered, rtts) in timings.items():
        if sent > _MAX_SENT:
            sent, answered = _MAX_SENT, round(answered * _MAX_SENT / sent)
        times = [min(rtt * 1000, _MAX_MILLISECONDS) for rtt in rtts]
        rows.append(_ROW.pack(ttl, sent, answered, len(times)) + struct.pack(f"<{len(times)}e", *times))
    return b"".join(rows)


def condense(records: Iterable[Record]) -> list[Sample]:
    """In the order read. Samples share whatever they have in common, and no record is kept."""
    shared: dict[Any, Any] = {}

    def share(value: Shared) -> Shared:
        kept: Shared = shared.setdefault(value, value)
        return kept

    def share_each(values: tuple[Shared, ...]) -> tuple[Shared, ...]:
        return shared.get(values) or share(tuple(map(share, values)))

    book, samples = NameBook(), []
    for record in records:
        book.learn(record)
        trace = share(record.trace._replace(hops=share_each(record.trace.hops)))
        answers = [answer for hop in record.hops for answer in hop.answers]
        named = {each.address: each.name for each in answers if each.address and each.name}
        hostnames = share_each(tuple(each for each in named.items() if router_name(each[1])))
        asns = share_each(tuple({each.responder: each.asns for each in answers if each.asns}.items()))
        pair, timings = share((record.source, record.receiver)), pack_timings(timings_of(record))
        samples.append(Sample(pair, record.time, trace, record.file, hostnames, timings, asns))
    with_addresses = cache(book.with_addresses)
    for index, sample in enumerate(samples):
        if (trace := with_addresses(sample.trace)) != sample.trace:
            asns = share_each(tuple((book.address(name), origins) for name, origins in sample.asns))
            samples[index] = sample._replace(
                pair=share((sample.pair[0], trace.destination)), trace=trace, asns=asns
            )
    return _dated_by_their_files(samples)


def _dated_by_their_files(samples: list[Sample]) -> list[Sample]:
    """Only where nothing else has a time, and the paths of the files tell each pair's traces apart."""
    if any(sample.time is not None for sample in samples):
        return samples
    times = {file: time_in_path(file) for file in {sample.file for sample in samples}}
    if None in times.values() or len({(each.pair, times[each.file]) for each in samples}) < len(samples):
        return samples
    return [sample._replace(time=times[sample.file]) for sample in samples]
