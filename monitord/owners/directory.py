"""The sources of owners that a config names."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable

from monitord.owners.companies import BUILT_IN, Companies
from monitord.owners.cymru import Cymru
from monitord.owners.database import Database
from monitord.owners.origins import Origins

LONGEST_WAIT = 5.0
_TICK_SECONDS = 0.02


class Directory:
    def __init__(self) -> None:
        self.service: Cymru | None = None
        self._database: Database | None = None
        self._companies = BUILT_IN
        self._unlisted = Origins(None)
        self._latest: tuple[int, Origins] | None = None

    def configure(
        self, database: Database | None, companies: Companies = BUILT_IN, *, looks_up: bool
    ) -> None:
        """What has been looked up is kept."""
        if self.service and not looks_up:
            self.service.close()
        self.service = (self.service or Cymru()) if looks_up else None
        self._companies = companies
        self._database, self._unlisted, self._latest = database, Origins(database, is_asking=True), None

    def origins(self) -> Origins | None:
        """The same object until there is news. None where there is no source."""
        service = self.service
        if not (service or self._database):
            return None
        version = service.version if service else 0
        if self._latest is None or self._latest[0] != version:
            stated = service.answers() if service else {}
            origins = Origins(self._database, stated, is_asking=bool(service), companies=self._companies)
            self._latest = version, origins
        return self._latest[1]

    def want(self, addresses: Iterable[str]) -> None:
        """Start to look up those that are public, and that the database lacks."""
        if self.service:
            self.service.want([each for each in addresses if self._unlisted.of(each) is None])

    async def wait(self) -> None:
        """For the look-ups, as long as answers keep coming."""
        for _ in range(round(LONGEST_WAIT / _TICK_SECONDS)):
            if not (self.service and self.service.is_worth_waiting_for):
                return
            await asyncio.sleep(_TICK_SECONDS)
