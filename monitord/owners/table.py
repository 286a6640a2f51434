"""IPtoASN's tables, whose rows have a first and a last address, an AS number, a country and a description."""

from __future__ import annotations

import csv
import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from socket import AF_INET, AF_INET6, inet_pton

from monitord.config.problems import quoted
from monitord.model.networks import Network
from monitord.owners.names import MAX_ASN, network_name, origins_in
from probes.addresses import parse
from probes.textfile import KIB, MIB, TextError, decode_chunks, open_binary, split_lines

MAX_FILE_BYTES = 512 * MIB
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 4 * KIB
_MOST_HEADINGS = 20

_Asns = tuple[int, ...]
_Row = tuple[bytes, bytes, _Asns, str]
# A damaged first row must not pass for a heading.
_LIKE_A_ROW = re.compile(r"^[\s\"]*\d[\d.,\s]{4}.*\d[\s\"]*[\t,;|]|\d{8}|\d\.\d+\.\d+\.\d|[\da-fA-F]::")
_NUMBERS = re.compile(r'[\s"\da-fA-F.:,;|]*')
_COUNTRY = re.compile(r"[A-Za-z]{2}|None|Unknown|", re.IGNORECASE)


class Table:
    """Raises TextError for a file that is none."""

    def __init__(self, path: Path) -> None:
        self._ranges = {4: _Ranges(4), 16: _Ranges(16)}  # by the bytes in an address
        self._descriptions: dict[int, str] = {}
        for first, last, asns, description in _rows(path):
            if asns:
                self._ranges[len(first)].add(first, last, asns)
            if len(asns) == 1:
                self._descriptions.setdefault(asns[0], description)
        if not any(self._ranges.values()):
            raise TextError("it holds no range with an AS number")
        for ranges in self._ranges.values():
            ranges.put_in_order()

    def networks_of(self, address: str) -> tuple[Network, ...]:
        parsed = parse(address)
        asns = self._ranges[len(parsed.packed)].find(parsed.packed) if parsed else ()
        return tuple(Network(asn, network_name(self._descriptions.get(asn, ""))) for asn in asns)


class _Ranges:
    """Of one family, with the addresses packed end to end."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._firsts, self._lasts, self._asns = bytearray(), bytearray(), array("I")
        self._further: dict[int, _Asns] = {}  # by place, for the few ranges that have several origins
        self._end, self._is_in_order = b"", True

    def __len__(self) -> int:
        return len(self._asns)

    def add(self, first: bytes, last: bytes, asns: _Asns) -> None:
        if first <= self._end:
            self._is_in_order = False
        self._end = last
        self._firsts += first
        self._lasts += last
        if len(asns) > 1:
            self._further[len(self)] = asns[1:]
        self._asns.append(asns[0])

    def find(self, address: bytes) -> _Asns:
        place = bisect_right(range(len(self._asns)), address, key=lambda at: self._at(self._firsts, at)) - 1
        return self._origins(place) if place >= 0 and address <= self._at(self._lasts, place) else ()

    def put_in_order(self) -> None:
        """Where ranges overlap, the inner one holds, as the longer prefix does in routing.

        A range that is listed several times has all those origins.
        """
        if self._is_in_order:
            return
        rows = sorted(
            (int.from_bytes(self._at(self._firsts, at)), -int.from_bytes(self._at(self._lasts, at)), asn)
            for at in range(len(self))
            for asn in self._origins(at)
        )
        del self._firsts[:], self._lasts[:], self._asns[:]
        self._further.clear()
        around: list[tuple[int, _Asns]] = []  # the last address and the origins of ranges that have begun
        done = 0
        for (first, negated_last), alike in groupby((*rows, (256**self._width, 0, 0)), lambda row: row[:2]):
            while around and done < first:
                last, outer = around[-1]
                if (end := min(last, first - 1)) >= done:
                    self.add(done.to_bytes(self._width), end.to_bytes(self._width), outer)
                    done = end + 1
                if last < first:
                    around.pop()
            around.append((-negated_last, tuple(dict.fromkeys(row[2] for row in alike))))
            done = first

    def _origins(self, place: int) -> _Asns:
        return self._asns[place], *self._further.get(place, ())

    def _at(self, column: bytearray, place: int) -> bytes:
        return bytes(column[place * self._width : (place + 1) * self._width])


def _rows(path: Path) -> Iterator[_Row]:
    headings, has_begun = 0, False
    with open_binary(path) as stream:
        for number, line in split_lines(decode_chunks(stream, MAX_FILE_BYTES, strict=False), MAX_LINE_LENGTH):
            if number > MAX_LINES:
                raise TextError(f"it has more lines than the limit of {MAX_LINES:,}")
            if row := _as_published(line) or _as_saved_again(line):
                has_begun = True
                yield row
            elif not line.strip(' \t\xa0,;|"') or line.lstrip().startswith("#"):
                continue
            elif has_begun or _LIKE_A_ROW.search(line):
                raise TextError(f"{quoted(line)} is not a first address, a last one and an AS number", number)
            elif (headings := headings + 1) > _MOST_HEADINGS:
                return


def _as_published(line: str) -> _Row | None:
    try:
        first, last, asn, _, description = line.split("\t")
        return _row(first, last, asn, description)
    except ValueError:
        return None


def _as_saved_again(line: str) -> _Row | None:
    """With another separator, quotes or padding, or with no country."""
    if not line:
        return None
    line = line.strip().lstrip(",;| \t")
    # A comma comes last, as it may also group a number's digits.
    numbers = _NUMBERS.findall(line)[0]
    separator = next((each for each in "\t;|," if each in numbers), None)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator else None
        first, last, asn, *rest = (each.strip() for each in cells or line.split(None, 4))
        words = rest[1:] if rest and _COUNTRY.fullmatch(rest[0]) else rest
        return _row(first, last, asn, words[0] if words else "")
    except (ValueError, csv.Error):
        return None


def _row(first: str, last: str, asn: str, description: str) -> _Row | None:
    try:
        if "." in first or ":" in first:
            family = AF_INET6 if ":" in first else AF_INET
            start, end = inet_pton(family, first), inet_pton(family, last)
        else:
            start, end = int(first).to_bytes(4), int(last).to_bytes(4)
    except (OSError, OverflowError):
        return None
    # Nearly every row has one plain number, and a table has a million.
    asns = (number,) if asn.isdecimal() and 0 < (number := int(asn)) <= MAX_ASN else origins_in(asn)
    return (start, end, asns, description) if start <= end else None
