"""Expectations that two paths share no router, or no network, beyond those that are exempt."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from monitord.model.doubts import Effect, first_with
from monitord.model.networks import SharedNetwork
from monitord.model.pairs import PairResult
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.routes import Basis
from monitord.sharing.exemptions import Exemptions, Listed
from probes.interfaces import Router
from probes.match import Match, SharedRouter
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph

_MOST_NAMED = 8
_NOT_JUST_NOTED = (Effect.UNANSWERED, Effect.UNSEEN, Effect.HIDDEN, Effect.UNEXPLORED)
_PENDING = "the look-up of owners has not answered"


class Compliance(NamedTuple):
    broken: bool | None
    detail: str
    doubt: str | None = None  # why it is not settled, in words that follow "as"


class Disjointness:
    """Of two sources' paths to one receiver, on every flow."""

    def __init__(
        self,
        result: PairResult,
        listed: Listed,
        graph: RouterGraph,
        owners: GraphOwners | None,
        label: Callable[[Router], str],
    ) -> None:
        main = result.compared[0]
        self._flow_matches, self._graph, self._owners, self._label = result.compared, graph, owners, label
        self._exempt = Exemptions(listed, result, graph, owners)
        self.doubts, self._assumed = self._exempt.weigh_doubts()  # those that could change the answer
        self._both = f"{main.theirs.source} and {main.ours.source}"
        self._and_listed = " and those listed" if listed.networks or listed.prefixes else ""

    def of_routers(self) -> Compliance:
        routers = self._exempt.routers_left()
        allowed = f"but the receiver's last{self._and_listed}"
        if self._exempt.holds_the_sources:
            allowed += ", since its network is the sources' too"
        elif not self._exempt.is_its_network_known:
            allowed += ", since its network is not known"
        else:
            allowed = f"but the receiver's own{self._and_listed}"
        if any(routers) and self._awaits_owners():
            return Compliance(None, f"{self._both} may share a router; expected none {allowed}", _PENDING)
        if routers.forbidden:
            return Compliance(
                True, f"{self._both} share {self._named(routers.forbidden)}; expected no router {allowed}"
            )
        if routers.unplaced:
            detail = f"{self._both} share {self._named(routers.unplaced)}; expected no router {allowed}"
            return Compliance(None, detail, "nothing shows whether that is one of those")
        if routers.possible:
            detail = f"{self._both} may share {self._named(routers.possible)}; expected no router {allowed}"
            return Compliance(None, detail, "nothing shows whether the two hops there are one router")
        unseen = f"{self._both} are not seen to share a router {allowed}"
        if first_with(self.doubts, Effect.UNSEEN, Effect.HIDDEN):
            return Compliance(None, unseen)
        if self._exempt.sharing.doubt and (assumed := first_with(self._assumed, *_NOT_JUST_NOTED)):
            return Compliance(None, unseen, assumed.reason)
        return Compliance(False, f"{self._both} share no router {allowed}")

    def of_networks(self) -> Compliance:
        allowed = f"but the receiver's own{self._and_listed}"
        if self._exempt.holds_the_sources:
            allowed = "but those listed" if self._and_listed else "at all"
            allowed += ", since the receiver's is the sources' too"
        unseen = f"{self._both} are not seen to share a network {allowed}"
        if self._owners is None or self._awaits_owners():
            detail = f"{self._both} may share a network; expected none {allowed}"
            return Compliance(None, detail, _PENDING if self._owners else "the routers' owners are not known")
        doubt = self._exempt.sharing.doubt.reason if self._exempt.sharing.doubt else None
        others, proven = self._exempt.networks_left()
        if proven:
            return Compliance(True, f"{self._both} share {_networks(proven)}; expected no network {allowed}")
        # One router is in one network, even if no address shows which.
        routers = self._exempt.routers_left()
        if routers.forbidden and self._exempt.is_its_network_known:
            detail = f"{self._both} share {self._named(routers.forbidden)}, and so its network"
            return Compliance(True, f"{detail}; expected no network {allowed}")
        if others:
            doubt = "the receiver's own is not known" if others[0].certain else "too few hops show that"
            return Compliance(
                None, f"{self._both} may share {_networks(others)}; expected no network {allowed}", doubt
            )
        if unplaced := routers.forbidden or routers.unplaced:
            doubt = doubt or f"both cross {self._named(unplaced)}, whose network is not sure"
        # Tunnels are left to the owners, since one within a network hides no other.
        if doubt or first_with(self.doubts, Effect.UNSEEN):
            return Compliance(None, unseen, doubt)
        return Compliance(False, f"{self._both} share no network {allowed}")

    def _awaits_owners(self) -> bool:
        owners = self._owners
        if owners is None:
            return False
        sides = (side for each in self._flow_matches for side in each.sides)
        return owners.origins.of(self._flow_matches[0].ours.trace.destination) is None or any(
            stop.basis is Basis.PENDING for side in sides for stop in owners.routes.of(side).stops
        )

    def _named(self, routers: Iterable[tuple[Match, SharedRouter]]) -> str:
        nodes = (shared_node(match.sides, shared, self._graph) for match, shared in routers)
        return _some([*map(self._label, dict.fromkeys(nodes))])


def _networks(shared: Sequence[SharedNetwork]) -> str:
    return _some([each.network.label for each in shared])


def _some(labels: Sequence[str]) -> str:
    return ", ".join(labels[:_MOST_NAMED]) + " and more" * (len(labels) > _MOST_NAMED)
