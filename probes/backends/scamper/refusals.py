"""Why scamper did not run a task. It refuses a missing route and a bad option in the same words."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from probes.backends.scamper.control import Refusal
from probes.backends.scamper.results import Outcome
from probes.model import ProbeError

log = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"


class RefusalDiagnosis:
    """Diagnoses one batch's refusals.

    A probe counts as silent only if the destination is shown to be at fault.
    """

    def __init__(
        self, socket: str, plain_ping: Callable[[str], Awaitable[Outcome | Refusal]], warned: set[str]
    ) -> None:
        self._socket, self._plain_ping, self._warned = socket, plain_ping, warned
        self._is_working = False
        self._asking = asyncio.Lock()

    async def run(
        self, attempt: Callable[[], Awaitable[Outcome | Refusal]], destination: str
    ) -> Outcome | None:
        """Run a task toward one destination. None means that there is no route to it."""
        if isinstance(outcome := await attempt(), Outcome):
            return outcome
        if isinstance(await self._plain_ping(destination), Refusal):
            await self._require_working()
            self._warn_once("scamper %s has no route to %s; such destinations count as silent", destination)
            return None
        if isinstance(outcome := await attempt(), Outcome):  # the route may have come back just now
            return outcome
        raise ProbeError(
            f"scamper {self._socket}: it refuses a task toward {destination} ({outcome.words!r:.200}), "
            "though it has a route; see its log, and try another protocol or release of scamper"
        )

    def note_unsent(self, destination: str) -> None:
        self._warn_once("scamper %s could not send a probe to %s; check its host's firewall", destination)

    async def _require_working(self) -> None:
        async with self._asking:
            if not self._is_working and isinstance(outcome := await self._plain_ping(_LOOPBACK), Refusal):
                raise ProbeError(
                    f"scamper {self._socket}: it refuses a ping to {_LOOPBACK} ({outcome.words!r:.200}); "
                    "see its log, and check that it was built with ping and that its loopback is up"
                )
            self._is_working = True

    def _warn_once(self, message: str, destination: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, self._socket, destination)
