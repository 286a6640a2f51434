"""Receivers' addresses: each name is looked up alone, once for all sources, and keeps its last address."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import queue
import socket
import threading
from collections.abc import Iterable, Mapping, Sequence

from monitord.config import Config, Receiver
from probes.addresses import parse, sort_key
from probes.routers.alias_tests.tester import is_forbidden

log = logging.getLogger(__name__)

_FAMILIES = {"auto": socket.AF_UNSPEC, "ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}
_THREADS = 16
_FIRST_LOOKUP_SECONDS = 3.0
_RETRY_SECONDS = 30.0
_IDLE_SECONDS = 1.0

_Query = tuple[str, str]  # host name, family


class Resolver:
    def __init__(self) -> None:
        self.known: dict[_Query, str] = {}
        self._offered: dict[_Query, str] = {}  # where the last answer lacks the known address
        self._failures: dict[_Query, str] = {}
        self._due: dict[_Query, float] = {}
        self._running: dict[_Query, asyncio.Future[None]] = {}
        self._jobs: queue.SimpleQueue[_Query] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    async def refresh(self, config: Config) -> None:
        """Start the look-ups that are due. Only a name's very first is waited for, and not for long."""
        self._config = config
        loop = asyncio.get_running_loop()
        queries = {_query(each) for each in config.receivers if parse(each.address) is None}
        for table in (self.known, self._offered, self._failures, self._due):
            for gone in table.keys() - queries:
                del table[gone]
        for query, address in list(self.known.items()):
            if is_forbidden(address, config.never_probe):
                del self.known[query]
                self._due.pop(query, None)
        first = queries - self._due.keys()
        for query in queries - self._running.keys():
            if self._due.setdefault(query, 0.0) <= loop.time():
                self._running[query] = loop.create_future()
                self._jobs.put(query)
        # Daemon threads, since a resolver that hangs must not hold up the exit.
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        for _ in range(min(_THREADS, len(self._running)) - len(self._threads)):
            self._threads.append(threading.Thread(target=self._work, args=[loop], daemon=True))
            self._threads[-1].start()
        awaited = {self._running[query] for query in first if query in self._running}
        while awaited:
            done, awaited = await asyncio.wait(awaited, timeout=_FIRST_LOOKUP_SECONDS)
            if len(done) < _THREADS:
                break

    def addresses(self, receivers: Sequence[Receiver]) -> dict[str, str | None]:
        return {
            each.name: each.address if parse(each.address) else self.known.get(_query(each))
            for each in receivers
        }

    def offers(self, receivers: Sequence[Receiver]) -> dict[str, str]:
        """The new addresses of names, which wait to be accepted."""
        if not self._offered:
            return {}
        return {each.name: self._offered[_query(each)] for each in receivers if _query(each) in self._offered}

    def accept(self, receivers: Iterable[Receiver], addresses: Mapping[str, str]) -> None:
        for each in receivers:
            self.known[_query(each)] = addresses[each.name]
            if self._offered.get(_query(each)) == addresses[each.name]:
                del self._offered[_query(each)]

    def failures(self, receivers: Sequence[Receiver]) -> dict[str, str]:
        return {
            each.name: self._failures[_query(each)] for each in receivers if _query(each) in self._failures
        }

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        with contextlib.suppress(queue.Empty, RuntimeError):  # RuntimeError: the loop has closed
            while query := self._jobs.get(timeout=_IDLE_SECONDS):
                try:
                    answers = socket.getaddrinfo(query[0], None, _FAMILIES[query[1]], socket.SOCK_DGRAM)
                    found, problem = [str(answer[4][0]) for answer in answers], ""
                except (OSError, UnicodeError) as error:
                    found, problem = [], str(getattr(error, "strerror", None) or error)
                loop.call_soon_threadsafe(self._finish, query, found, problem)

    def _finish(self, query: _Query, found: list[str], problem: str) -> None:
        self._running.pop(query).set_result(None)
        usable = [address for address in found if not is_forbidden(address, self._config.never_probe)]
        wait = self._config.resolve_interval
        if usable:
            self._failures.pop(query, None)
            # Round-robin answers must not restart the baseline each time.
            if self.known.setdefault(query, min(usable, key=sort_key)) in usable:
                self._offered.pop(query, None)
            else:
                self._offered[query] = min(usable, key=sort_key)
        else:
            failure = f"cannot resolve {query[0]}: {problem or 'its addresses are all in never_probe'}"
            if self._failures.get(query) != failure:
                log.warning("%s", failure)
            self._failures[query], wait = failure, min(wait, _RETRY_SECONDS)
        self._due[query] = asyncio.get_running_loop().time() + wait


def _query(receiver: Receiver) -> _Query:
    return receiver.address, receiver.family
