"""The results of one source's alias tests in a round, until the round adds them to the alias cache."""

from __future__ import annotations

from dataclasses import dataclass, field

from probes.evidence import Evidence
from probes.requests import HopTest, PairTest, Ping, Test, TunnelTest
from probes.results import Echo, Fact, HopTestOutcome, Result, TunnelResult
from probes.routers.alias_tests.revelation import RevealedTunnel
from probes.routers.evidence.alias_cache import AliasCache


@dataclass
class AliasResults:
    now: float
    round_number: int
    # The outcome, whether it rests on replies alone, and where the probe expired.
    outcomes: dict[HopTest | PairTest, tuple[HopTestOutcome, bool, str | None]] = field(default_factory=dict)
    distances: dict[Ping, int | None] = field(default_factory=dict)
    aliases: list[tuple[str, str, Evidence]] = field(default_factory=list)
    tunnels: dict[TunnelTest, RevealedTunnel] = field(default_factory=dict)
    first_tried: list[TunnelTest] = field(default_factory=list)  # silence cannot spoil a tunnel's repeat
    # Earlier results of this round that a late reply has undone.
    withdrawn: list[Test] = field(default_factory=list)

    def resting_on_silence(self) -> list[Test]:
        return [
            *self.first_tried,
            *(ping for ping, distance in self.distances.items() if distance is None),
            *(
                test
                for test, (_, firm, _) in self.outcomes.items()
                if not (
                    firm and isinstance(test, HopTest) and test.hop and (test.previous_hop or test.ttl == 1)
                )
            ),
        ]

    def add_to(self, alias_cache: AliasCache) -> None:
        for withdrawn in self.withdrawn:
            alias_cache.withdraw(withdrawn, self.round_number)
        self.first_tried = [test for test in self.tunnels if not alias_cache.has_settled(test.tunnel)]
        for (tunnel, reply_ttls, _), (passage, hops, echo_ttl, firm) in self.tunnels.items():
            result = TunnelResult(
                passage, hops, echo_ttl, reply_ttls, self.now, int(not firm), self.round_number
            )
            alias_cache.record_tunnel(tunnel, result)
        for one, other, evidence in self.aliases:
            alias_cache.learn(one, other, Fact(True, evidence, self.now))
        for ping, distance in self.distances.items():
            alias_cache.record_echo(ping, Echo(self.round_number, distance, self.now))
        for test, (outcome, firm, responder) in self.outcomes.items():
            # A result that rests on silence is tested again, ever less often.
            known = alias_cache.results.get(test)
            doubts = 0 if firm else 1 + (known.doubts if known else 0)
            retry_round = self.round_number + 4 ** min(doubts, 6) // 4
            alias_cache.record(test, Result(outcome, self.now, doubts, retry_round, responder))
