"""One POST to an endpoint, and whose fault it is if that fails."""

from __future__ import annotations

import asyncio
import base64
import errno
import json
import os
import ssl
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from enum import Enum, auto
from typing import NamedTuple

import aiohttp

from monitord import __version__
from monitord.config import Notify
from monitord.config.secrets import read_secret, secret_path
from monitord.model.errors import InputError


class Fault(Enum):
    ENDPOINT = auto()  # it is down, busy or set up wrongly, and would take no other body either
    SIZE = auto()
    CONTENT = auto()
    CUT_OFF = auto()  # which is also how some servers treat a body that is too large
    UNCLEAR = auto()


_FAULTS = {
    400: Fault.CONTENT,
    413: Fault.SIZE,
    422: Fault.CONTENT,
    **dict.fromkeys((*range(300, 400), 401, 404, 405, 407, 408, 429, 502, 503, 504), Fault.ENDPOINT),
}
_CURES = {
    **dict.fromkeys((301, 302, 307, 308), "put the URL that it redirects to in the config"),
    **dict.fromkeys((401, 403), "check token_file, or username and password_file"),
    **dict.fromkeys((404, 405, 410), "check the URL"),
}


class Answer(NamedTuple):
    fault: Fault | None = None
    reason: str = ""
    date: float | None = None  # on the endpoint's clock
    retry_after: float = 0.0


class Credentials(NamedTuple):
    headers: dict[str, str]
    tls: ssl.SSLContext | bool


def read_credentials(endpoint: Notify) -> Credentials:
    """Raises InputError if a file is unusable."""
    headers = {}
    if endpoint.token_file:
        headers["Authorization"] = f"Bearer {read_secret(endpoint.token_file)}"
    if endpoint.password_file:
        login = f"{endpoint.username}:{read_secret(endpoint.password_file)}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    return Credentials(headers, _tls_context(endpoint) if endpoint.ca_file or endpoint.cert_file else True)


def _tls_context(endpoint: Notify) -> ssl.SSLContext:
    ca_file, cert_file, key_file = endpoint.ca_file, endpoint.cert_file, endpoint.key_file
    try:
        context = ssl.create_default_context(cafile=secret_path(ca_file) if ca_file else None)
    except OSError:
        raise InputError(f"{ca_file}: holds no PEM certificate; check ca_file") from None
    if cert_file and key_file:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(secret_path(cert_file), secret_path(key_file), password="")
        except OSError:
            raise InputError(
                f"{cert_file} and {key_file}: not a PEM certificate and its unencrypted key; "
                "check cert_file and key_file"
            ) from None
    return context


async def post(endpoint: Notify, url: str, payload: object, seconds: float) -> Answer:
    """The files are read for each request, so they can be replaced while the daemon runs."""
    try:
        login, tls = await asyncio.to_thread(read_credentials, endpoint)
    except InputError as error:
        return Answer(Fault.ENDPOINT, str(error))
    body = await asyncio.to_thread(lambda: json.dumps(payload).encode())
    headers = {"Content-Type": "application/json", "User-Agent": f"monitord/{__version__}", **login}
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=seconds), trust_env=False) as session,
            # Following a redirect would turn the POST into a GET, and lose the body.
            session.post(url, data=body, headers=headers, ssl=tls, allow_redirects=False) as response,
        ):
            return _answer(response)
    except (aiohttp.ClientError, OSError) as error:
        return _failure(error)


def _answer(response: aiohttp.ClientResponse) -> Answer:
    """Never the response's text, which may quote the URL."""
    status, date, retry_after = response.status, None, 0
    with suppress(ValueError, OverflowError):
        if parsed := parsedate_tz(response.headers.get("Date")):
            date = mktime_tz(parsed)
    if 200 <= status < 300:
        return Answer(date=date)
    with suppress(ValueError):
        retry_after = int(response.headers.get("Retry-After", ""))
    reason = f"it answered with status {status}" + (f"; {_CURES[status]}" if status in _CURES else "")
    return Answer(_FAULTS.get(status, Fault.UNCLEAR), reason, date, retry_after)


def _failure(error: Exception) -> Answer:
    """Never aiohttp's own text, which may quote the URL."""
    code = error.errno if isinstance(error, OSError) else None
    # Under TLS 1.3, a client learns that its certificate was refused only when it reads the answer.
    tls_error = next((each for each in (error.__cause__, error) if isinstance(each, ssl.SSLError)), None)
    if isinstance(error, TimeoutError):
        reason = "it did not answer in time"
    elif isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = "its certificate is not trusted; check ca_file, the host name and this host's clock"
    elif tls_error:
        reason = "the TLS handshake failed; check that it speaks https, and takes cert_file if it wants one"
    elif isinstance(error, aiohttp.ClientConnectorError) and code:
        reason = os.strerror(code) if code > 0 else "its name does not resolve"
    elif isinstance(error, aiohttp.ClientConnectionError) and code in (None, errno.EPIPE, errno.ECONNRESET):
        return Answer(Fault.CUT_OFF, "it closed the connection; check the URL's scheme, and cert_file")
    else:
        reason = os.strerror(code) if code else "its answer is not HTTP; check the URL"
    return Answer(Fault.ENDPOINT, reason)
