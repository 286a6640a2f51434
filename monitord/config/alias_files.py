"""Reads CAIDA ITDK `.nodes` files, whose lines are like `node N7:  192.0.2.1 192.0.2.9`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from monitord.config import addresses
from monitord.config.problems import quoted
from monitord.model.errors import InputError
from probes.textfile import GIB, MIB, TextError, read_chunks, size_text, split_lines

MAX_FILE_BYTES = 8 * GIB
MAX_LINE_LENGTH = 4 * MIB
MAX_GAP = 4 * MIB  # of blank lines and comments in a row
MAX_ADDRESSES = 2_000_000  # in all files, counting only nodes with two or more

_NODE = re.compile(r"node\s+N\d+\s*:(.*)", re.IGNORECASE)


def read_alias_files(paths: Iterable[Path]) -> list[list[str]]:
    routers = []
    total = 0
    for path in dict.fromkeys(paths):
        try:
            for line, router in _routers(path):
                routers.append(router)
                total += len(router)
                if total > MAX_ADDRESSES:
                    raise TextError(
                        f"more alias addresses than the limit of {MAX_ADDRESSES:,}; "
                        "keep only the nodes of the networks that your paths cross",
                        line,
                    )
        except TextError as error:
            raise InputError(error.naming(path)) from None
    return routers


def _routers(path: Path) -> Iterator[tuple[int, list[str]]]:
    gap = 0
    for number, line in split_lines(read_chunks(path, MAX_FILE_BYTES), MAX_LINE_LENGTH):
        if not (text := line.partition("#")[0].strip()):
            if (gap := gap + len(line) + 1) > MAX_GAP:
                raise TextError(
                    f"more than the limit of {size_text(MAX_GAP)} of blank lines and comments holds no node; "
                    "check that this is the right file",
                    number,
                )
            continue
        gap = 0
        if not (node := _NODE.fullmatch(text)):
            raise TextError(
                f"{quoted(text)} is not an ITDK node; write lines like `node N1: 192.0.2.1 192.0.2.9`", number
            )
        # Most nodes of a real ITDK have one address, and so say nothing about aliases.
        if len(words := node[1].split()) > 1:
            try:
                router = [addresses.unicast_address(word) for word in words if not _is_placeholder(word)]
            except ValueError as error:
                raise TextError(str(error), number) from None
            if len(router := list(dict.fromkeys(router))) > 1:
                yield number, router


def _is_placeholder(word: str) -> bool:
    """The ITDK numbers silent interfaces from 224.0.0.0/3, and older releases from 0.0.0.0/8."""
    first = word.partition(".")[0]
    if first.isdecimal() and len(first) <= 3:
        return first == "0" or 224 <= int(first) <= 255
    return word[:2].lower() == "ff" and word[4:5] == ":"
