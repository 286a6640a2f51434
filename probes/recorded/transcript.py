"""Finds the traces in lines of text, among prompts, titles and prose."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from probes.recorded import mtr, mtr_tables, prompts, traceroute, tracert
from probes.recorded.dates import Date, read_date
from probes.recorded.junos import JunosXml
from probes.recorded.mikrotik import MikroTik
from probes.recorded.model import (
    MAX_TTL,
    Doubt,
    DoubtKind,
    ParsedRecord,
    RecordedHop,
    Recording,
    UnreadableError,
)
from probes.recorded.pathping import Pathping
from probes.recorded.table import Table
from probes.recorded.tracepath import Tracepath
from probes.recorded.values import address_and_name, shown
from probes.recorded.winmtr import WinMtr
from probes.textfile import LimitError

MAX_LINES_PER_HOP = 256
_MAX_HEADER_LENGTH = 500

_NUMBERED = re.compile(r"\s*(\d{1,3})((?:\s|\.(?!\d)|$).*)")
# Colour codes, the zero bytes of appended UTF-16, the marks of quoted mail, and a router's pager.
_DECORATION = re.compile(
    r"\x1b\[[\d;?]*[a-zA-Z]|\x1b\][^\x07\x1b]*\x07|[\0\x08\x1a\u200b]|^(?:> ?)+"
    r"|^ {0,4}<?-{2,4} ?\(?[Mm]ore(?: \d+%)?\)? ?-{2,4}>?"
)
_REMARK = re.compile(r"\s(?:<--|<==|<- |←|# ).*")
_INTERRUPT = "^C"


class TextFormat(Protocol):
    """What the module of each text format offers. A hop's text starts just after its number."""

    @property
    def NAME(self) -> str: ...

    def starts_hop(self, text: str) -> bool: ...

    def continues_hop(self, line: str) -> bool: ...

    def read_hop(self, ttl: int, lines: Sequence[str], is_last: bool) -> RecordedHop: ...


_FORMATS: tuple[TextFormat, ...] = (mtr.Rows(), tracert, traceroute)
_TABLES: tuple[type[Table], ...] = (
    Tracepath, Pathping, MikroTik, WinMtr, mtr_tables.Csv, mtr_tables.Xml, mtr_tables.Raw, JunosXml
)  # fmt: skip


@dataclass
class _HopText:
    line: int
    ttl: int
    lines: list[str]


@dataclass
class _Draft:
    line: int
    header: Recording
    format: TextFormat
    hops: list[_HopText] = field(default_factory=list)

    @property
    def last_ttl(self) -> int:
        return self.hops[-1].ttl if self.hops else 0

    def record(self, interrupted: bool) -> ParsedRecord:
        if not self.hops:
            return ParsedRecord(self.line, f"this {self.header.format} header has no hops below it")
        hops = []
        for hop in self.hops:
            try:
                hops.append(self.format.read_hop(hop.ttl, hop.lines, hop is self.hops[-1]))
            except UnreadableError as error:
                return ParsedRecord(hop.line, f"{error}; mend or remove the line")
        return ParsedRecord(self.line, replace(self.header, hops=tuple(hops), interrupted=interrupted))


def dated(recording: Recording, date: Date | None) -> Recording:
    """With the date that stood above it, unless it has its own."""
    if date is None or recording.time is not None:
        return recording
    return replace(
        recording, time=date.time, doubts=(Doubt(DoubtKind.DATE, date.doubt),) if date.doubt else ()
    )


class Transcript:
    """Takes a file's lines one at a time, and gives each trace once it has ended."""

    def __init__(self) -> None:
        self._draft: _Draft | None = None
        self._table: tuple[int, Table] | None = None  # with its first line; never at once with a draft
        self._prose: deque[tuple[int, str]] = deque(maxlen=2)  # since the last hop
        self._date: Date | None = None  # these two are for the next trace
        self._command = prompts.Command()
        self.was_prose = False  # whether the last line had no meaning here

    def feed(self, number: int, line: str) -> Iterator[ParsedRecord]:
        line, interrupted, after = _DECORATION.sub("", line.replace("\xa0", " ")).partition(_INTERRUPT)
        self.was_prose = False
        if line.strip():
            yield from self._take(number, line.rstrip())
        if interrupted:
            if self._draft is None and self._table is None and self._tracert_header():
                yield from self._begin_at_hop(number, tracert)
            yield from self.finish(interrupted=True)
            self._command = prompts.command_of(after)

    def finish(self, *, interrupted: bool = False) -> Iterator[ParsedRecord]:
        if self._draft is not None:
            yield self._draft.record(interrupted)
        if self._table is not None:
            yield from self._table[1].parsed_records(self._table[0])
        self._draft = self._table = None
        self._prose.clear()

    def take_date(self) -> Date | None:
        """The date written above the trace that starts now."""
        date, self._date = self._date, None
        return date

    def _take(self, number: int, line: str) -> Iterator[ParsedRecord]:
        text, bare = line.strip(), _REMARK.sub("", line)
        row = text if text.startswith("#") else bare.strip()
        if (
            (self._table is not None and self._take_row(self._table[1], number, row))
            or (yield from self._take_hop(number, bare))
            or (yield from self._take_header(number, text))
            or (yield from self._begin_table(number, row))
        ):
            return
        date = read_date(text)
        if date is not None and date.time is not None:
            yield from self.finish()
            self._date = date
        elif prompts.is_prompt(text) and not (text.startswith("#") and not prompts.command_of(text).target):
            yield from self.finish()
            self._command = prompts.command_of(text)
        else:
            if date is not None and self._date is None:
                self._date = Date(None, f"the date {shown(text)} cannot be read, so only the order counts")
            if not text.startswith("#"):  # a comment, perhaps between hops
                self.was_prose = True
                self._prose.append((number, text[:_MAX_HEADER_LENGTH]))

    def _take_header(self, number: int, text: str) -> Generator[ParsedRecord, None, bool]:
        try:
            if header := traceroute.read_header(text):
                yield from self._begin(number, header, traceroute)
            elif header := mtr.read_screen_title(text):
                yield from self._begin(number, header, mtr.Rows())
            elif not (titled := mtr.read_header(text)):
                return False
            elif (draft := self._draft) and not draft.hops and text.startswith("Host"):  # below that title
                draft.format = titled[1]
            else:
                yield from self._begin(number, *titled)
        except UnreadableError:
            return False  # its hops are still read, as those of a trace with no header
        return True

    def _begin_table(self, number: int, text: str) -> Generator[ParsedRecord, None, bool]:
        prose = [each for _, each in self._prose]
        table = next(filter(None, (kind.starting_at(text, prose) for kind in _TABLES)), None)
        if table is None:
            return False
        yield from self.finish()
        table.header = self._completed(table.header)
        self._table = number, table
        return self._take_row(table, number, text)

    def _take_row(self, table: Table, number: int, text: str) -> bool:
        if taken := table.take(number, text, [each for _, each in self._prose]):
            self._prose.clear()
        return taken

    def _take_hop(self, number: int, line: str) -> Generator[ParsedRecord, None, bool]:
        draft, numbered = self._draft, _NUMBERED.fullmatch(line)
        if numbered and 1 <= (ttl := int(numbered[1])) <= MAX_TTL:
            text = numbered[2]
            format = next((format for format in _FORMATS if format.starts_hop(text)), None)
            # Some traceroutes repeat the number for each further responder.
            if draft and ttl == draft.last_ttl and format is draft.format is traceroute and not self._prose:
                return self._continue_hop(draft, number, text)
            if draft is None or ttl <= draft.last_ttl or (not draft.hops and self._is_tracert(format)):
                if format is None:
                    format = self._tracert_that_failed_at_once(ttl, text)
                if format is not None:
                    yield from self._begin_at_hop(number, format)
                    draft = self._draft
            elif format is tracert and draft.format is traceroute and not draft.hops:
                draft.format = tracert  # a switch, with the header of one and the hops of the other
            # A line with the very next number is a hop even if it is damaged, so that the damage is reported.
            if draft and (format or (ttl == draft.last_ttl + 1 and not (self._prose and draft.hops))):
                draft.hops.append(_HopText(number, ttl, [text]))
                self._prose.clear()
                return True
        if draft and draft.hops and not self._prose and draft.format.continues_hop(line):
            return self._continue_hop(draft, number, line)
        return False

    def _continue_hop(self, draft: _Draft, number: int, text: str) -> bool:
        draft.hops[-1].lines.append(text)
        if len(draft.hops[-1].lines) > MAX_LINES_PER_HOP:
            raise LimitError(f"one hop has more lines than the limit of {MAX_LINES_PER_HOP}; trim it", number)
        return True

    def _tracert_header(self) -> Recording | None:
        return tracert.header_from([text for _, text in self._prose])

    def _is_tracert(self, format: TextFormat | None) -> bool:
        return format is tracert and self._tracert_header() is not None

    def _tracert_that_failed_at_once(self, ttl: int, text: str) -> TextFormat | None:
        return tracert if ttl == 1 and text[:1].isspace() and self._tracert_header() else None

    def _begin_at_hop(self, number: int, format: TextFormat) -> Iterator[ParsedRecord]:
        """Start a trace whose header is missing, or is tracert's, which shows only in hindsight."""
        header = self._tracert_header() if format is tracert else None
        if header is not None:
            address = header.destination_address or ""
            number = next((at for at, text in reversed(self._prose) if address in text.lower()), number)
        yield from self._begin(number, header or Recording(format.NAME, ()), format)

    def _begin(self, number: int, header: Recording, format: TextFormat) -> Iterator[ParsedRecord]:
        yield from self.finish()
        self._draft = _Draft(number, self._completed(header), format)

    def _completed(self, header: Recording) -> Recording:
        """With what the command and the date above it tell."""
        command, self._command = self._command, prompts.Command()
        if command.target and not (header.destination_address or header.destination_name):
            address, name = address_and_name(command.target)
            header = replace(header, destination_address=address, destination_name=name)
        return dated(replace(header, max_ttl=header.max_ttl or command.max_ttl), self.take_date())
