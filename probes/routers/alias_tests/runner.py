"""Runs alias tests with the adaptive timeout, and again where a reply comes late."""

from __future__ import annotations

from collections.abc import Sequence

from probes.model import Reply, ReplyKind
from probes.requests import HopTest, Test
from probes.routers.alias_tests.results import AliasResults
from probes.routers.alias_tests.tester import Prefixes, Tester
from probes.routers.alias_tests.unrouted import UnroutedSpace
from probes.tracing.adaptive_timeout import AdaptiveSender, AdaptiveTimeout
from probes.tracing.waves import Request


class AliasTestRunner:
    """Runs one source's alias tests in one round."""

    def __init__(
        self, adaptive_timeout: AdaptiveTimeout, unrouted: UnroutedSpace, never_probe: Prefixes
    ) -> None:
        self._adaptive_timeout = adaptive_timeout
        self._unrouted = unrouted
        self._never_probe = never_probe
        self._adaptive_senders: list[tuple[AdaptiveSender, AliasResults]] = []

    async def run(self, tests: Sequence[Test], results: AliasResults) -> None:
        adaptive_sender = AdaptiveSender(self._adaptive_timeout)
        self._adaptive_senders.append((adaptive_sender, results))
        await Tester(
            self._adaptive_timeout.waves, self._unrouted, self._never_probe, results, adaptive_sender
        ).run(tests)

    async def take_late_replies(self, results: AliasResults) -> bool:
        """Wait for late replies. Returns True if any result is withdrawn or replaced."""
        again: list[Test] = []
        adaptive_senders, self._adaptive_senders = self._adaptive_senders, []
        for adaptive_sender, early in adaptive_senders:
            late = await adaptive_sender.late_replies()
            for request, reply in late.items():
                request.reply = reply
            self._unrouted.note(list(late))
            if not all(map(_is_a_routers_refusal, late, late.values())):
                # Matching asks again for what it still needs, and by now the source waits longer.
                results.withdrawn += early.resting_on_silence()
                continue
            # If the hop reports that it has no route, it does not own the address.
            refused = {(request.probe.destination, reply.address) for request, reply in late.items()}
            hop_tests = (each for each in early.outcomes if isinstance(each, HopTest))
            again += [each for each in hop_tests if (each.target, each.hop) in refused]
        await Tester(self._adaptive_timeout.waves, self._unrouted, self._never_probe, results).run(again)
        return bool(again or results.withdrawn)


def _is_a_routers_refusal(request: Request, reply: Reply) -> bool:
    return reply.kind is ReplyKind.UNREACHABLE and not reply.is_from(request.probe.destination)
