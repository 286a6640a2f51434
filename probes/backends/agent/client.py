"""The Prober protocol over an agent's HTTPS service."""

from __future__ import annotations

import asyncio
import os
import ssl
import time
from collections.abc import Collection, Sequence
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

import aiohttp
from pydantic import ValidationError

from probes.backends.agent import wire
from probes.concurrency import Turns, together
from probes.exits import Exit, HostView
from probes.model import Probe, ProbeError, ProberStats, Protocol, Reply

Expected = TypeVar("Expected", bound=wire.Message)

# What a request may take beyond the probing itself: a handshake, and the way there and back.
GRACE_SECONDS = 2.0
TERMS_MAX_AGE = 30.0
_MAX_REQUESTS = 128


class _OutsideTerms(ProbeError):
    """The agent refused a batch that an earlier hello allowed."""


class AgentProber:
    def __init__(
        self,
        name: str,
        url: str,
        *,
        token: str,
        rate: float,
        protocol: Protocol,
        port: int | None = None,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
    ) -> None:
        self.stats = ProberStats()
        self._url = url.rstrip("/")
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Content-Type": "application/json",
            wire.VERSION_HEADER: wire.VERSION,
        }
        self._rate = rate
        self._source = wire.Source(name=name, protocol=protocol, port=port, rate=max(1.0, rate))
        self._ca_file, self._cert_file, self._key_file = ca_file, cert_file, key_file
        self._session: aiohttp.ClientSession | None = None
        self._terms: wire.Terms | None = None
        self._greeted_at = 0.0
        self._revision = 0
        self._turns = Turns()
        self._requests = asyncio.Semaphore(_MAX_REQUESTS)

    async def open(self) -> None:
        await self.close()
        if not self._url.lower().startswith("https://"):
            raise ProbeError(self._about("the token is only sent over TLS; use an https:// URL"))
        if not self._headers["Authorization"].isprintable():
            raise ProbeError(self._about("the token holds a control character; copy the token file again"))
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls_context(), limit=0),
            timeout=aiohttp.ClientTimeout(total=None),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=["Accept-Encoding"],
            trust_env=False,
        )
        try:
            await self._hello()
        except BaseException:
            await self.close()
            raise

    def permits(self, destination: str, protocol: Protocol) -> bool:
        return self._terms is not None and self._terms.permits(destination)

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        terms = await self._current_terms()
        replies: list[Reply | None] = [None] * len(probes)
        # An older agent knows only one port at a time: that of the batch's source.
        groups: dict[tuple[Protocol, int] | None, list[int]] = {}
        for place, probe in enumerate(probes):
            method = (probe.protocol, probe.port) if probe.port and not terms.takes_ports else None
            groups.setdefault(method, []).append(place)
        for method, places in groups.items():
            source = self._source.model_copy(
                update={"protocol": method[0], "port": method[1]} if method else {}
            )
            await self._fill(replies, source, probes, places, timeout, may_retry=True)
        return replies

    def routing_revision(self) -> int:
        return self._revision

    async def view(self, destinations: Collection[str]) -> HostView | None:
        try:
            return await self._view(destinations)
        except _OutsideTerms:
            await self._hello()
            return await self._view(destinations)

    async def close(self) -> None:
        session, self._session, self._terms = self._session, None, None
        if session:
            await session.close()

    async def _view(self, destinations: Collection[str]) -> HostView | None:
        terms = await self._current_terms()
        if not terms.tells_exits:
            return None
        allowed = [each for each in destinations if terms.permits(each)]
        barred = Exit(
            fault=self._about("the receiver is outside its `allow` list; add a prefix that holds it")
        )
        exits = dict.fromkeys(set(destinations).difference(allowed), barred)
        for start in range(0, len(allowed) or 1, wire.MAX_DESTINATIONS):
            part = allowed[start : start + wire.MAX_DESTINATIONS]
            request = wire.ExitsRequest.model_construct(source=self._source, destinations=part)
            answer = await self._post(wire.EXITS_PATH, request, wire.Exits, probing_seconds=0)
            if answer.machine is None:
                return None
            exits |= answer.by_destination(part)
        self._revision = answer.revision
        return HostView(str(answer.machine), answer.namespace, answer.protocols, exits)

    async def _current_terms(self) -> wire.Terms:
        if self._terms is None or time.monotonic() - self._greeted_at > TERMS_MAX_AGE:
            return await self._hello()
        return self._terms

    async def _hello(self) -> wire.Terms:
        self._greeted_at = time.monotonic()  # first, so that overlapping calls greet once
        self._terms = await self._post(wire.HELLO_PATH, self._source, wire.Terms, probing_seconds=0)
        return self._terms

    async def _fill(
        self,
        replies: list[Reply | None],
        source: wire.Source,
        probes: Sequence[Probe],
        places: Sequence[int],
        timeout: float,
        *,
        may_retry: bool,
    ) -> None:
        terms = self._terms
        if terms is None:
            raise self._closed()
        allowed = set(filter(terms.permits, {probes[place].destination for place in places}))
        places = [place for place in places if probes[place].destination in allowed]
        rate = min(self._rate, terms.rate)
        # A second's worth at most: that is all an agent sends after it is cut off.
        size = max(1, min(terms.max_probes, wire.MAX_PROBES, int(rate)))

        async def fill_batch(part: Sequence[int]) -> None:
            try:
                answers = await self._send_batch(source, [probes[place] for place in part], timeout, rate)
            except _OutsideTerms:
                if not may_retry:
                    raise
                await self._hello()
                await self._fill(replies, source, probes, part, timeout, may_retry=False)
                return
            for place, reply in zip(part, answers, strict=True):
                replies[place] = reply

        await together(fill_batch(places[start : start + size]) for start in range(0, len(places), size))

    async def _send_batch(
        self, source: wire.Source, probes: list[Probe], timeout: float, rate: float
    ) -> list[Reply | None]:
        ports = [probe.port for probe in probes]
        batch = wire.Batch.model_construct(
            source=source, timeout=timeout, probes=[probe[:4] for probe in probes], ports=ports * any(ports)
        )
        seconds = len(probes) / rate
        async with self._requests:
            await self._turns.take(seconds)
            answer = await self._post(wire.PROBES_PATH, batch, wire.Answer, probing_seconds=seconds + timeout)
        self.stats.sent += answer.sent
        self.stats.strays += answer.strays
        self.stats.drops += answer.drops
        if answer.error is not None:
            raise ProbeError(self._about(self._quotable(answer.error)))
        if len(answer.replies) != len(probes):
            raise ProbeError(self._malformed(f"{len(answer.replies)} replies to {len(probes)} probes"))
        self._revision = answer.revision
        return answer.model_replies()

    async def _post(
        self, path: str, message: wire.Message, expected: type[Expected], *, probing_seconds: float
    ) -> Expected:
        deadline = asyncio.get_running_loop().time() + probing_seconds + GRACE_SECONDS
        try:
            async with asyncio.timeout_at(deadline) as limit, await self._request(path, message) as response:
                limit.reschedule(deadline + _queue_seconds(response))
                body = await self._read(response)
        except TimeoutError:
            raise ProbeError(self._about("no answer in time; check the agent and the path to it")) from None
        except (aiohttp.ClientError, OSError) as error:
            raise ProbeError(self._about(_connection_fault(error))) from None
        self._require_success(response, body)
        try:
            return expected.model_validate_json(body)
        except ValidationError as failure:
            raise ProbeError(self._malformed(wire.first_fault(failure))) from None

    async def _request(self, path: str, message: wire.Message) -> aiohttp.ClientResponse:
        async def attempt() -> aiohttp.ClientResponse:
            if self._session is None:
                raise self._closed()
            return await self._session.post(
                self._url + path, data=message.model_dump_json(), headers=self._headers, allow_redirects=False
            )

        try:
            return await attempt()
        except aiohttp.ClientConnectorError:
            raise
        except aiohttp.ClientConnectionError:  # an agent that reloads closes its idle connections
            return await attempt()

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > wire.MAX_RESPONSE_BYTES:
                raise ProbeError(self._malformed(f"more than {wire.MAX_RESPONSE_BYTES:,} bytes"))
        return bytes(body)

    def _require_success(self, response: aiohttp.ClientResponse, body: bytes) -> None:
        version = response.headers.get(wire.VERSION_HEADER)
        if version is None:
            raise ProbeError(self._about(f"HTTP {response.status}, not from a monitord agent; check the URL"))
        if version != wire.VERSION:
            raise ProbeError(self._about(wire.version_mismatch(wire.VERSION, version)))
        if response.status != HTTPStatus.OK:
            stale = response.status in (HTTPStatus.FORBIDDEN, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
            reason = self._quotable(body.decode(errors="replace"))
            raise (_OutsideTerms if stale else ProbeError)(self._about(f"HTTP {response.status}: {reason}"))

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self._ca_file)
        except OSError as error:
            cure = "ca_file is the agent's certificate or its CA's, as PEM"
            raise ProbeError(f"{self._ca_file}: {error.strerror}; {cure}") from None
        if self._cert_file:
            try:
                context.load_cert_chain(self._cert_file, self._key_file, password="")
            except OSError as error:
                cure = "give a PEM certificate and its unencrypted key"
                raise ProbeError(f"{self._cert_file}, {self._key_file}: {error.strerror}; {cure}") from None
        return context

    def _quotable(self, text: str) -> str:
        """An agent's words, made fit for logs and the API."""
        token = self._headers["Authorization"].removeprefix("Bearer ")
        text = text.replace(token, "***") if token else text
        return "".join(character if character.isprintable() else " " for character in text[:400])

    def _about(self, problem: str) -> str:
        return f"agent {self._url}: {problem}"

    def _malformed(self, fault: str) -> str:
        return self._about(f"malformed answer ({fault}); install the same monitord release on both hosts")

    def _closed(self) -> ProbeError:
        return ProbeError(self._about("the connection is closed"))


def _queue_seconds(response: aiohttp.ClientResponse) -> float:
    try:
        seconds = float(response.headers.get(wire.QUEUE_HEADER, 0))
    except ValueError:
        return 0.0
    return min(seconds, wire.MAX_QUEUE_SECONDS) if seconds > 0 else 0.0


def _connection_fault(error: Exception) -> str:
    # Never the error's own text: some of aiohttp's hold the request's headers.
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "it cannot be verified")
        return (
            f"its certificate is not trusted ({reason.rstrip('.')}); "
            "set ca_file to the agent's certificate, and use a host name that the certificate lists"
        )
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed; check that the URL's port is the agent's"
    if isinstance(error, aiohttp.ClientConnectorError):
        cause = error.os_error
        reason = os.strerror(cause.errno) if cause.errno and cause.errno > 0 else cause.strerror
        return f"cannot connect ({reason or 'closed'}); check that the agent runs, and its `listen`"
    return (
        f"the connection broke ({type(error).__name__}); check that the agent runs, "
        "and that cert_file and key_file are set if it asks for a client certificate"
    )
