"""Reads files into records, and names their sources and receivers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from ipaddress import ip_address, ip_network
from itertools import chain
from typing import BinaryIO

from probes.recorded import warts
from probes.recorded.formats import find_recordings
from probes.recorded.inputs import Input, list_inputs
from probes.recorded.model import ParsedRecord, Problem, Record, Recording, RecordingError
from probes.recorded.paths import path_of
from probes.textfile import GIB, TextError, decode_blocks, open_binary, read_blocks

MAX_FILE_BYTES = 32 * GIB  # decompressed

_REUSED_NETWORKS = [
    ip_network(prefix)
    for prefix in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7")
]


def read_records(
    arguments: Sequence[str],
    on_problem: Callable[[Problem], None],
    on_progress: Callable[[int, int | None], None] | None = None,
) -> Iterator[Record]:
    """Stream the traces in files, folders, `-` and `NAME=FILE`, in the order written.

    `on_progress` gets the bytes read, before decompression, and their total, which is None with a pipe.
    Raises RecordingError for a missing file or a passed limit.
    """
    inputs = list_inputs(arguments)
    sizes = [item.size for item in inputs]
    progress = _Progress(None if None in sizes else sum(filter(None, sizes)), on_progress)
    sources = _SourceNames()
    for item, size in zip(inputs, sizes, strict=True):
        started_at = progress.done
        try:
            with _open(item) as stream, closing(_text_of(stream, progress.add)) as chunks:
                yield from _records(item, find_recordings(chunks), sources, on_problem)
        except TextError as error:
            raise RecordingError(error.naming(item.label)) from None
        # A binary file is given up early.
        progress.add(max(0, started_at + (size or 0) - progress.done))


def _text_of(stream: BinaryIO, on_read: Callable[[int], None]) -> Generator[str, None, None]:
    blocks = read_blocks(stream, MAX_FILE_BYTES, on_read)
    first = next(blocks, b"")
    blocks = chain([first], blocks)
    yield from decode_blocks(warts.as_json(blocks) if first.startswith(warts.MAGIC) else blocks, strict=False)


def _records(
    item: Input,
    parsed_records: Iterator[ParsedRecord],
    sources: _SourceNames,
    on_problem: Callable[[Problem], None],
) -> Iterator[Record]:
    label, stem = item.label, item.stem
    last_time, traced_since = None, set[tuple[str, str]]()
    for line, outcome in parsed_records:
        if isinstance(outcome, str):
            on_problem(Problem(label, line, outcome))
            continue
        trace, reached, guess = path_of(outcome, stem)
        stated = item.source or sources.name_of(outcome)
        pair = stated or item.folder_name, trace.destination
        # A script prints the date once, and then traces each of its destinations.
        if outcome.time is not None or outcome.doubts or pair in traced_since:
            last_time = outcome.time
            traced_since.clear()
        if last_time is not None:
            traced_since.add(pair)
        doubts = (*outcome.doubts, *filter(None, (guess, None if stated else item.doubt)))
        yield Record(*pair, last_time, label, line, trace, reached, outcome, doubts)


def _open(item: Input) -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdin.buffer) if item.path is None else open_binary(item.path)


class _Progress:
    def __init__(self, total: int | None, report: Callable[[int, int | None], None] | None) -> None:
        self.done = 0
        self._total, self._report = total, report

    def add(self, size: int) -> None:
        self.done += size
        if self._report is not None:
            self._report(self.done, self._total)


class _SourceNames:
    """Keeps apart machines that have the same private address, each behind its own NAT."""

    def __init__(self) -> None:
        self._first_host: dict[str, str] = {}

    def name_of(self, recording: Recording) -> str | None:
        source, host = recording.source, recording.host
        if source is None or host is None or self._first_host.setdefault(source, host) == host:
            return source or host
        reused = any(ip_address(source) in network for network in _REUSED_NETWORKS)
        return f"{source}@{host}" if reused else source
