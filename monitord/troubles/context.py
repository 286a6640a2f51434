"""The settings and history that all investigations share."""

from __future__ import annotations

from dataclasses import dataclass, field

from monitord.config import TroubleSettings
from monitord.model.health import Pair, Trouble, TroubleKind
from monitord.troubles.records import Records


@dataclass
class Context:
    settings: TroubleSettings = field(default_factory=TroubleSettings)
    confirm_rounds: int = 2
    records: Records = field(default_factory=Records)
    can_probe: bool = True  # a recording gives only what it holds
    # The last round in which a receiver is taken to rate-limit its replies, and a path's delay to fluctuate.
    rate_limiting: dict[Pair, int] = field(default_factory=dict)
    restless: dict[Pair, int] = field(default_factory=dict)
    troubled: dict[Pair, list[Trouble]] = field(default_factory=dict)  # as the last round left them

    def is_in_an_outage(self, pair: Pair) -> bool:
        return any(each.kind is TroubleKind.OUTAGE for each in self.troubled.get(pair, ()))
