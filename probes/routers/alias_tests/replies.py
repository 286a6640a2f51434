"""Reading the reply to a probe that was sent to a router's address."""

from __future__ import annotations

from probes.model import Reply, ReplyKind

FAR = 64  # a TTL that reaches any address


def is_arrival(reply: Reply | None, address: str) -> bool:
    return reply is not None and (reply.is_from(address) or reply.kind is ReplyKind.PORT_UNREACHABLE)


def expired_at(reply: Reply | None) -> str | None:
    return reply.address if reply and reply.kind is ReplyKind.TIME_EXCEEDED else None
