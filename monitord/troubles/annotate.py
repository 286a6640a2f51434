"""Adds round trips to a reroute's event, since a change of delay that comes with it is no trouble."""

from __future__ import annotations

from collections.abc import Iterable

from monitord.model.events import Event
from monitord.troubles.records import Records


def add_round_trips(events: Iterable[Event], records: Records) -> None:
    for event in events:
        for moment, place in enumerate((event["before"], event["after"])):
            own, other = (
                records.rtts_around_a_move((source, event["receiver"]))[moment]
                for source in (event["source"], place["other"])
            )
            place["rtt"], place["other_rtt"] = own and round(own, 6), other and round(other, 6)
