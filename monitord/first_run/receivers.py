"""The receivers on a command line, and their addresses."""

from __future__ import annotations

import socket
import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from pydantic import ValidationError

from monitord.config import Receiver
from monitord.config.endpoints import MAX_RECEIVERS
from monitord.config.loader import explain
from monitord.model.errors import InputError
from probes.addresses import parse, sort_key
from probes.backends.sockets.wire import pack_unicast
from probes.exits import family_name

_THREADS = 16


class Resolved(NamedTuple):
    receiver: Receiver
    addresses: tuple[str, ...]  # of each family the one that the daemon would take, IPv4 first
    problem: str | None = None  # why there is none, with the cure


def read_receivers(arguments: Sequence[str]) -> list[Receiver]:
    if len(arguments) > MAX_RECEIVERS:
        raise InputError(f"RECEIVER: more than the limit; give at most {MAX_RECEIVERS:,}")
    try:
        receivers = [Receiver.model_validate(each) for each in arguments]
    except ValidationError as failure:
        raise InputError(f"RECEIVER: {explain(failure.errors()[0])[1]}") from None
    return list({each.address: each for each in receivers}.values())


def resolve(receivers: Sequence[Receiver]) -> list[Resolved]:
    found = {each.name: Resolved(each, (each.address,)) for each in receivers}
    waiting = deque(each for each in receivers if parse(each.address) is None)

    def work() -> None:
        while True:
            try:
                receiver = waiting.popleft()
            except IndexError:
                return
            found[receiver.name] = _look_up(receiver)

    # Daemon threads, since a resolver that hangs must not hold up Ctrl-C.
    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(_THREADS, len(waiting)))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return list(found.values())


def _look_up(receiver: Receiver) -> Resolved:
    cure = "check its spelling and this host's resolver, or give its address"
    try:
        answers = {str(each[4][0]) for each in socket.getaddrinfo(receiver.address, None)}
    except (OSError, UnicodeError) as error:
        return Resolved(receiver, (), f"it does not resolve ({getattr(error, 'strerror', error)}): {cure}")
    first: dict[str, str] = {}
    for address in sorted(filter(pack_unicast, answers), key=sort_key):
        first.setdefault(family_name(address), address)
    if not first:  # as a resolver that blocks it answers
        return Resolved(receiver, (), f"it resolves to {min(answers)}, which is no host: {cure}")
    return Resolved(receiver, tuple(first.values()))
