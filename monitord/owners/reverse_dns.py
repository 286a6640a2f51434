"""Routers' host names, looked up in the background."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable
from functools import partial

from monitord.owners.lookups import Lookups
from probes.addresses import parse

CACHE_SIZE = 65_536
LOOKUP_THREADS = 4
NAME_LIFETIME = 6 * 3600.0
FAILURE_LIFETIME = 900.0
_MAX_NAME_LENGTH = 253
_HOST_NOT_FOUND, _NO_DATA = 1, 4

Resolver = Callable[[str], str | None]  # None: it has no name. OSError: there was no answer.


def system_resolver(address: str) -> str | None:
    # Not getnameinfo: in Debian 12's Python it stops every thread until the DNS server has answered.
    try:
        return socket.gethostbyaddr(address)[0]
    except socket.herror as error:
        if error.errno in (_HOST_NOT_FOUND, _NO_DATA):
            return None
        raise


def reverse_dns(
    resolver: Resolver = system_resolver, clock: Callable[[], float] = time.monotonic
) -> Lookups[str]:
    return Lookups("reverse-dns", partial(_look_up, resolver), clock, size=CACHE_SIZE, threads=LOOKUP_THREADS)


def _look_up(resolver: Resolver, address: str, known: str | None) -> tuple[str | None, float]:
    try:
        answer = resolver(address) if parse(address) else None
    except (OSError, ValueError):
        return known, FAILURE_LIFETIME
    name = "".join(filter(str.isprintable, answer or "")).strip().removesuffix(".")[:_MAX_NAME_LENGTH]
    return name or None, NAME_LIFETIME if name else FAILURE_LIFETIME
