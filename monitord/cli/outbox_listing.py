"""The stored outbox, matched with the config's endpoints and put into words."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from monitord.cli.text import printable
from monitord.config import Config
from monitord.model.errors import InputError
from monitord.model.events import Notification, TroubleNotice
from monitord.notify.bodies import document_of
from monitord.store import outbox_editing
from monitord.store.outbox_editing import Entry
from monitord.store.store import endpoint_key
from monitord.views.names import Names
from monitord.views.wording import counted


class OutboxListing:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._places = {endpoint_key(each.url): place for place, each in enumerate(config.notify, 1)}
        self._entries = outbox_editing.read_outbox(config.state_dir)

    def show(self, as_json: bool) -> None:
        names = Names(self._config.routers)
        documents = [self._document(each, names, as_json) for each in self._entries]
        if as_json:
            print(json.dumps({"notifications": documents}, indent=2))
            return
        for entry, each in zip(self._entries, documents, strict=True):
            endpoint = each["endpoint"] or "a URL that is no longer in the config"
            began = datetime.fromtimestamp(each["time"]).strftime("%Y-%m-%d %H:%M:%S")
            reason = f": {each['reason']}" if each["reason"] else ""
            print(printable(f"{each['id']}  {each['status'].replace('-', ' ')}, for {endpoint}{reason}"))
            print(printable(f"    {entry.notification.title}, {began}: {each['summary']}"))
        if any(map(self._is_stuck, self._entries)):
            print("Send one again with --resend ID, or give it up with --discard ID.")
        elif not documents:
            print("The outbox is empty.")

    def resend(self, ids: Sequence[str], place: int | None) -> None:
        chosen, endpoints = self._chosen("--resend", ids), self._config.notify
        if place and place > len(endpoints):
            raise InputError(f"--to: `notify` has no entry {place}; count its entries from 1")
        stranded = [each.id for each in chosen if each.endpoint_key not in self._places]
        if stranded and not place:
            raise InputError(
                f"--resend: the URL of notification {stranded[0]} is no longer in the config; "
                "add --to N, for the Nth entry of `notify`"
            )
        for entry in chosen:
            if place and not endpoints[place - 1].takes(entry.notification):
                raise InputError(
                    f"--to: notification {entry.id} is of {entry.notification.title}, which entry {place} "
                    f"does not take; {_cure(entry.notification)}, or discard the notification"
                )
        key = endpoint_key(endpoints[place - 1].url) if place else None
        outbox_editing.requeue(self._config.state_dir, chosen, key)
        print(f"Queued {counted(len(chosen), 'notification')} for the daemon to send.")

    def discard(self, ids: Sequence[str]) -> None:
        chosen = self._chosen("--discard", ids)
        outbox_editing.discard(self._config.state_dir, chosen)
        print(f"Discarded {counted(len(chosen), 'notification')}. `monitord events` still has the incidents.")

    def _chosen(self, option: str, ids: Sequence[str]) -> list[Entry]:
        stuck = list(filter(self._is_stuck, self._entries))
        known = {"all", *(str(each.id) for each in stuck)}
        if unknown := [each for each in ids if each not in known]:
            raise InputError(
                f"{option}: no notification {unknown[0]!r} is set aside or stranded; "
                "give `all`, or an id that `monitord outbox` lists as one of these"
            )
        return [each for each in stuck if "all" in ids or str(each.id) in ids]

    def _is_stuck(self, entry: Entry) -> bool:
        return self._status(entry) != "waiting"

    def _status(self, entry: Entry) -> str:
        if entry.endpoint_key not in self._places:
            return "stranded"
        return "set-aside" if entry.refusal else "waiting"

    def _document(self, entry: Entry, names: Names, in_full: bool) -> dict[str, Any]:
        place = self._places.get(entry.endpoint_key)
        return {
            "id": entry.id,
            "status": self._status(entry),
            "reason": entry.refusal,
            "endpoint": self._config.notify[place - 1].name if place else None,
            "notify_entry": place,
            **document_of(entry.notification, names, sys.maxsize if in_full else 0),
        }


def _cure(notification: Notification) -> str:
    if isinstance(notification.notice, TroubleNotice):
        return "give that entry of `notify` `troubles: true`"
    return f"choose {'a webhook' if notification.change else 'an Alertmanager'} with `changes: true`"
