"""What a lab's true paths imply, for scoring. Nothing that measures or infers may import this."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from monitord.lab.routing import Routes
from monitord.lab.scenario import Scenario


class Lab(Protocol):
    scenario: Scenario

    def true_path(self, source: str, receiver: str) -> list[str]: ...


def all_paths(scenario: Scenario, source: str, receiver: str) -> list[list[str]]:
    """Every sequence of routers that some flow may take, from any address and port."""
    routes, destination = Routes(scenario), scenario.receivers[receiver]

    def continued(path: list[str], name: str) -> list[list[str]]:
        if name in path or routes.is_the_end(name, destination):
            return [path]
        path = [*path, name]
        onward = dict.fromkeys(step.node for step in routes.choices(name, source, destination))
        return [whole for each in onward for whole in continued(path, each)] or [path]

    return continued([], routes.first_hop(source).node)


class TrueJoin(NamedTuple):
    router: str | None  # None where only the receiver is shared
    shared_hops: int


class Truth:
    """The paths of a lab at one moment."""

    def __init__(self, lab: Lab) -> None:
        self.sources = list(lab.scenario.sources)
        self.receivers = list(lab.scenario.receivers)
        self.paths = {
            (source, receiver): lab.true_path(source, receiver)
            for source in self.sources
            for receiver in self.receivers
        }

    def join(self, source: str, receiver: str, other: str | None = None) -> TrueJoin:
        """Where a source's path joins another's, by default the primary's."""
        ours, theirs = self.paths[source, receiver], self.paths[other or self.sources[0], receiver]
        shared = 0
        while shared < min(len(ours), len(theirs)) and ours[-1 - shared] == theirs[-1 - shared]:
            shared += 1
        return TrueJoin(ours[-shared] if shared else None, shared)

    def shared_routers(self, source: str, receiver: str, other: str | None = None) -> list[str]:
        """Every router that both paths cross, wherever it lies, in the source's order."""
        theirs = set(self.paths[other or self.sources[0], receiver])
        return [router for router in self.paths[source, receiver] if router in theirs]

    def joins(self) -> dict[tuple[str, str], TrueJoin]:
        return {pair: self.join(*pair) for pair in self.paths if pair[0] != self.sources[0]}

    def link(self, source: str, receiver: str) -> frozenset[str]:
        """The join's logical link, named by the receivers below it."""
        shared = self.join(source, receiver).shared_hops
        if not shared:
            return frozenset([receiver])
        path = self.paths[self.sources[0], receiver]
        depth = len(path) - shared + 1
        return frozenset(
            other for other in self.receivers if self.paths[self.sources[0], other][:depth] == path[:depth]
        )

    def first_merge(self, source: str, receiver: str) -> tuple[str, TrueJoin]:
        """The earlier source with the longest common tail (the first listed of equals), and the join."""
        earlier = self.sources[: self.sources.index(source)]
        other = max(earlier, key=lambda name: self.join(source, receiver, name).shared_hops)
        return other, self.join(source, receiver, other)
