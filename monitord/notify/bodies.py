"""What a notification says: whole, and in ever shorter forms for an endpoint that refuses that."""

from __future__ import annotations

from typing import Any

from monitord.model.changes import Change
from monitord.model.events import Notification, SharingNotice, TroubleNotice
from monitord.views.changes import alert_summary, change_document
from monitord.views.incidents import incident_document
from monitord.views.names import Names
from monitord.views.troubles import end_summary, trouble_document, with_first_pairs

_SHRINK_FACTOR = 4
_SHORTEST_SUMMARY = 200

Form = dict[str, Any]


def forms_of(notification: Notification, names: Names, most: int) -> list[Form]:
    """The longest first. The API gives what they leave out."""
    whole = document_of(notification, names, most)
    if notification.change:
        return _change_forms(whole)
    if isinstance(notification.notice, SharingNotice):
        return [whole]
    return _trouble_forms(whole) if notification.notice else _incident_forms(whole)


def document_of(notification: Notification, names: Names, most: int) -> Form:
    """It lists at most that many events of an incident, or pairs of a trouble."""
    notice = notification.notice
    if notification.change:
        return _change_document(notification.change, names)
    if isinstance(notice, SharingNotice):
        return {
            "type": "sharing",
            "phase": notice.phase,
            "ending": notice.ending,
            "time": notice.time,
            "severity": notice.severity,
            "summary": alert_summary(notice, names),
            "sources": notice.sources,
            "receivers": notice.receivers,
        }
    if notice:
        return _trouble_document(notice, names, most)
    return incident_document(sorted(notification.events, key=lambda event: event["id"]), names, most)


def _change_document(change: Change, names: Names) -> Form:
    document = change_document(change, names)
    return {
        "type": "change",
        "time": change["time"],
        "summary": document["summary"],
        "receiver_count": len(change["receivers"]),
        "change": document,
    }


def _change_forms(whole: Form) -> list[Form]:
    """The paths go first, as they take the most room."""
    forms = [whole]
    for keys in (["paths"], ["receivers", "routers", "networks"]):
        while any(forms[-1]["change"][key] for key in keys):
            change = forms[-1]["change"]
            fewer = {key: change[key][: len(change[key]) // _SHRINK_FACTOR] for key in keys}
            forms.append(whole | {"change": change | fewer, "shortened": True})
    return forms


def _trouble_document(notice: TroubleNotice, names: Names, max_pairs: int) -> Form:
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
        "trouble": with_first_pairs(trouble, max_pairs),
    }


def _trouble_forms(whole: Form) -> list[Form]:
    forms = [whole]
    while listed := forms[-1]["trouble"]["pairs"]:
        trouble = with_first_pairs(whole["trouble"], len(listed) // _SHRINK_FACTOR)
        forms.append(whole | {"trouble": trouble, "shortened": True})
    return forms


def _incident_forms(whole: Form) -> list[Form]:
    forms = [whole]
    while listed := forms[-1]["events"]:
        forms.append(forms[-1] | {"events": listed[: len(listed) // _SHRINK_FACTOR], "shortened": True})
    summary = forms[0]["summary"]
    if len(summary) > _SHORTEST_SUMMARY:
        summary = summary[:_SHORTEST_SUMMARY] + "..."
    return [*forms, forms[-1] | {"summary": summary, "description": [], "shortened": True}]
