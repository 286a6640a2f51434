"""What the readers of tables share: output whose rows make sense only together."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from probes.recorded.model import MAX_TTL, ParsedRecord, RecordedHop, Recording, UnreadableError
from probes.recorded.values import shown

_LEADING_NUMBER = re.compile(r"(\d{1,3})\??[:\s]")


class Table(ABC):
    """Is offered each line, stripped, until another trace, a prompt or a date ends it.

    `prose` is the last lines that nothing took, since the last that this table did.
    """

    def __init__(self, header: Recording) -> None:
        self.header = header
        self.hops: dict[int, RecordedHop] = {}
        self.closed = False  # by its last line
        self._fault: ParsedRecord | None = None

    @classmethod
    @abstractmethod
    def starting_at(cls, line: str, prose: Sequence[str]) -> Self | None:
        """An empty table, if this line starts one. It is then offered the same line."""

    @abstractmethod
    def _take(self, line: str, prose: Sequence[str]) -> bool:
        """Whether the line belongs here. Raises UnreadableError if it does, but is damaged."""

    def take(self, number: int, line: str, prose: Sequence[str]) -> bool:
        try:
            return not self.closed and self._take(line, prose)
        except UnreadableError as error:
            self._fault = self._fault or ParsedRecord(number, f"{error}; mend or remove the line")
            return True

    def parsed_records(self, first_line: int) -> Iterator[ParsedRecord]:
        if self._fault is not None:
            yield self._fault
            return
        for recording in self._recordings():
            empty = f"this {self.header.format} header has no hops below it"
            yield ParsedRecord(
                first_line, recording if isinstance(recording, str) or recording.hops else empty
            )

    def _recordings(self) -> Iterator[Recording | str]:
        yield replace(self.header, hops=tuple(self.hops[ttl] for ttl in sorted(self.hops)))

    @property
    def _last_ttl(self) -> int:
        return max(self.hops, default=0)

    def _put(self, hop: RecordedHop) -> None:
        if not 1 <= hop.ttl <= MAX_TTL:
            raise UnreadableError(f"a {self.header.format} hop is numbered {hop.ttl}, not 1 to {MAX_TTL}")
        self.hops[hop.ttl] = hop

    def _refuse_if_next(self, line: str, prose: Sequence[str], next_number: int) -> None:
        """For a line that is no row. With the very next number it is a damaged one, and no silent hop."""
        if not prose and (number := _LEADING_NUMBER.match(line)) and int(number[1]) == next_number:
            raise UnreadableError(f"cannot read the {self.header.format} hop {shown(line)}")

    def _refuse_a_gap(self, prose: Sequence[str]) -> None:
        """For rows with no number, where one that was passed over would shift all the others."""
        if prose and self.hops:
            raise UnreadableError(f"cannot read {shown(prose[-1])}, above this {self.header.format} hop")
