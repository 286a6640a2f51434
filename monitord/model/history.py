"""The past, as outputs read it. Times are seconds since the epoch, on the clock as it was then."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from monitord.model.health import Addresses, Ending, Pair, Trouble, TroubleKind


class PastTrouble(NamedTuple):
    trouble: Trouble  # as it was last published
    peak: float  # its largest amount
    former_pairs: tuple[Pair, ...]  # those that it hurt only earlier
    seen: float  # the round in which it ended, or else the last one
    ending: Ending | None  # None while it is open


class TroubleFilter(NamedTuple):
    source: str | None = None
    receiver: str | None = None
    trouble: int | None = None
    since: float | None = None  # it was open then, or later
    before: int | None = None  # an id, for paging
    limit: int = 100

    def accepts(self, past: PastTrouble) -> bool:
        return (
            self.trouble in (None, past.trouble.id)
            and (self.before is None or past.trouble.id < self.before)
            and (self.since is None or past.seen >= self.since or not past.ending)
            and (
                (self.source is None and self.receiver is None)
                or any(
                    self.source in (None, source) and self.receiver in (None, receiver)
                    for source, receiver in (*past.trouble.pairs, *past.former_pairs)
                )
            )
        )


class Turn(NamedTuple):
    """A trouble's start or end."""

    trouble: int
    kind: TroubleKind
    last_fine: Addresses
    first_hurt: Addresses
    ending: Ending | None  # None at its start


class Moment(NamedTuple):
    """A round whose map is kept. One with no move and no turn is there to show what came before."""

    id: int  # rises, and is never used again
    time: float
    incidents: tuple[int, ...]
    moves: int  # the events of those incidents that this round confirmed
    turns: tuple[Turn, ...]


class Scene(NamedTuple):
    moment: Moment
    stored_map: bytes  # the map, in a form that only the page knows
    troubles: tuple[Trouble, ...]  # those that were open


class Point(NamedTuple):
    """One pair, over the rounds that ended after `start` and by `end`."""

    start: float
    end: float
    rtt: float | None  # the mean
    worst_rtt: float | None
    probes: int
    lost: int


class History(Protocol):
    """Each method may block briefly, may be called from any thread, and may raise MonitordError."""

    def troubles(self, wanted: TroubleFilter) -> list[PastTrouble]:
        """The newest first."""

    def moments(self, before: int | None, limit: int) -> list[Moment]:
        """The newest first."""

    def scene(self, moment: int) -> Scene | None: ...

    def series(self, pair: Pair, since: float, until: float) -> list[Point]:
        """The oldest first."""


class NoHistory:
    def troubles(self, wanted: TroubleFilter) -> list[PastTrouble]:
        return []

    def moments(self, before: int | None, limit: int) -> list[Moment]:
        return []

    def scene(self, moment: int) -> Scene | None:
        return None

    def series(self, pair: Pair, since: float, until: float) -> list[Point]:
        return []
