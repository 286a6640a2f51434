"""YAML as plain values that remember their lines.

Scalars stay text, so `no`, `007` and `1.10` survive, and the model decides what is a number.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from monitord.config.problems import Location, quoted
from monitord.model.errors import InputError
from probes.textfile import KIB, MIB, TextError, read_chunks, size_text

MAX_FILE_BYTES = 8 * MIB
MAX_DEPTH = 20
MAX_VALUE_LENGTH = 64 * KIB
MAX_VALUES = 300_000  # with aliases expanded

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it"
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULL_WORDS = frozenset({"~", "null", "Null", "NULL"})
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")

# YAML reads the punctuation of `2001:db8::` and `[::1]:9971` as its own. It is hidden from the parser
# behind Unicode noncharacters, which are reserved for such internal use.
_HIDDEN_COLONS, _HIDDEN_OPEN, _HIDDEN_CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_REVEAL = str.maketrans({_HIDDEN_COLONS: "::", _HIDDEN_OPEN: "[", _HIDDEN_CLOSE: "]"})
_BRACKETED_HOST = re.compile(r"(?:(?<=//)|(?=\[[\da-fA-F:.]{2,45}\]:\d))\[([\da-fA-F:.]{2,45})\]")


class NullWord(str):
    """An unquoted `null` or `~`: no value for an option, but text where a name is due."""


@dataclass(slots=True)
class Node:
    value: Any
    line: int
    children: dict[str | int, Node] = field(default_factory=dict)
    size: int = 1


@dataclass(frozen=True)
class Document:
    path: Path
    root: Node

    def line_of(self, location: Location) -> int:
        """The line of the value at `location`, or of the nearest thing around it that was written."""
        node = self.root
        for step in location:
            node = node.children.get(step, node)
        return node.line

    def describe(self, location: Location, message: str) -> str:
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
        place = steps.removeprefix(".")
        if not place.isprintable() or len(place) > 80:
            place = quoted(place)
        return f"{self.path}:{self.line_of(location)}: " + (f"{place}: {message}" if place else message)


def read_text(path: Path) -> str:
    try:
        return "".join(read_chunks(path, MAX_FILE_BYTES))
    except TextError as error:
        raise InputError(error.naming(path)) from None


def parse_document(path: Path, text: str) -> Document:
    try:
        return Document(path, _parse(text))
    except TextError as error:
        raise InputError(error.naming(path)) from None


def _parse(text: str) -> Node:
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise TextError(f"control character {quoted(control[0])}; remove it", line)
    hidden = _BRACKETED_HOST.sub(rf"{_HIDDEN_OPEN}\1{_HIDDEN_CLOSE}", text).replace("::", _HIDDEN_COLONS)
    try:
        return _Builder(yaml.parse(hidden, Loader=_PARSER)).only_document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> TextError:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    problem = error.problem or ""
    if "nesting depth" in problem:  # the parser's own guard, which it meets while looking ahead
        return TextError(_TOO_DEEP, line)
    if error.context_mark and error.context_mark.line + 1 < line:
        problem = f"{problem} {error.context} from line {error.context_mark.line + 1}"
    if re.match(r" *\t", lines[line - 1]):
        cure = "indent with spaces, not tabs"
    elif any("\xa0" in near for near in lines[max(0, line - 2) : line]):
        cure = "replace the non-breaking space on this line or the one above with a plain one"
    elif lines[line - 1].startswith("```"):
        cure = "remove the Markdown fence"
    else:
        cure = "check the indentation and brackets, and quote any value that holds punctuation"
    return TextError(f"not valid YAML ({problem}); {cure}", line)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds nodes from parser events, so that a limit stops the work as soon as it is passed."""

    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def only_document(self) -> Node:
        root = Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 0)).value is not None:
                if root.value is not None:
                    raise TextError("a second YAML document starts here; remove the `---`", node.line)
                root = node
        return root

    def _node(self, event: Any, depth: int) -> Node:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        self._count(1, event)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise TextError(f"YAML tag {quoted(event.tag)} is not supported; quote the value", _line(event))
        if isinstance(event, yaml.ScalarEvent):
            node = Node(_scalar(event), _line(event))
        elif depth >= MAX_DEPTH:
            raise TextError(_TOO_DEEP, _line(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            items = list(self._members(depth + 1))
            node = Node([item.value for item in items], _line(event), dict(enumerate(items)))
        else:
            children = self._entries(depth + 1)
            node = Node({key: child.value for key, child in children.items()}, _line(event), children)
        node.size = self._values - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, event: yaml.AliasEvent) -> Node:
        target = self._anchors.get(event.anchor or "")
        if target is None:
            raise TextError(
                f"alias {quoted(event.anchor)} has no finished anchor above it; define one, or quote the `*`",
                _line(event),
            )
        self._count(target.size, event)
        return Node(target.value, _line(event), target.children)

    def _count(self, values: int, event: yaml.Event) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise TextError(
                f"more than the limit of {MAX_VALUES:,} values, with YAML aliases expanded; "
                "use fewer aliases, or move long lists to files of their own",
                _line(event),
            )

    def _members(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self._node(event, depth)

    def _entries(self, depth: int) -> dict[str | int, Node]:
        entries: dict[str | int, Node] = {}
        members = self._members(depth)
        for key, value in zip(members, members, strict=True):
            if not isinstance(key.value, str):
                raise TextError("a key must be a word; quote any value that holds braces", key.line)
            if key.value in entries:
                first = entries[key.value].line
                raise TextError(
                    f"duplicate key {quoted(key.value)}, first used on line {first}; keep only one", key.line
                )
            entries[key.value] = Node(value.value, key.line, value.children)
        if merged := entries.pop("<<", None):
            for base in merged.children.values() if isinstance(merged.value, list) else [merged]:
                if not isinstance(base.value, dict):
                    raise TextError("`<<` merges mappings only; point it at one", merged.line)
                entries = base.children | entries
        return entries


def _scalar(event: yaml.ScalarEvent) -> str | None:
    if len(event.value) > MAX_VALUE_LENGTH:
        raise TextError(
            f"this value is longer than the limit of {size_text(MAX_VALUE_LENGTH)}; look for a missing quote",
            _line(event),
        )
    text = event.value if event.value.isascii() else event.value.translate(_REVEAL)
    if event.style or event.tag:
        return text
    return NullWord(text) if text in _NULL_WORDS else text or None
