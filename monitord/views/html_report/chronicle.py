"""The troubles and the incidents of a report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from monitord.model.events import Event
from monitord.model.health import TroubleKind
from monitord.model.history import PastTrouble
from monitord.views import incidents
from monitord.views.html_report.scope import Scope
from monitord.views.names import Names
from monitord.views.troubles import ENDINGS, caveats, milliseconds, percent, place
from monitord.views.wording import listed

_MOST_NAMED = 8


class TroubleEntry(NamedTuple):
    harm: str
    place: str
    since: float
    seen: float  # its end, or its last round
    is_open: bool
    ending: str
    hurt: str
    doubts: list[str]


class Reroute(NamedTuple):
    source: str
    receiver: str
    before: Sequence[str | None]
    after: Sequence[str | None]


class IncidentEntry(NamedTuple):
    time: float
    summary: str
    example: Reroute | None


def troubles_in(scope: Scope, troubles: Iterable[PastTrouble]) -> list[PastTrouble]:
    """The open ones first, and then the newest. Each has all the pairs in scope that it ever hurt."""
    found = [
        past._replace(trouble=past.trouble._replace(pairs=pairs))
        for past in troubles
        if (pairs := tuple(filter(scope.has_path, (*past.trouble.pairs, *past.former_pairs))))
    ]
    return sorted(found, key=lambda past: (bool(past.ending), -past.trouble.id))


def trouble_entry(past: PastTrouble, names: Names) -> TroubleEntry:
    """It leaves out the advice on failing over, which is for the sender, and names other sources."""
    trouble, peak, _, seen, ending = past
    harm = {
        TroubleKind.LOSS: f"Loss of up to {percent(peak)}",
        TroubleKind.DELAY: f"Added delay of up to {milliseconds(peak)}",
        TroubleKind.OUTAGE: "Outage",
    }[trouble.kind]
    sources, receivers = (
        listed(dict.fromkeys(each), _MOST_NAMED) for each in zip(*trouble.pairs, strict=True)
    )
    return TroubleEntry(
        harm,
        place(trouble, names),
        trouble.since,
        seen,
        not ending,
        f"It {ENDINGS[ending]}" if ending else "Not over",
        f"{sources} toward {receivers}",
        caveats(trouble._replace(stale=trouble.stale and not ending)),
    )


def incidents_in(scope: Scope, events: Iterable[Event]) -> list[list[Event]]:
    """The newest first."""
    found = incidents.group(filter(scope.has_event, events))
    return sorted(found, key=lambda events: -events[0]["incident"])


def incident_entry(events: Sequence[Event], names: Names) -> IncidentEntry:
    example = next((each for each in _paths(events) if each.before != each.after), None)
    return IncidentEntry(events[0]["time"], incidents.summary(events, names), example)


def _paths(events: Iterable[Event]) -> Iterator[Reroute]:
    """Each that the events hold from both before and after."""
    for event in events:
        before, after = event["before"], event["after"]
        yield Reroute(event["source"], event["receiver"], before["path"], after["path"])
        if before["other"] == after["other"]:
            yield Reroute(after["other"], event["receiver"], before["other_path"], after["other_path"])
