"""Events, grouped by the routing change that caused them and put into words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any

from monitord.model.events import Event, Place, Shared
from monitord.views.names import Names
from monitord.views.troubles import milliseconds
from monitord.views.wording import NO_JOIN, JoinProof, counted, in_a_row, listed
from probes.match import OPEN

MAX_MOVES = 5
MAX_LISTED = 5
# A change of a round trip is told only if it reaches both, as less may be jitter.
_TELLING_SECONDS, _TELLING_SHARE = 0.005, 0.1


class Effect(StrEnum):
    """What events did to redundancy, the gravest first. A gain is an all-clear, so any doubt outranks it."""

    LOST = "lost"
    UNPROVEN = "unproven"
    GAINED = "gained"
    SAME = "same"


_HEADLINES = {
    Effect.LOST: "Redundancy lost",
    Effect.UNPROVEN: "Redundancy may have changed",
    Effect.GAINED: "Redundancy gained",
    Effect.SAME: "Rerouted, sharing as much as before",
}


def effect_of(event: Event) -> Effect:
    if event["shared"] == "grew":
        return Effect.LOST
    if not event.get("certain", True):
        return Effect.UNPROVEN
    return Effect.GAINED if event["shared"] == "shrank" else Effect.SAME


def overall_effect(events: Iterable[Event]) -> Effect:
    return min(set(map(effect_of, events)), key=list(Effect).index, default=Effect.SAME)


def group(events: Iterable[Event]) -> list[list[Event]]:
    """One list for each incident, oldest event first. Incidents keep the order in which they came."""
    incidents: dict[int, list[Event]] = {}
    for event in events:
        incidents.setdefault(event["incident"], []).append(event)
    return [sorted(members, key=lambda event: event["id"]) for members in incidents.values()]


def summary(events: Sequence[Event], names: Names) -> str:
    """One sentence: the verdict, and the commonest of the changes that led to it."""
    if not events:
        return "nothing moved"
    verdict, move = _HEADLINES[overall_effect(events)], _main_move(events)
    # Only sources that moved alike toward the same receivers can share a sentence.
    by_source: dict[str, list[str]] = {}
    for event in move:
        by_source.setdefault(event["source"], []).append(event["receiver"])
    receivers = max(by_source.values(), key=len)
    sources = [source for source, each in by_source.items() if {*each} == {*receivers}]
    parts = [f"{verdict}: toward {in_a_row(receivers, 2)}, {_in_plain_words(move[0], sources, names)}"]
    if rest := len(events) - len(sources) * len(receivers):
        parts.append(f"{counted(rest, 'more pair')} of paths changed with it")
    return "; ".join([*parts, *_changes_of_delay(events)]) + "."


def _main_move(events: Sequence[Event]) -> list[Event]:
    """The commonest move among the events that decide the overall effect."""
    effect = overall_effect(events)
    move = _moves([event for event in events if effect_of(event) is effect])[0]
    [(others, _)] = Counter(map(_others, move)).most_common(1)
    return [event for event in move if _others(event) == others]


def _others(event: Event) -> tuple[str, str]:
    return event["before"]["other"], event["after"]["other"]


def _in_plain_words(event: Event, sources: Sequence[str], names: Names) -> str:
    (former, other), who, ending = _others(event), in_a_row(sources, 2), "s" * (len(sources) == 1)
    if event["kind"] != "sharing":
        old, new = (_router(place, names, "at ") for place in (event["before"], event["after"]))
        before = old if former == other else f"{former}, {old}"
        return f"{who} now meet{ending} {other} {new} (before: {before})"
    gained, lost = (
        routers and in_a_row([*map(names.label, routers)], 2) for routers in _gained_and_lost(event)
    )
    if gained and (event["shared"] != "shrank" or not lost):
        return f"{who} now share{ending} {gained} with {other}"
    if lost:
        return f"{who} no longer share{ending} {lost} with {other}"
    return f"{who} now share{ending} other routers with {other}"


def describe(events: Sequence[Event], names: Names) -> list[str]:
    """A few lines for each of the commonest moves, however many events there are."""
    moves = _moves(events)
    effect = overall_effect(events)
    lines = []
    for move in moves[:MAX_MOVES]:
        lines += [
            _what_happened(move, names),
            f"  affected: {_affected(move, MAX_LISTED)}",
            f"  path that moved: {listed(dict.fromkeys(movers(move)), MAX_LISTED)}",
            f"  shared hops: {_hops(e['before'] for e in move)} -> {_hops(e['after'] for e in move)}, "
            f"{outcome(move, effect)}",
        ]
    if rest := [event for move in moves[MAX_MOVES:] for event in move]:
        lines.append(
            f"{_how_many(rest)} {_verb(rest)} elsewhere ({_affected(rest, MAX_LISTED)}); "
            f"{outcome(rest, effect)}"
        )
    return lines


def named_event(event: Event, names: Names) -> dict[str, Any]:
    """An event as the API and the webhook give it."""
    gained, lost = (
        [{"router": router, "label": names.brief(router)} for router in routers]
        for routers in _gained_and_lost(event)
    )
    return {
        **event,
        "effect": str(effect_of(event)),
        "now_shared": gained,
        "no_longer_shared": lost,
        "before": _named_place(event["before"], names),
        "after": _named_place(event["after"], names),
    }


def _named_place(place: Place, names: Names) -> dict[str, Any]:
    router, shared, proof = place["router"], shared_routers(place), join_proof(place)
    name = names.brief(router) if router or place["shared_hops"] else "the receiver"
    labels = {JoinProof.PROVEN: name, JoinProof.LIKELY: f"probably {name}", JoinProof.UNSEEN: NO_JOIN}
    return {
        **place,
        "router_name": names.name(router),
        "asn": names.asn(router),
        "join": str(proof),
        "label": labels[proof],
        "shared_range": [sum(each["certain"] for each in shared), OPEN if place.get("open") else len(shared)],
    }


def shared_routers(place: Place) -> list[Shared]:
    """An event of state format 1 lists none, and gives only the length of the common tail."""
    return place.get("shared_routers") or [
        Shared(
            router=[],
            ttl=place["ttl"] + step,
            other_ttl=place["other_ttl"] + step,
            certain=place.get("certain", True),
        )
        for step in range(place["shared_hops"])
    ]


def join_proof(place: Place) -> JoinProof:
    return JoinProof.of(
        is_certain=place.get("certain", True),
        is_router=place["shared_hops"] > 0,
        answers=bool(place["router"]),
        shares_any=any(each["certain"] for each in shared_routers(place)),
    )


def is_new(address: str | None, other_path: Iterable[str | None], names: Names) -> bool:
    """Whether a hop is missing from the path at the other time. Addresses of one name are one router."""
    return bool(address and all(names.brief([address]) != names.brief([each]) for each in other_path if each))


def incident_document(events: Sequence[Event], names: Names, max_events: int) -> dict[str, Any]:
    """An incident as the API and the webhook give it. `events` is one of `group`'s lists."""
    effect, shown = overall_effect(events), events[:max_events]
    return {
        "incident": events[0]["incident"],
        "time": events[0]["time"],
        "last_time": events[-1]["time"],
        "effect": str(effect),
        "headline": _HEADLINES[effect],
        "title": _title(events),
        "summary": summary(events, names),
        "description": describe(events, names),
        "redundancy_lost": effect is Effect.LOST,
        "event_count": len(events),
        "events": [named_event(event, names) for event in shown],
        "main_event": _main_move(shown)[0]["id"] if shown else None,
    }


def _title(events: Sequence[Event]) -> str:
    moved = [event for event in events if event["kind"] != "sharing"]
    changed = [event for event in events if event["kind"] == "sharing"]
    parts = ((moved, "moved"), (changed, "changed above the join"))
    return ", ".join(f"{_how_many(some)} {verb}" for some, verb in parts if some)


def _moves(events: Sequence[Event]) -> list[list[Event]]:
    """Events with the same old and new router, the commonest first."""
    moves: dict[tuple[tuple[object, ...], ...], list[Event]] = {}
    routers: dict[str, tuple[str, ...]] = {}

    def identity(place: Place) -> tuple[str, ...]:
        # Each source may know a router by other addresses; one in common makes it the same.
        known = next((routers[address] for address in place["router"] if address in routers), None)
        router = known or tuple(place["router"])
        routers.update(dict.fromkeys(place["router"], router))
        return router

    for event in events:
        if event["kind"] == "sharing":
            key = tuple(tuple(router[0] for router in routers) for routers in _gained_and_lost(event))
        else:
            key = (identity(event["before"]), identity(event["after"]))
        moves.setdefault((*key, (event["kind"] == "sharing",)), []).append(event)
    return sorted(moves.values(), key=len, reverse=True)


def _gained_and_lost(event: Event) -> tuple[list[list[str]], list[list[str]]]:
    """The answering routers that are proven to be shared only after, and only before."""

    def only(place: Place, other: Place) -> list[list[str]]:
        known = {address for each in other.get("shared_routers", ()) for address in each["router"]}
        routers = (each["router"] for each in place.get("shared_routers", ()) if each["certain"])
        return [router for router in routers if router and known.isdisjoint(router)]

    return only(event["after"], event["before"]), only(event["before"], event["after"])


def _what_happened(move: Sequence[Event], names: Names) -> str:
    verb = "" if move[0]["kind"] == "sharing" else " moved"
    return f"{_how_many(move)}{verb} {_where(move[0], names)}"


def _where(event: Event, names: Names) -> str:
    if event["kind"] != "sharing":
        return f"from {_router(event['before'], names)} to {_router(event['after'], names)}"
    parts = [
        f"{words} {listed([*map(names.label, routers)], 3)}"
        for words, routers in zip(("now sharing", "no longer sharing"), _gained_and_lost(event), strict=True)
        if routers
    ]
    return f"{' and '.join(parts) or 'sharing other routers'} above the join"


def _router(place: Place, names: Names, preposition: str = "") -> str:
    is_receiver = not (place["router"] or place["shared_hops"]) and place.get("certain", True)
    where = "the receiver" if is_receiver else names.label(place["router"])
    return "probably " * (not place.get("certain", True)) + preposition + where


def _verb(events: Sequence[Event]) -> str:
    return "changed" if any(event["kind"] == "sharing" for event in events) else "moved"


def _how_many(events: Sequence[Event]) -> str:
    kinds = sorted(Counter(event["kind"].replace("sharing", "pair") for event in events).items())
    return " and ".join(f"{count} {kind}{'s' * (count != 1)}" for kind, count in kinds)


def _affected(events: Sequence[Event], most: int) -> str:
    sources = dict.fromkeys(event["source"] for event in events)
    others = dict.fromkeys(event["after"]["other"] for event in events)
    receivers = dict.fromkeys(event["receiver"] for event in events)
    return f"{listed(sources, most)} with {listed(others, most)}, toward {listed(receivers, most)}"


def movers(events: Sequence[Event]) -> Iterable[str]:
    for event in events:
        if event["moved"] in ("source", "both"):
            yield event["source"]
        if event["moved"] != "source":
            yield " or ".join(dict.fromkeys((event["before"]["other"], event["after"]["other"])))


def _round_trips(events: Sequence[Event]) -> dict[tuple[str, str], tuple[float, float]]:
    """Before and after, for each path that moved and was timed on both sides."""
    timed = {}
    for event in events:
        before, after = event["before"], event["after"]
        paths = []
        if event["moved"] in ("source", "both"):
            paths.append((event["source"], before.get("rtt"), after.get("rtt")))
        if event["moved"] != "source" and before["other"] == after["other"]:
            paths.append((after["other"], before.get("other_rtt"), after.get("other_rtt")))
        for source, old, new in paths:
            if old is not None and new is not None:
                timed[source, event["receiver"]] = old, new
    return timed


def _changes_of_delay(events: Sequence[Event]) -> Iterable[str]:
    timed = _round_trips(events)
    for verb, sign in (("rose", 1), ("fell", -1)):
        changes = {
            pair: change
            for pair, (old, new) in timed.items()
            if (change := sign * (new - old)) >= max(_TELLING_SECONDS, _TELLING_SHARE * old)
        }
        if changes:
            sources = listed(dict.fromkeys(source for source, _ in changes), 2)
            span = " to ".join(dict.fromkeys(milliseconds(pick(changes.values())) for pick in (min, max)))
            some = f" on {len(changes):,} of {len(timed):,} paths" if len(changes) < len(timed) else ""
            yield f"round trips from {sources} {verb} by {span}{some}"


def _hops(places: Iterable[Place]) -> str:
    """The likeliest tail, and the routers that are proven to be shared above it."""
    counts, is_proven = set(), True
    for place in places:
        shared = place.get("shared_routers", [])
        counts.add(
            place["shared_hops"] + sum(each["certain"] and each["ttl"] < place["ttl"] for each in shared)
        )
        is_proven &= all(each["certain"] for each in shared) and not place.get("open")
    span = str(min(counts)) if len(counts) == 1 else f"{min(counts)}–{max(counts)}"
    return span if is_proven else f"probably {span}"


def outcome(events: Sequence[Event], overall: Effect | None = None) -> str:
    """What became of the shared stretch. It speaks of redundancy only where the whole incident agrees."""
    counts = Counter(map(effect_of, events))
    parts = [
        verb
        + f" for {counts[effect]}" * (len(counts) > 1)
        + f" ({_HEADLINES[effect].lower()})" * (effect is overall)
        for effect, verb in ((Effect.LOST, "grew"), (Effect.GAINED, "shrank"))
        if counts[effect]
    ]
    known = f"the shared stretch {' and '.join(parts) or 'is as long as before'}"
    if not counts[Effect.UNPROVEN]:
        return known
    return (
        f"{known}; for {counts[Effect.UNPROVEN]}, " * bool(parts)
        + "whether more or less is shared is not proven"
    )
