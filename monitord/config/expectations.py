"""What the operator expects of the paths."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from monitord.config import addresses
from monitord.config.fields import AnyCase, Name, OneOrMore, Section
from monitord.config.problems import FieldError, Location, quoted, suggestion

_NEEDS_OWNERS = "needs the routers' owners; set asn_database to an IPtoASN table, or asn_lookup to true"


class Expectation(Section):
    """Either `sources` with `share_no` or `max_shared_hops`, or `source` with `joins_at`."""

    name: Name
    sources: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = None
    share_no: Annotated[Literal["router", "network"], AnyCase] | None = None
    # Router names, addresses, prefixes and AS numbers, as written.
    except_: Annotated[list[Name], OneOrMore] | None = Field(default=None, alias="except")
    max_shared_hops: Annotated[int, Field(ge=0, le=255)] | None = None
    source: Name | None = None
    # Router names, addresses and prefixes, as written. Any one of them will do.
    joins_at: Annotated[list[Name], Field(min_length=1), OneOrMore] | None = None
    receivers: Annotated[list[Name], Field(min_length=1), OneOrMore] | None = None  # None means all

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.given("sources", "share_no", "max_shared_hops", "source", "joins_at")
        if given not in (["sources", "share_no"], ["sources", "max_shared_hops"], ["source", "joins_at"]):
            raise ValueError(
                "give either sources with max_shared_hops, or source with joins_at, or sources with share_no"
            )
        if self.except_ and not self.share_no:
            raise FieldError("it goes only with share_no; remove it, or use that", "except")
        if self.sources and self.sources[0] == self.sources[1]:
            raise FieldError("both are the same source; name two different ones", "sources")
        return self

    def check_names(self, sources: list[str], receivers: Collection[str], routers: Collection[str]) -> None:
        for index, name in enumerate(self.sources or ()):
            _require_known("source", name, sources, ("sources", index))
        if self.source is not None:
            _require_known("source", self.source, sources, ("source",))
            if self.source == sources[0]:
                raise FieldError("this is the primary, which the others join; name another source", "source")
        for index, name in enumerate(self.receivers or ()):
            _require_known("receiver", name, receivers, ("receivers", index))
        for index, place in enumerate(self.joins_at or ()):
            if place not in routers:
                _require_prefix(place, routers, ("joins_at", index))
        check_places("except", self.except_ or (), routers)

    def check_without_owners(self, routers: Collection[str]) -> None:
        """For a config that has no source of them."""
        if self.share_no == "network":
            raise FieldError(f"`network` {_NEEDS_OWNERS}", "share_no")
        refuse_networks("except", self.except_ or (), routers)


def check_places(key: str, places: Sequence[str], routers: Collection[str]) -> None:
    """Each is a router's name, an address, a prefix or an AS number."""
    for index, place in enumerate(places):
        if place in routers or listed_asn(place):
            continue
        if re.fullmatch(r"(AS)?\s*\d+", place, re.IGNORECASE):
            raise FieldError(f"{quoted(place)} is no AS number; write one like AS64500", key, index)
        _require_prefix(place, routers, (key, index))


def refuse_networks(key: str, places: Sequence[str], routers: Collection[str]) -> None:
    for index, place in enumerate(places):
        if place not in routers and listed_asn(place):
            raise FieldError(f"{quoted(place)} {_NEEDS_OWNERS}", key, index)


def listed_asn(text: str) -> int | None:
    found = re.fullmatch(r"AS\s*([0-9]{1,10})", text, re.IGNORECASE)
    return int(found[1]) if found and 0 < int(found[1]) < 2**32 else None


def _as_number(value: object) -> int:
    text = str(value).strip()
    if asn := listed_asn(text) or listed_asn(f"AS{text}"):
        return asn
    raise ValueError(f"{quoted(text)} is no AS number; write a list like [AS64500, AS64501]")


AsNumber = Annotated[int, PlainValidator(_as_number)]


def _require_known(kind: str, name: str, known: Collection[str], at: Location) -> None:
    if name not in known:
        raise FieldError(f"no {kind} is named {quoted(name)}; {suggestion(name, known)}", *at)


def _require_prefix(place: str, routers: Collection[str], at: Location) -> None:
    if not re.fullmatch(r"[\d./]+|.*:.*:.*", place):
        cure = suggestion(place, routers) if routers else "name it under routers, or write its address"
        raise FieldError(f"no router is named {quoted(place)}; {cure}", *at)
    try:
        addresses.prefix(place) if "/" in place else addresses.unicast_address(place)
    except ValueError as error:
        raise FieldError(str(error), *at) from None
