"""Running tests without waiting out each silence, and again where an answer comes after all."""

from __future__ import annotations

from collections.abc import Sequence

from probes.model import Reply, ReplyKind
from probes.requests import HopTest, Test
from probes.routers.alias_tests.results import AliasResults
from probes.routers.alias_tests.tester import Prefixes, Tester
from probes.routers.alias_tests.unrouted import UnroutedSpace
from probes.tracing.adaptive_timeout import AdaptiveTimeout, Errand
from probes.tracing.waves import Request


class AliasTestRunner:
    """For one round of one source."""

    def __init__(
        self, adaptive_timeout: AdaptiveTimeout, unrouted: UnroutedSpace, never_probe: Prefixes
    ) -> None:
        self._adaptive_timeout = adaptive_timeout
        self._unrouted = unrouted
        self._never_probe = never_probe
        self._errands: list[tuple[Errand, AliasResults]] = []

    async def run(self, tests: Sequence[Test], results: AliasResults) -> None:
        errand = Errand(self._adaptive_timeout)
        self._errands.append((errand, results))
        await Tester(self._adaptive_timeout.waves, self._unrouted, self._never_probe, results, errand).run(
            tests
        )

    async def take_late_replies(self, results: AliasResults) -> bool:
        """True if any result is withdrawn, or replaced."""
        again: list[Test] = []
        errands, self._errands = self._errands, []
        for errand, early in errands:
            late = await errand.late_replies()
            for request, reply in late.items():
                request.reply = reply
            self._unrouted.note(list(late))
            if not all(map(_is_a_refusal_on_the_way, late, late.values())):
                # Matching asks again for what it still needs, and by now the source waits longer.
                results.withdrawn += early.resting_on_silence()
                continue
            # The hop's own word that it has no route shows that it does not own the address.
            refused = {(request.probe.destination, reply.address) for request, reply in late.items()}
            hop_tests = (each for each in early.verdicts if isinstance(each, HopTest))
            again += [each for each in hop_tests if (each.target, each.hop) in refused]
        await Tester(self._adaptive_timeout.waves, self._unrouted, self._never_probe, results).run(again)
        return bool(again or results.withdrawn)


def _is_a_refusal_on_the_way(request: Request, reply: Reply) -> bool:
    return reply.kind is ReplyKind.UNREACHABLE and not reply.is_from(request.probe.destination)
