"""A trouble, as JSON and in words."""

from __future__ import annotations

from collections.abc import Collection
from enum import StrEnum
from itertools import islice
from typing import Any

from monitord.model.health import Addresses, Ending, Trouble, TroubleKind
from monitord.views.names import Names
from monitord.views.wording import in_a_row

_MOST_NAMED = 3
ENDINGS = {
    Ending.CLEARED: "has cleared",
    Ending.AVOIDED: "hurts no path any more, as none crosses it now; the fault itself may remain",
    Ending.ACCEPTED: "has lasted so long that it now counts as normal",
    Ending.MERGED: "turned out to be part of another trouble, which goes on",
    Ending.UNWATCHED: "is no longer watched, and may go on",
}


class Failover(StrEnum):
    """Whether another source is measured to reach the hurt receivers well."""

    HELPS = "helps"
    PARTLY = "partly"  # toward some of them
    UNKNOWN = "unknown"
    USELESS = "useless"


FAILOVER = {
    Failover.HELPS: "failover helps",
    Failover.PARTLY: "failover helps in part",
    Failover.UNKNOWN: "failover unproven",
    Failover.USELESS: "failover will not help",
}


def trouble_document(trouble: Trouble, names: Names) -> dict[str, Any]:
    return {
        "id": trouble.id,
        "kind": str(trouble.kind),
        "title": title(trouble.kind, trouble.amount),
        **stretch_document(trouble.last_fine, trouble.first_hurt, names),
        "between": [list(router) for router in trouble.between],
        "amount": trouble.amount,
        "since": trouble.since,
        "pairs": [{"source": source, "receiver": receiver} for source, receiver in trouble.pairs],
        "failover": str(failover(trouble)),
        "spared": {receiver: list(sources) for receiver, sources in trouble.spared.items()},
        "unproven": {receiver: list(sources) for receiver, sources in trouble.unproven.items()},
        "may_be_the_receiver": trouble.may_be_the_receiver,
        "may_be_the_way_back": trouble.may_be_the_way_back,
        "stale": trouble.stale,
        "summary": summary(trouble, names),
    }


def with_first_pairs(document: dict[str, Any], most: int | None) -> dict[str, Any]:
    """A trouble's document, with only so many of its pairs, and what it says of their receivers."""
    pairs = document["pairs"][:most]
    receivers = {pair["receiver"] for pair in pairs}
    return {**document, "pairs": pairs} | {
        key: {receiver: sources for receiver, sources in document[key].items() if receiver in receivers}
        for key in ("spared", "unproven")
    }


def stretch_document(last_fine: Addresses, first_hurt: Addresses, names: Names) -> dict[str, Any]:
    return {
        "from": list(last_fine),
        "from_name": names.name(last_fine),
        "to": list(first_hurt),
        "to_name": names.name(first_hurt),
        "ends": f"{names.brief(last_fine) if last_fine else 'the source'} → {names.brief(first_hurt)}",
    }


def title(kind: TroubleKind, amount: float) -> str:
    if kind is TroubleKind.OUTAGE:
        return "Outage"
    return f"+{milliseconds(amount)} delay" if kind is TroubleKind.DELAY else f"{percent(amount)} loss"


def summary(trouble: Trouble, names: Names) -> str:
    return f"The {place(trouble, names)} {_harm(trouble)}. {consequences(trouble)}"


def end_summary(trouble: Trouble, ending: Ending, names: Names) -> str:
    return f"The {trouble.kind} on the {place(trouble, names)} {ENDINGS[ending]}."


def consequences(trouble: Trouble) -> str:
    """Whom it hurts, whether failing over helps, and what is in doubt."""
    sources = dict.fromkeys(source for source, _ in trouble.pairs)
    receivers = dict.fromkeys(receiver for _, receiver in trouble.pairs)
    whom = f"It hurts {_named(sources, 'sources')} toward {_named(receivers)}{_advice(trouble)}."
    return " ".join([whom, *caveats(trouble)])


def caveats(trouble: Trouble) -> list[str]:
    said = {
        "The fault may lie in the receiver itself.": trouble.may_be_the_receiver,
        "The fault may lie on the way back, which seems to take other links.": trouble.may_be_the_way_back,
        "This is the last known state, which the last round could not check.": trouble.stale,
    }
    return [words for words, applies in said.items() if applies]


def place(trouble: Trouble, names: Names) -> str:
    """As in "link from core to mid"."""
    source, receiver = trouble.pairs[0]
    start = names.label(trouble.last_fine) if trouble.last_fine else f"source {source}"
    end = f"receiver {receiver}" if trouble.may_be_the_receiver else names.label(trouble.first_hurt)
    what = f"stretch of {len(trouble.between) + 1} links" if trouble.between else "link"
    return f"{what} from {start} to {end}"


def failover(trouble: Trouble) -> Failover:
    groups = _by_failover(trouble)
    if Failover.HELPS in groups:
        return Failover.PARTLY if len(groups) > 1 else Failover.HELPS
    return Failover.UNKNOWN if Failover.UNKNOWN in groups else Failover.USELESS


def is_critical(trouble: Trouble) -> bool:
    return trouble.kind is not TroubleKind.DELAY and not trouble.may_be_the_receiver


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{0 if seconds >= 0.00995 else 1}f} ms"


def percent(share: float) -> str:
    return f"{share:.{0 if share >= 0.01 else 1}%}"


def _harm(trouble: Trouble) -> str:
    if trouble.kind is TroubleKind.OUTAGE:
        return "lets nothing through"
    if trouble.kind is TroubleKind.DELAY:
        return f"adds {milliseconds(trouble.amount)} to each round trip"
    return f"drops {percent(trouble.amount)} of round trips"


def _by_failover(trouble: Trouble) -> dict[Failover, list[str]]:
    groups: dict[Failover, list[str]] = {}
    for receiver in dict.fromkeys(receiver for _, receiver in trouble.pairs):
        if trouble.spared.get(receiver):
            verdict = Failover.HELPS
        elif trouble.unproven.get(receiver) or receiver not in trouble.spared:
            verdict = Failover.UNKNOWN
        else:
            verdict = Failover.USELESS
        groups.setdefault(verdict, []).append(receiver)
    return groups


def _advice(trouble: Trouble) -> str:
    groups = _by_failover(trouble)
    if groups.keys() == {Failover.USELESS}:
        return ", and failing over will not help"
    if groups.keys() == {Failover.UNKNOWN}:
        return ", and whether failing over helps is not known"
    if groups.keys() == {Failover.HELPS}:
        return f". Failing over helps: {_who_is_spared(trouble, groups[Failover.HELPS])}"
    advice = ""
    if helped := groups.get(Failover.HELPS):
        advice += f". Failing over helps toward {_named(helped)}: {_who_is_spared(trouble, helped)}"
    if useless := groups.get(Failover.USELESS):
        advice += f". {'It' if helped else 'Failing over'} will not help toward {_named(useless)}"
    if unknown := groups.get(Failover.UNKNOWN):
        advice += f". Whether it helps toward {_named(unknown)} is not known"
    return advice


def _who_is_spared(trouble: Trouble, receivers: list[str]) -> str:
    first, *rest = (trouble.spared[each] for each in receivers)
    if not (common := sorted(set(first).intersection(*rest), key=first.index)):
        return "another source reaches each well, but no one source reaches all"
    return (
        f"{_named(common, 'sources')} still reach{'es' * (len(common) == 1)} {'them' if rest else 'it'} well"
    )


def _named(names: Collection[str], plural: str = "receivers") -> str:
    """A few by name, and more by their number."""
    if len(names) > _MOST_NAMED:
        return f"{len(names):,} {plural} (such as {' and '.join(islice(names, 2))})"
    return in_a_row(names, _MOST_NAMED)
