"""Stored troubles, for a terminal."""

from __future__ import annotations

from collections.abc import Iterable

from monitord.cli.display import Display
from monitord.model.health import Ending, TroubleKind
from monitord.model.history import PastTrouble
from monitord.views.troubles import milliseconds, summary
from monitord.views.wording import in_utc

_ENDINGS = {
    None: "still open",
    Ending.CLEARED: "cleared",
    Ending.AVOIDED: "avoided by every path",
    Ending.ACCEPTED: "accepted as the new normal",
    Ending.MERGED: "merged into another",
    Ending.UNWATCHED: "no longer watched",
}


def show_past_troubles(display: Display, troubles: Iterable[PastTrouble]) -> None:
    for past in troubles:
        trouble = past.trouble
        course = f"{trouble.kind}{_worst(past)}, {_ENDINGS[past.ending]} at {in_utc(past.seen)}"
        display.say(
            f"{in_utc(trouble.since)}  trouble {trouble.id}: {course}", "bold" if past.ending else "bold red"
        )
        display.say(
            ("When last seen: " if past.ending else "") + summary(trouble, display.names), margin="  "
        )
        display.say("")


def _worst(past: PastTrouble) -> str:
    amounts = {TroubleKind.LOSS: f"{past.peak:.0%}", TroubleKind.DELAY: milliseconds(past.peak)}
    return f" of up to {amounts[past.trouble.kind]}" if past.trouble.kind in amounts else ""
