"""The text of traceroute on Linux, the BSDs, macOS and busybox, and on routers, which copy its layout."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from probes.recorded.model import Answer, RecordedHop, Recording, UnreadableError
from probes.recorded.values import address_and_name, asns_in, canonical, labels_in, printable, shown

NAME = "traceroute"

_HEADER = re.compile(
    r"(?P<tool>[Tt]raceroute6?|trace|Tracing the route)\s+(?:from\s+(?P<leading_source>\S+)\s+)?to\s+"
    r"(?:[\w-]+\s+(?=[^\s,()]+\())?"  # Huawei's VPN instance
    r"(?P<host>[^\s,()]+)(?:\s*\((?P<address>[^\s()]+)\))?(?:\s+from\s+(?P<source>[^\s,]+))?(?P<rest>.*)"
)
_MAX_TTL = re.compile(r"(?<![\d.:])(\d{1,3}) hops|(?:max hops|hops max):\s*(\d{1,3})")
_HUAWEI_OR_H3C = re.compile(r"(?:max hops|hops max):|hops at most|press CT|bytes packet")
_CISCO = "Tracing the route"
_TOKEN = re.compile(
    r"""
      <?(?P<rtt>\d{1,9}(?:[.,]\d+)?)\s*ms(?:ec)?(?![\w.-])
    | (?P<star>\*|(?:\?|timeout|0s)(?!\S))
    | (?P<annotation>![^\s*]*)
    | [\[(]AS\s*(?P<asn>\d{1,10}(?:\.\d{1,5})?(?:[/,\ ][^\])]{0,200})?)[\])] | \[(?:AS\?+|\*|!!)\]
    | (?P<mpls><MPLS:[^>]{0,400}>|\[(?:MPLS[:\ ]|Label=)[^\]]{0,400}\]
        |MPLS\ Label[=\ ]\d+(?:\ +(?:CoS|Exp|TTL|S)[=\ ]\d+)*)
    | (?P<vrf>\([\w.:-]+/\d+,\ ?[\w.:-]+/\d+\)|\(response-vpn\ [^\s()]+\))
    | (?P<tunnel>\[IP\ tunnel:[^\]]{0,400}\])
    | \(ICMP\ type:3,\ code:(?P<code>\d{1,2})[^)]{0,80}\)
    | <[^<>\s]*> | '-?\d+' | F=\d+ | \((?:ttl\ ?=\ ?)?\d+\) | \[(?:open|closed)\] | \d+\ bytes\ to\ \S+
    | \((?P<address>[^\s()]+)\)
    | (?P<word>[^\s<(\[]+|\S)
    """,
    re.VERBOSE,
)
_CODES = {"0": "!N", "1": "!H", "3": None}
_NOBODY = ("0.0.0.0", "::")


def read_header(line: str) -> Recording | None:
    match = _HEADER.match(line)
    if match is None:
        return None
    rest, is_cisco = match["rest"][:200].strip(". "), match["tool"] == _CISCO
    address, name = address_and_name(match["host"].removesuffix("..."), match["address"])
    most = _MAX_TTL.search(rest)
    is_exact = match["tool"] != "Traceroute" and (not rest or bool(match["address"] and rest.startswith(",")))
    if not ((is_exact and (address or is_cisco)) or (most and (address or rest.startswith(",")))):
        return None  # a title such as "traceroute to Paris"
    source = canonical(match["source"] or match["leading_source"] or "")
    return Recording(
        NAME,
        (),
        destination_address=address,
        destination_name=name,
        source=source,
        origin=source,
        max_ttl=int(most[1] or most[2]) or None if most else None,
        by_a_router=is_cisco or bool(_HUAWEI_OR_H3C.search(rest)),
    )


def starts_hop(text: str) -> bool:
    return text[:1].isspace() and continues_hop(text)


def continues_hop(line: str) -> bool:
    """Whether this holds replies and no prose. BSD gives each responder a line, and mail wraps long ones."""
    tokens = list(_TOKEN.finditer(line))
    kinds = [token.lastgroup for token in tokens]
    if line.strip() in ("ms", "msec"):
        return True
    for token, following in zip(tokens, [*kinds[1:], None], strict=False):
        if (
            token["word"]
            and following != "address"
            and not re.search(r"\w[.:]+\w|::|^ms(ec)?$", token["word"])
        ):
            return False
    replies = {"rtt", "star", "mpls", "vrf", "tunnel"}
    refuses = any(re.fullmatch(r"![A-Z]", token[0]) for token in tokens)
    return ("word", "word") not in pairwise(kinds) and (refuses or not replies.isdisjoint(kinds))


def read_hop(ttl: int, lines: Sequence[str], is_last: bool) -> RecordedHop:
    text = " ".join(lines)
    hop = _HopBuilder()
    for token in _TOKEN.finditer(text):
        if not hop.take(token):
            # What follows the last whole reply of a trace may be a reply cut short.
            if is_last and re.fullmatch(
                r"[(\[][^)\]]*|[\d.]+( m(se?)?)?|m(se)?", text[token.start() :].strip()
            ):
                break
            raise UnreadableError(f"cannot read the traceroute hop {shown(text)}")
    if hop.host is not None and hop.has_vrf:
        hop.add_reply(None)
    if hop.host is not None and not is_last:
        raise UnreadableError(f"the traceroute hop {shown(text)} names a host but no round-trip time")
    # Some routers print a reply from the unspecified address for a probe that got none.
    answers = tuple(answer for answer in hop.answers if answer.address not in _NOBODY)
    return RecordedHop(ttl, answers, hop.lost + len(hop.answers) - len(answers))


class _HopBuilder:
    """A responder is named once, and every time that follows is its own until another is named."""

    def __init__(self) -> None:
        self.answers: list[Answer] = []
        self.lost = 0
        self.host: str | None = None  # named, and still waiting for its first time
        self.has_vrf = False
        self._address: str | None = None
        self._asns: tuple[int, ...] = ()
        self._labels: tuple[int, ...] = ()
        self._may_annotate = False  # Cisco prints a refusal in place of a time, and others after it

    def take(self, token: re.Match[str]) -> bool:
        """False if the token cannot stand here."""
        match token.lastgroup:
            case "word":
                if self.host is not None or token["word"] in "([":
                    return False
                self.host = token["word"]
            case "address":
                self.host, self._address = self.host or token["address"], token["address"]
            case "star":
                self.lost += 1
                self._may_annotate = False
            case "asn":
                self._asns = asns_in(token["asn"])
            case "mpls":
                self._add_labels(labels_in(token["mpls"]))
            case "vrf":
                self.has_vrf = True
            case "annotation":
                self._annotate(printable(token["annotation"]))
            case "code":
                self._annotate(_CODES.get(token["code"], "!X"))
            case "rtt":
                self._may_annotate = not token[0].endswith("msec")
                return self.add_reply(float(token["rtt"].replace(",", ".")))
        return True

    def _annotate(self, annotation: str | None) -> None:
        if self.host is not None or not (self._may_annotate or annotation == "!"):
            self.add_reply(None)
        if self.answers:
            self.answers[-1] = self.answers[-1]._replace(annotation=annotation)
        self._may_annotate = self._may_annotate and annotation == "!"

    def _add_labels(self, labels: tuple[int, ...]) -> None:
        if self.host is not None:
            self._labels += labels
        elif self.answers:  # BSD prints them below the reply
            self.answers[-1] = self.answers[-1]._replace(labels=self.answers[-1].labels + labels)

    def add_reply(self, rtt_ms: float | None) -> bool:
        if self.host is not None:
            address, name = address_and_name(self.host, self._address)
            self.answers.append(Answer(address, name, rtt_ms, asns=self._asns, labels=self._labels))
            self.host, self._address, self._asns, self._labels = None, None, (), ()
        elif self.answers:
            self.answers.append(self.answers[-1]._replace(rtt_ms=rtt_ms, annotation=None))
        return bool(self.answers)
