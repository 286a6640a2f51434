"""mtr's report (`-r`, `-w`), a copy of its screen, and its JSON (`-j`). Junos's `monitor` is mtr too."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Required

from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

from probes.recorded.dates import read_date
from probes.recorded.model import Answer, RecordedHop, Recording, UnreadableError
from probes.recorded.shapes import Count, Milliseconds, Ttl, checked
from probes.recorded.values import address_and_name, asns_in, canonical, printable, shown

NAME = "mtr"

_HEADER = re.compile(r"(?:HOST:\s*(\S+)|Host(?=\s))(.*)")
_TITLES = re.compile(r"Loss%|Snt|Drop|Rcv|Last|Best|Avg|Wrst|StDev|Gmean|Jttr|Javg|Jmax|Jint")
_DEFAULT_COLUMNS = ("Loss%", "Snt", "Last", "Avg", "Best", "Wrst", "StDev")
_SCREEN_TITLE = re.compile(
    r"(?P<host>\S+) \((?P<own>[\da-fA-F.:]+)\)(?:\(tos=[^)]*\))?"
    r"(?: -> (?P<target>[^\s()]+)(?: \((?P<address>[\da-fA-F.:]+)\))?)?\s*(?P<date>.*)"
)
_HOP_MARK = re.compile(r"\.\s*(?:[|`]--|(?=AS[\d?]))\s*")
_PLAIN_HOP = re.compile(
    r"\.\s+(?:\?\?\?|\(waiting for reply\)|\S+(?: \(\S+)?\s+(?:[\d.,]+%|100\.0)\s+\d+\s+\d)"
)
_HOST = re.compile(
    r"(?:AS(?:(?P<asn>\d{1,10}(?:[ /](?:AS)?\d{1,10}(?=[\s/])){0,15})|\?+)\s+)?"
    r"(?:(?P<silent>\?\?\?|\([a-zA-Z]+ [a-zA-Z ]+\))|(?P<host>[^\s()]+))"
    r"(?:\s+\((?P<address>[^\s()]*)(?P<closed>\))?)?(?P<figures>(?:\s+[\d.,%]++)*+)\s*"
)
_BRANCH_MARK = re.compile(r"[\s|`]*--")
_LABEL = re.compile(r"\[MPLS: Lbl (\d{1,7})")
_FIGURE = re.compile(r"(\d{1,9}(?:[.,]\d+)?)%?")
_NAMELESS_HOSTS = ("localhost", "localhost.localdomain", "unknownhost", "(none)")

_Loss = TypedDict("_Loss", {"Loss%": Annotated[float, Field(ge=0, le=100)] | None}, total=False)


class _Hub(_Loss, total=False):
    count: Required[Ttl]
    host: Required[str]
    ASN: str | None
    Avg: Milliseconds | None
    Snt: Count | None


class _Run(TypedDict, total=False):
    src: str | None
    dst: str | None


class _Report(TypedDict):
    mtr: _Run
    hubs: list[_Hub]


_SHAPE = TypeAdapter(_Report)


def recognises(value: dict[str, Any]) -> bool:
    return "report" in value


def read(value: dict[str, Any]) -> Recording:
    report = checked(_SHAPE, value["report"], "mtr report")
    if not report["hubs"]:
        raise UnreadableError("this mtr report has no hops; record it again")
    hops = tuple(
        summary(hub["count"], f"{hub.get('ASN') or ''} {hub['host']}", hub) for hub in report["hubs"]
    )
    return replace(run(report["mtr"].get("src"), report["mtr"].get("dst")), hops=hops)


def run(host: str | None, target: str | None) -> Recording:
    """A recording with no hops yet."""
    host, target = printable((host or "").strip()), (target or "").strip()
    address, name = address_and_name(target) if target else (None, None)
    return Recording(NAME, (), address, name, None if host.lower() in _NAMELESS_HOSTS else host or None)


def summary(ttl: int, host: str, figures: Mapping[str, object]) -> RecordedHop:
    """One hop, from its figures by mtr's titles for them."""

    def figure(title: str) -> float | None:
        match = _FIGURE.fullmatch(str(figures.get(title)))
        return float(match[1].replace(",", ".")) if match else None

    answer, sent, loss = _responder(host.strip()), figure("Snt"), figure("Loss%")
    answers = (answer._replace(rtt_ms=figure("Avg")),) if answer else ()
    if sent is None or loss is None:
        return RecordedHop(ttl, answers, 0, len(answers))
    lost = round(int(sent) * min(loss, 100) / 100)
    return RecordedHop(ttl, answers, lost, int(sent) - lost)


def read_screen_title(line: str) -> Recording | None:
    match = _SCREEN_TITLE.fullmatch(line)
    date = read_date(match["date"]) if match else None
    if match is None or not (date or (match["target"] and not match["date"])):
        return None
    recording, own = run(match["host"], match["target"]), canonical(match["own"])
    return replace(
        recording,
        destination_address=canonical(match["address"] or "") or recording.destination_address,
        time=date.time if date else None,
        origin=None if own in ("0.0.0.0", "::") else own,
    )


def read_header(line: str) -> tuple[Recording, Rows] | None:
    match = _HEADER.fullmatch(line)
    columns = tuple(_TITLES.findall(match[2])) if match else ()
    if match is None or not columns or (match[1] is None and _TITLES.sub("", match[2]).strip()):
        return None
    return run(match[1], None), Rows(columns)


@dataclass(frozen=True)
class Rows:
    """The hops below one header."""

    columns: tuple[str, ...] = _DEFAULT_COLUMNS
    NAME = NAME

    def starts_hop(self, text: str) -> bool:
        return bool(_HOP_MARK.match(text) or _PLAIN_HOP.match(text))

    def continues_hop(self, line: str) -> bool:
        """Further responders and MPLS labels have indented lines of their own."""
        if _LABEL.search(line) or (_BRANCH_MARK.match(line) and "|" in line):
            return True
        match = _HOST.fullmatch(line.strip()) if line[:3].isspace() else None
        return match is not None and bool(re.search(r"\w[.:]+\w", match["address"] or match["host"] or ""))

    def read_hop(self, ttl: int, lines: Sequence[str], is_last: bool) -> RecordedHop:
        mark = _HOP_MARK.match(lines[0])
        first = lines[0][mark.end() :] if mark else lines[0].lstrip(". ")
        host = _HOST.fullmatch(first)
        figures = host["figures"].split() if host else []
        if host is not None and not figures and not host["silent"]:
            raise UnreadableError(f"the mtr hop {shown(first)} has no figures, so it may be cut short")
        # Wide figures run into each other.
        fits = len(figures) == len(self.columns)
        hop = summary(ttl, first, dict(zip(self.columns, figures, strict=True)) if fits else {})
        answers = list(hop.answers)
        for line in lines[1:]:
            if label := _LABEL.search(line):
                if answers:
                    answers[-1] = answers[-1]._replace(labels=(*answers[-1].labels, int(label[1])))
            elif further := _responder(line.strip().lstrip("|`- ")):
                answers.append(further)
        return hop._replace(answers=tuple(answers))


def _responder(text: str) -> Answer | None:
    match = _HOST.fullmatch(text)
    if match is None:
        raise UnreadableError(f"cannot read the mtr hop {shown(text)}")
    if match["silent"]:
        return None
    # A narrow report cuts the column off, and half an address may look like a whole one.
    address, name = address_and_name(match["host"], match["address"] if match["closed"] else None)
    return Answer(address, name, asns=asns_in(match["asn"] or ""))
