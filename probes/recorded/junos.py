"""Junos's `traceroute | display xml`, which NETCONF gives too. Its text is traceroute's and mtr's."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from probes.recorded.model import Answer, RecordedHop, Recording, UnreadableError
from probes.recorded.table import Table
from probes.recorded.values import address_and_name, shown

_TAG = re.compile(r"<(/?[\w-]+)[^<>]*>([^<]*)")
_START = "<traceroute-results"


class JunosXml(Table):
    def __init__(self, header: Recording) -> None:
        super().__init__(header)
        self._values: dict[str, str] = {}  # the latest text of each tag
        self._tag = ""
        self._hop = RecordedHop(0, ())

    @classmethod
    def starting_at(cls, line: str, prose: Sequence[str]) -> Self | None:
        return cls(Recording("Junos", ())) if line.startswith("<") and _START in line else None

    def _take(self, line: str, prose: Sequence[str]) -> bool:
        if self._values and _START in line:
            return False
        text = line.partition("<")[0]
        if text and not self._values.get(self._tag, "taken"):  # NETCONF puts it on a line of its own
            self._values[self._tag] = text.strip()
        elif text:
            return False
        for self._tag, text in _TAG.findall(line):
            self._values[self._tag] = "closed" if self._tag.startswith("/") else text.strip()
            self._after_tag()
        return True

    def _after_tag(self) -> None:
        values, hop = self._values, self._hop
        if self._tag == "probe-result":
            for key in ("ip-address", "host-name", "rtt", "probe-reached"):
                values.pop(key, None)
        elif self._tag == "/probe-result":
            if address := values.get("ip-address"):
                rtt = self._number("rtt") / 1000 if "rtt" in values else None
                answer = Answer(*address_and_name(values.get("host-name") or address, address), rtt)
                self._hop = hop._replace(answers=(*hop.answers[:255], answer))
            else:
                self._hop = hop._replace(lost=hop.lost + 1)
        elif self._tag == "/hop":
            ttl = self._number("ttl-value")
            # Junos opens another hop with the same TTL when another router answers.
            before = self.hops.get(ttl, RecordedHop(ttl, ()))
            self._put(RecordedHop(ttl, (*before.answers, *hop.answers)[:256], before.lost + hop.lost))
            self._hop = RecordedHop(0, ())
        elif self._tag == "/traceroute-results":
            self.closed = True
            if target := values.get("target-ip") or values.get("target-host"):
                address, name = address_and_name(values.get("target-host") or target, target)
                self.header = replace(self.header, destination_address=address, destination_name=name)

    def _number(self, tag: str) -> int:
        if not re.fullmatch(r"\d{1,12}", text := self._values.get(tag, "")):
            raise UnreadableError(f"Junos's {tag} {shown(text)} is not a number")
        return int(text)

    def _recordings(self) -> Iterator[Recording | str]:
        yield from super()._recordings() if self.closed else ["this Junos XML is cut short; copy it again"]
