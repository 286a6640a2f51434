"""What the search for troubles keeps over a restart: counters, normal round trips, and the open troubles."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from typing import Any

from monitord.troubles.finder import TroubleFinder
from monitord.troubles.level import Level
from monitord.troubles.records import HopRecord, PathRecord

_MICROSECONDS = 1e6


def capture_health(finder: TroubleFinder) -> dict[str, Mapping[Any, Any]]:
    """A row of columns for each source, as every round changes most of these."""
    paths: dict[str, tuple[list[str], array[int]]] = {}
    for (source, receiver), record in finder.records.paths.items():
        names, numbers = paths.get(source) or paths.setdefault(source, ([], array("q")))
        names.append(receiver)
        numbers.extend((record.probes, record.lost, record.has_answered, *_level_row(record.level)))
    hops: dict[str, dict[str, int]] = {}
    for (source, address), hop in finder.records.hops.items():
        if hop.level.normal:
            hops.setdefault(source, {})[address] = _level_row(hop.level)[0]
    return {
        "measured": {source: names for source, (names, _) in paths.items()},
        "health": {source: numbers for source, (_, numbers) in paths.items()},
        "hop-times": hops,
        "trouble": dict(finder.register.open),
    }


def _level_row(level: Level) -> tuple[int, int]:
    normal = level.normal
    return (round(normal.median * _MICROSECONDS), round(normal.spread * _MICROSECONDS)) if normal else (0, 0)


def restore_health(
    memory: Mapping[str, Mapping[Any, Any]], finder: TroubleFinder, unmoved: Mapping[str, object]
) -> None:
    """A source that now probes from elsewhere keeps only its counters."""
    records = finder.records
    for source, names in memory["measured"].items():
        numbers = iter(memory["health"].get(source, ()))
        for receiver, probes, lost, has_answered, median, spread in zip(names, *[numbers] * 5, strict=False):
            record = records.paths[source, receiver] = PathRecord()
            record.probes, record.lost = probes, lost
            if source in unmoved:
                record.has_answered = bool(has_answered)
                if median:
                    record.level = Level.around(median / _MICROSECONDS, spread / _MICROSECONDS)
    for source in unmoved:
        for address, median in memory["hop-times"].get(source, {}).items():
            records.hops[source, address] = hop = HopRecord()
            hop.level.learn([median / _MICROSECONDS])
    finder.register.open = {number: each._replace(stale=True) for number, each in memory["trouble"].items()}
    finder.register.next_id = memory["meta"].get("next_trouble", 1)
