"""A big response body, kept compressed."""

from __future__ import annotations

import asyncio
import json
import re
import zlib
from collections.abc import Iterable

from aiohttp import hdrs, web

_GZIP = 16 + zlib.MAX_WBITS
_FASTEST = 1
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)


class Packed:
    """The gzip stream is left open, so that each response can add its own tail at no cost."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._stream = zlib.compressobj(_FASTEST, wbits=_GZIP)
        self._head = b"".join(map(self._stream.compress, chunks))

    def gzipped(self, tail: bytes = b"") -> bytes:
        stream = self._stream.copy()
        return b"".join((self._head, stream.compress(tail), stream.flush()))

    def plain(self, tail: bytes = b"") -> bytes:
        return zlib.decompress(self.gzipped(tail), _GZIP)

    async def response(self, request: web.Request, content_type: str, tail: bytes = b"") -> web.Response:
        headers = {"Content-Type": content_type, "Vary": "Accept-Encoding"}
        if _ACCEPTS_GZIP.search(request.headers.get(hdrs.ACCEPT_ENCODING, "")):
            return web.Response(body=self.gzipped(tail), headers={**headers, "Content-Encoding": "gzip"})
        return web.Response(body=await asyncio.to_thread(self.plain, tail), headers=headers)


def packed_json(document: object) -> Packed:
    return Packed([json.dumps(document, separators=(",", ":")).encode()])
