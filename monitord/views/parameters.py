"""A request's query parameters, and paging. A bad one raises the response that refuses it."""

from __future__ import annotations

import asyncio
import json
import math
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeVar

from aiohttp import web

from monitord.model.changes import ChangeFilter
from monitord.model.events import EventFilter
from monitord.model.health import Pair
from monitord.model.history import TroubleFilter

MAX_LIMIT = 1000
_MAX_ID = 2**63 - 1

_Filter = TypeVar("_Filter", EventFilter, ChangeFilter, TroubleFilter)
_Found = TypeVar("_Found")


def refusal(kind: type[web.HTTPError], reason: str) -> web.HTTPError:
    return kind(text=json.dumps({"error": reason}), content_type="application/json")


def require_known(pair: Pair, sources: Container[str], receivers: Container[str]) -> None:
    for kind, name, known in zip(("source", "receiver"), pair, (sources, receivers), strict=True):
        if name not in known:
            raise refusal(web.HTTPNotFound, f"no {kind} is named {name!r}")


class Parameters:
    def __init__(self, request: web.Request, only: Sequence[str] = ()) -> None:
        self._query = request.query
        for key in self._query if only else ():
            if key not in only:
                raise refusal(web.HTTPBadRequest, f"unknown parameter {key!r}; use {', '.join(only)}")
            if len(self._query.getall(key)) > 1:
                raise refusal(web.HTTPBadRequest, f"{key} is given more than once")

    def text(self, key: str) -> str | None:
        return self._query.get(key)

    def pair(self) -> Pair:
        source, receiver = self.text("source"), self.text("receiver")
        if source is None or receiver is None:
            raise refusal(web.HTTPBadRequest, "give both source and receiver")
        return source, receiver

    def whole_number(self, key: str, most: int = _MAX_ID) -> int | None:
        if (text := self.text(key)) is None:
            return None
        with suppress(ValueError):
            if 1 <= (number := int(text)) <= most:
                return number
        raise refusal(web.HTTPBadRequest, f"{key} must be a whole number from 1 to {most}")

    def time(self, key: str) -> float | None:
        if (text := self.text(key)) is None:
            return None
        with suppress(ValueError):
            if math.isfinite(seconds := float(text)):
                return seconds
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        reason = f"{key} must be seconds since the epoch, or a time like 2025-01-31T12:00:00Z"
        raise refusal(web.HTTPBadRequest, reason)


def read_filter(request: web.Request, default: _Filter) -> _Filter:
    """Each of its fields is a parameter."""
    query = Parameters(request, default._fields)
    readers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(("incident", "trouble", "before"), query.whole_number),
        "since": query.time,
        "limit": lambda key: query.whole_number(key, MAX_LIMIT) or default.limit,
    }
    return default._replace(**{key: readers.get(key, query.text)(key) for key in default._fields})


async def page_of(
    key: str, found: Sequence[_Found], limit: int, describe: Callable[[_Found], dict[str, Any]]
) -> web.Response:
    """`found` has more than the limit if there is a next page."""

    def text() -> str:
        page = list(map(describe, found[:limit]))
        return json.dumps({key: page, "next": page[-1]["id"] if len(found) > limit else None})

    return web.json_response(text=await asyncio.to_thread(text))
