"""What a notification says: whole, and in ever shorter forms for an endpoint that refuses that."""

from __future__ import annotations

from typing import Any

from monitord.model.events import Event, Notification, TroubleNotice
from monitord.views.incidents import incident_document
from monitord.views.names import Names
from monitord.views.troubles import end_summary, trouble_document

_SHRINK_FACTOR = 4
_SHORTEST_SUMMARY = 200

Form = dict[str, Any]


def forms_of(notification: Notification, names: Names, most: int) -> list[Form]:
    """The first lists at most that many events or pairs. The API gives the rest."""
    if notification.notice:
        return _trouble_forms(notice_document(notification.notice, names, most))
    return _incident_forms(notification.events, names, most)


def notice_document(notice: TroubleNotice, names: Names, max_pairs: int) -> Form:
    trouble = trouble_document(notice.trouble, names)
    text = end_summary(notice.trouble, notice.ending, names) if notice.ending else trouble["summary"]
    return {
        "type": "trouble",
        "phase": notice.phase,
        "ending": notice.ending and str(notice.ending),
        "time": notice.time,
        "severity": notice.severities[-1],
        "summary": text,
        "pair_count": len(notice.trouble.pairs),
        "trouble": _with_pairs(trouble, max_pairs),
    }


def _with_pairs(trouble: Form, most: int) -> Form:
    pairs = trouble["pairs"][:most]
    receivers = {pair["receiver"] for pair in pairs}
    return {**trouble, "pairs": pairs} | {
        key: {receiver: sources for receiver, sources in trouble[key].items() if receiver in receivers}
        for key in ("spared", "unproven")
    }


def _trouble_forms(whole: Form) -> list[Form]:
    forms = [whole]
    while listed := forms[-1]["trouble"]["pairs"]:
        trouble = _with_pairs(whole["trouble"], len(listed) // _SHRINK_FACTOR)
        forms.append(whole | {"trouble": trouble, "shortened": True})
    return forms


def _incident_forms(events: list[Event], names: Names, most: int) -> list[Form]:
    forms = [incident_document(sorted(events, key=lambda event: event["id"]), names, most)]
    while listed := forms[-1]["events"]:
        forms.append(forms[-1] | {"events": listed[: len(listed) // _SHRINK_FACTOR], "shortened": True})
    summary = forms[0]["summary"]
    if len(summary) > _SHORTEST_SUMMARY:
        summary = summary[:_SHORTEST_SUMMARY] + "..."
    return [*forms, forms[-1] | {"summary": summary, "description": [], "shortened": True}]
