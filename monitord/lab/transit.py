"""What the simulator's links do to a probe and its reply."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from monitord.lab.chance import Chance
from monitord.lab.scenario import Scenario


class Transit(NamedTuple):
    seconds: float
    losses: tuple[tuple[str, float], ...] = ()  # each lossy link's name, and its share of lost packets

    def loses(self, chance: Chance) -> bool:
        return bool(self.losses) and any(chance.happens(loss, link) for link, loss in self.losses)


def transit(scenario: Scenario, nodes: Sequence[str], direction: Literal["probe", "reply"]) -> Transit:
    seconds, losses = 0.0, []
    for one, other in pairwise(nodes):
        shared = (each for each in scenario.nodes[one].segments if other in each.addresses)
        seconds += next((each.delay for each in shared), 0.0)
        if fault := scenario.faults.get((one, other)):
            seconds += fault.delay
            losses.append((f"{direction} from {one} to {other}", fault.loss))
    return Transit(seconds, tuple(losses))
