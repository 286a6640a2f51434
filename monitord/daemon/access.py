"""Who may read the daemon's pages: a bearer token or a password."""

from __future__ import annotations

import base64
import hmac

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from monitord.config import Web
from monitord.config.secrets import read_secret

OPEN_PATHS = ("/-/healthy", "/-/ready")


def login_middlewares(settings: Web) -> list[Middleware]:
    accepted: dict[str, bytes] = {}  # by scheme
    if settings.password_file:
        login = f"{settings.username}:{read_secret(settings.password_file)}"
        accepted["Basic"] = base64.b64encode(login.encode())
    if settings.token_file:
        accepted["Bearer"] = read_secret(settings.token_file).encode()

    @web.middleware
    async def require_login(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, given = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        secret = accepted.get(scheme.capitalize())
        if request.path in OPEN_PATHS or (
            secret and hmac.compare_digest(secret, given.strip().encode(errors="surrogateescape"))
        ):
            return await handler(request)
        challenges = [("WWW-Authenticate", f'{scheme} realm="monitord"') for scheme in accepted]
        return web.json_response({"error": "wrong or missing credentials"}, status=401, headers=challenges)

    return [require_login] if accepted else []
