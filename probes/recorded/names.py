"""Gives traces that show only host names the addresses that other traces have for those names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from probes.model import Hop, Trace
from probes.recorded.model import Record


class NameBook:
    """The address of each name that the records show with just one. It keeps nothing else of them.

    Names with no dot, such as `_gateway`, mean something else at each source, and are left alone.
    """

    def __init__(self) -> None:
        self._addresses: dict[str, str | None] = {}  # None where there are several

    def learn(self, record: Record) -> None:
        for name, address in _named_addresses(record):
            if "." in name and self._addresses.setdefault(name.lower(), address) != address:
                self._addresses[name.lower()] = None

    def with_addresses(self, trace: Trace) -> Trace:
        destination, hops = self.address(trace.destination), tuple(map(self._hop, trace.hops))
        unchanged = (destination, hops) == (trace.destination, trace.hops)
        return trace if unchanged else trace._replace(destination=destination, hops=hops)

    def address(self, name: str) -> str:
        return self._addresses.get(name) or name

    def _hop(self, hop: Hop) -> Hop:
        if self._addresses.keys().isdisjoint(hop.addresses):
            return hop
        first, *others = dict.fromkeys(map(self.address, hop.addresses))
        return hop._replace(address=first, others=tuple(others))


def unify_names(records: Iterable[Record]) -> list[Record]:
    """The same records, with each bare name replaced by its address where all of them show just one."""
    records, book = list(records), NameBook()
    for record in records:
        book.learn(record)
    traces = (book.with_addresses(record.trace) for record in records)
    return [
        replace(record, receiver=trace.destination, trace=trace)
        for record, trace in zip(records, traces, strict=True)
    ]


def _named_addresses(record: Record) -> Iterator[tuple[str, str]]:
    name, address = record.recording.destination_name, record.trace.destination
    if name and name.lower() != address:
        yield name, address
    for hop in record.hops:
        for answer in hop.answers:
            if answer.name and answer.address and answer.name != answer.address:
                yield answer.name, answer.address
