"""Changes of state, put into words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from monitord.model.changes import Addresses, Change
from monitord.model.events import SharingNotice
from monitord.model.networks import Network
from monitord.views.names import Names
from monitord.views.wording import counted, in_a_row

_MOST_NAMED = 3  # receivers, sources, networks or routers in one sentence
_MOST_RECEIVERS_DRAWN = 3
_MAY_NOT_BE_NEW = "Until now that could not be told, so it may not be new"


def change_document(change: Change, names: Names) -> dict[str, Any]:
    return {**change, "summary": summary(change, names)}


def summary(change: Change, names: Names) -> str:
    if change["kind"] == "verdict":
        sentences = _of_verdict(change, names)
    elif change["kind"] == "expectation":
        sentences = _of_expectation(change)
    else:
        state = "up again" if change["after"] == "up" else f"down{_because(change)}"
        sentences = [f"The source {change['sources'][0]} is {state}"]
    # An empty list is no proof that the paths stayed, so nothing is said of it.
    if rerouted := change["rerouted"]:
        sentences.append(f"The path{'s' * (len(rerouted) > 1)} from {_named(rerouted)} changed")
    return " ".join(f"{each.removesuffix('.')}." for each in sentences if each)


def alert_summary(notice: SharingNotice, names: Names) -> str:
    """Of the alert for a pair that has turned to shared."""
    if notice.ending == "unwatched":
        return (
            f"monitord no longer watches {_named(notice.sources)}{_toward(notice.receivers)}. "
            "They were not proven to be apart."
        )
    if notice.ending:
        return summary(notice.latest, names)
    parts = [summary(each, names) for each in notice.changes[:_MOST_NAMED]]
    if rest := [receiver for each in notice.changes[_MOST_NAMED:] for receiver in each["receivers"]]:
        parts.append(f"They also share part of their paths{_toward(rest)}.")
    if notice.latest["after"] != "shared":
        parts.append(f"Later: {summary(notice.latest, names)}")
    return " ".join(parts)


def describe_paths(change: Change, names: Names) -> Iterator[str]:
    """A line or two for each path, toward the first few receivers."""
    drawn = [*dict.fromkeys(path["receiver"] for path in change["paths"])][:_MOST_RECEIVERS_DRAWN]
    for path in change["paths"]:
        if path["receiver"] not in drawn:
            continue
        pair, before, after = f"{path['source']} to {path['receiver']}", path["before"], path["after"]
        if before == after:
            yield f"{pair}, before and after: {_hops(after, names)}"
        else:
            yield f"{pair}, before: {_hops(before, names)}"
            yield f"{pair}, after:  {_hops(after, names)}"
    if drawn and (rest := len(change["receivers"]) - len(drawn)) > 0:
        yield f"The paths toward {counted(rest, 'more receiver')} are not shown."


def _of_verdict(change: Change, names: Names) -> list[str]:
    both, toward, before = _named(change["sources"]), _toward(change["receivers"]), change["before"]
    earlier = {"apart": "They were apart", "shared": "They shared part of their paths"}.get(before, "")
    if change["after"] == "unknown":
        doubt = f"monitord can no longer tell whether {both} are apart{toward}{_because(change)}"
        return [doubt, earlier + ", and may still do so" * (before == "shared")]
    state = "be apart" if change["after"] == "apart" else f"share {_what_is_shared(change, names)}"
    if before == "unknown":
        return [f"{both} are now seen to {state}{toward}", _MAY_NOT_BE_NEW]
    if change["after"] == "apart":
        return [f"{both} are now apart{toward}", earlier]
    return [f"{both} now {state}{toward}", earlier * (before == "apart")]


def _what_is_shared(change: Change, names: Names) -> str:
    parts = [f"the uplink {change['uplink']}"] if change["uplink"] else []
    parts += [Network(each["asn"], each["name"]).label for each in change["networks"]]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED - 1 :] = [f"{len(parts) - _MOST_NAMED + 1:,} more networks"]
    if answering := [each for each in change["routers"] if each]:
        first, rest = names.label(answering[0]), len(change["routers"]) - 1
        parts.append(f"the router {first}")
        parts += [counted(rest, "more router")] * bool(rest)
    elif count := len(change["routers"]):
        parts.append(f"{count:,} silent routers" if count > 1 else "a silent router")
    return in_a_row(parts, len(parts)) if parts else "part of their paths"


def _of_expectation(change: Change) -> list[str]:
    whose = f" for {_named(change['sources'])}" if change["sources"] else ""
    subject, where = f'expectation "{change["expectation"]}"', f"{whose}{_toward(change['receivers'])}"
    before, after = change["before"], change["after"]
    if after == "unsettled":
        doubt = f"monitord can no longer tell whether the {subject} is kept{where}{_because(change)}"
        return [doubt, f"It was {before}" + ", and may still be" * (before == "broken")]
    earlier = _MAY_NOT_BE_NEW if before == "unsettled" else f"It was {before}"
    return [f"The {subject} is {after}{where}{_because(change)}", earlier]


def _because(change: Change) -> str:
    return f": {change['reason']}" if change["reason"] else ""


def _named(items: Sequence[str]) -> str:
    return in_a_row(items, _MOST_NAMED)


def _toward(receivers: Sequence[str]) -> str:
    if len(receivers) > _MOST_NAMED:
        return f" toward {len(receivers):,} receivers"
    return f" toward {_named(receivers)}" if receivers else ""


def _hops(addresses: Addresses | None, names: Names) -> str:
    if not addresses:
        return "no known path"
    return " > ".join(names.name([each]) or each if each else "*" for each in addresses)
