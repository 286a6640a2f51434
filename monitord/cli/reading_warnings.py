"""Tells what replay could not read, or had to guess: the first few of each kind, and then the totals."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from monitord.views.wording import counted
from probes.recorded import DoubtKind, Problem, Record

log = logging.getLogger(__name__)

MAX_SHOWN = 30
MAX_OF_A_KIND = 5

_PARTICULARS = re.compile(r"""(?<!\w)['"].*['"]|\d+""")


class ReadingWarnings:
    def __init__(self) -> None:
        self._shown: dict[Hashable, set[Hashable]] = {}
        self._lines = 0
        self._unreadable: Counter[str] = Counter()  # by file
        self._untold = 0
        self._doubts: Counter[DoubtKind] = Counter()

    def unreadable(self, problem: Problem) -> None:
        self._unreadable[problem.file] += 1
        if self._lines < MAX_SHOWN and self._may_show(_PARTICULARS.sub("", problem.message), problem):
            log.warning("%s", problem)
            self._lines += 1
        else:
            self._untold += 1

    def watch(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            for kind, message in record.doubts:
                self._doubts[kind] += 1
                if self._may_show(kind, message):
                    log.warning("%s:%d: %s", record.file, record.line, message)
            yield record

    def sum_up(self) -> None:
        for kind, count in self._doubts.items():
            log.warning("%s had %s; %s", counted(count, "trace"), *kind.value)
        if self._unreadable:
            total = f"{counted(self._unreadable.total(), 'record')} could not be read"
            if self._untold:
                worst = ", ".join(f"{count:,} in {file}" for file, count in self._unreadable.most_common(3))
                rest = len(self._unreadable) - 3
                total += f" ({self._untold:,} not shown): {worst}"
                total += f", and the rest in {counted(rest, 'other file')}" if rest > 0 else ""
            log.warning("%s", total)

    def _may_show(self, kind: Hashable, warning: Hashable) -> bool:
        shown = self._shown.setdefault(kind, set())
        if warning in shown or len(shown) == MAX_OF_A_KIND:
            return False
        shown.add(warning)
        return True
