"""Hands each piece of a file to the reader of its format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

from probes.recorded import atlas, mtr, scamper, trippy
from probes.recorded.model import ParsedRecord, Recording, UnreadableError
from probes.recorded.scanner import Damage, JsonValue, Scanner, TextLine
from probes.recorded.transcript import Transcript, dated
from probes.recorded.values import shown
from probes.textfile import MIB, LimitError, TextError, size_text

MAX_GAP = 16 * MIB
MAX_UNREADABLE_IN_A_ROW = 100_000

KNOWN = "the output of traceroute, tracert, mtr, a router, scamper, RIPE Atlas or another tool in the manual"
_NOT_A_TRACE = "this JSON is not a trace of RIPE Atlas, scamper, mtr or Trippy"
_JSON_FRAGMENT = re.compile(r'"\w+"\s*:\s*["\d\[{]')


def find_recordings(chunks: Iterator[str]) -> Iterator[ParsedRecord]:
    """Gives at least one record or problem for any file. Raises LimitError."""
    text = _WatchedText(chunks)
    head = next(text, "")
    if head.count("\0", 0, 64) > 1:
        yield ParsedRecord(1, f"this is a binary file; give {KNOWN}")
    else:
        scanner, found = Scanner(chain([head], text)), False
        unreadable = 0
        for record in _parsed_records(scanner):
            found, text.since_record = True, 0
            yield record
            unreadable = unreadable + 1 if isinstance(record.outcome, str) else 0
            if unreadable == MAX_UNREADABLE_IN_A_ROW:
                limit = f"the limit of {unreadable:,} unreadable records in a row"
                yield ParsedRecord(record.line, f"this is {limit}, so the rest of the file is left; trim it")
                return
        if text.damage:
            yield ParsedRecord(scanner.line, text.damage)
        elif not found:
            yield ParsedRecord(
                1, f"{'no trace was found here' if head else 'the file is empty'}; give {KNOWN}"
            )


class _WatchedText(Iterator[str]):
    """Ends where decompression fails, so that what came before is still read, and refuses endless filler."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self.damage: str | None = None
        self.since_record = 0

    def __next__(self) -> str:
        try:
            chunk = next(self._chunks)
        except LimitError:
            raise
        except TextError as error:
            self.damage = str(error)
            raise StopIteration from None
        self.since_record += len(chunk)
        if self.since_record > MAX_GAP:
            raise LimitError(
                f"more than the limit of {size_text(MAX_GAP)} of text holds no trace; "
                "check that this is the right file"
            )
        return chunk


def _parsed_records(scanner: Scanner) -> Iterator[ParsedRecord]:
    transcript, scamper_reader = Transcript(), scamper.ScamperReader()
    among_records = False  # of the kind that programs write in bulk, with no prose between
    in_plain_array = False
    for piece in scanner:
        # An array of numbers or strings is one thing that is not a trace, and not thousands.
        was_in_plain_array = in_plain_array
        in_plain_array = isinstance(piece, JsonValue) and not isinstance(piece.value, dict)
        if was_in_plain_array and in_plain_array:
            continue
        match piece:
            case TextLine(line, text):
                yield from transcript.feed(line, text)
                if not transcript.was_prose:
                    among_records = among_records and text.lstrip().startswith("#")
                elif _JSON_FRAGMENT.search(text) or (among_records and not text.startswith("```")):
                    yield ParsedRecord(line, f"{shown(text)} is not a whole JSON record; mend or remove it")
            case Damage(line, message):
                yield from transcript.finish()
                yield ParsedRecord(line, message)
            case JsonValue(line, value):
                yield from transcript.finish()
                date = transcript.take_date()
                among_records = isinstance(value, dict) and not (
                    mtr.recognises(value) or trippy.recognises(value)
                )
                for record in _unwrapped(value):
                    try:
                        recording = _read_json(record, scamper_reader)
                    except UnreadableError as error:
                        yield ParsedRecord(line, str(error))
                        continue
                    if recording is not None:
                        yield ParsedRecord(line, dated(recording, date))
    yield from transcript.finish()


def _unwrapped(value: object) -> list[object]:
    """Web APIs put their records in a list under `results`."""
    results = value.get("results") if isinstance(value, dict) else None
    return results if isinstance(results, list) and results else [value]


def _read_json(value: object, scamper_reader: scamper.ScamperReader) -> Recording | None:
    if isinstance(value, dict):
        if atlas.recognises(value):
            return atlas.read(value)
        if mtr.recognises(value):
            return mtr.read(value)
        if trippy.recognises(value):
            return trippy.read(value)
        if scamper.recognises(value):
            return scamper_reader.read(value)
    raise UnreadableError(_NOT_A_TRACE)
