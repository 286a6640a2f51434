"""The alias cache: the results of alias tests, which serve all receivers and outlast the round."""

from __future__ import annotations

from probes.requests import HopTest, PairTest, Ping, Test, Tunnel, TunnelTest
from probes.results import Echo, Fact, Passage, Result, TunnelResult

_INCONCLUSIVE = (Passage.UNSEEN, Passage.UNTRIED)


class AliasCache:
    def __init__(self) -> None:
        self.facts: dict[tuple[str, str], Fact] = {}  # by interface keys
        self.results: dict[HopTest | PairTest, Result] = {}
        self.echoes: dict[Ping, tuple[Echo, ...]] = {}
        self.tunnels: dict[Tunnel, TunnelResult] = {}
        self.revision = 0  # grows whenever a conclusion might come out differently

    def learn(self, one: str, other: str, fact: Fact) -> None:
        pair = (one, other) if one < other else (other, one)
        if one != other and pair not in self.facts:
            self.facts[pair] = fact
            self.revision += 1

    def record(self, test: HopTest | PairTest, result: Result) -> None:
        known = self.results.get(test)
        self.results[test] = result
        if known is None or _gist(known) != _gist(result):
            self.revision += 1

    def record_echo(self, ping: Ping, echo: Echo) -> None:
        self.echoes[ping] = (*self.echoes.get(ping, ()), echo)
        self.revision += 1

    def record_tunnel(self, tunnel: Tunnel, result: TunnelResult) -> None:
        """Store a tunnel's result.

        A repeat that finds the same, or less through silence, changes no conclusion.
        """
        known = self.tunnels.get(tunnel)
        if known:
            before, now = ([hop.address for hop in each.hops] for each in (known, result))
            doubts, echo_ttl = result.doubts and known.doubts + 1, result.echo_ttl or known.echo_ttl
            result = result._replace(doubts=doubts, echo_ttl=echo_ttl)
            if (known.passage, before) == (result.passage, now):
                result = result._replace(hops=known.hops)
            elif result.doubts and known.passage not in _INCONCLUSIVE and {*now} <= {*before, None}:
                result = known._replace(
                    reply_ttls=result.reply_ttls, doubts=result.doubts, round_number=result.round_number
                )
        self.tunnels[tunnel] = result
        self.revision += known is None or known[:4] != result[:4]

    def has_settled(self, tunnel: Tunnel) -> bool:
        return tunnel in self.tunnels and self.tunnels[tunnel].passage not in _INCONCLUSIVE

    def withdraw(self, test: Test, round_number: int) -> None:
        """Forget what this round found, so that the test is asked for again."""
        self.revision += 1
        if isinstance(test, TunnelTest):
            self.tunnels.pop(test.tunnel, None)
        elif not isinstance(test, Ping):
            self.results.pop(test, None)
        elif older := tuple(each for each in self.echoes.pop(test, ()) if each.round_number != round_number):
            self.echoes[test] = older

    def rounds_of(self, ping: Ping) -> set[int]:
        return {echo.round_number for echo in self.echoes.get(ping, ())}

    def forget_older_than(self, moment: float) -> None:
        facts = {pair: fact for pair, fact in self.facts.items() if fact.learned_at >= moment}
        results = {test: result for test, result in self.results.items() if result.learned_at >= moment}
        echoes = {
            ping: recent
            for ping, each in self.echoes.items()
            if (recent := tuple(echo for echo in each if echo.learned_at >= moment))
        }
        if (len(facts), len(results), echoes) != (len(self.facts), len(self.results), self.echoes):
            self.restore(facts, results, echoes)
        tunnels = {tunnel: result for tunnel, result in self.tunnels.items() if result.learned_at >= moment}
        self.revision += len(tunnels) < len(self.tunnels)
        self.tunnels = tunnels

    def forget_silent_hops(self, source: str) -> None:
        """After a reroute, the silence at a TTL may be another router's."""
        results = {
            test: result
            for test, result in self.results.items()
            if not (isinstance(test, HopTest) and test.source == source and test.hop is None)
        }
        self.revision += len(results) < len(self.results)
        self.results = results

    def restore(
        self,
        facts: dict[tuple[str, str], Fact],
        results: dict[HopTest | PairTest, Result],
        echoes: dict[Ping, tuple[Echo, ...]],
    ) -> None:
        self.facts, self.results, self.echoes = facts, results, echoes
        self.revision += 1


def _gist(result: Result) -> object:
    return result.verdict, not result.doubts, result.responder
