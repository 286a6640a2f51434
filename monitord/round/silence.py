"""Asking a silent receiver in other ways, to tell the operator what would reach it."""

from __future__ import annotations

from collections.abc import Iterable

from monitord.config import ProbeSettings
from monitord.round.methods import METHODS, Method, MethodSwitch
from probes.concurrency import together
from probes.model import Probe, Prober, ReplyKind
from probes.tracing import Path

_RECEIVERS_A_ROUND = 32
_ROUNDS_OF_DOUBT = 2  # before a receiver that used to answer counts as silent
_FIRST_PAUSE, _LONGEST_PAUSE = 8, 512  # rounds
_EXTRA_SECONDS, _LONGEST_WAIT = 4.0, 60.0


class SilenceDiagnosis:
    def __init__(
        self, prober: Prober, methods: MethodSwitch, probe: ProbeSettings, *, tries_other_methods: bool
    ) -> None:
        self.hints: dict[str, str] = {}  # by destination
        self.reached_otherwise: set[str] = set()  # the destinations that answered another method this round
        self._prober, self._methods, self._probe = prober, methods, probe
        self._tries_other_methods = tries_other_methods
        self._schedule: dict[str, tuple[int, int]] = {}  # the round of the next try, and the pause after it
        self._strays = prober.stats.strays

    def begin_round(self) -> None:
        self.reached_otherwise = set()
        self._strays = self._prober.stats.strays

    async def run(self, paths: Iterable[Path], round_number: int) -> None:
        silent = {path.destination: path for path in paths if path.trace and not path.reachable}
        self.hints = {each: hint for each, hint in self.hints.items() if each in silent}
        self._schedule = {each: self._schedule.get(each, (0, _FIRST_PAUSE)) for each in silent}
        due = [
            path
            for each, path in silent.items()
            if self._schedule[each][0] <= round_number
            and (path.silent_rounds >= _ROUNDS_OF_DOUBT or not path.traces[0].arrived)
        ]
        # A single round has no later one to choose a protocol in.
        is_choosing = self._probe.adapts and self._tries_other_methods
        due[_RECEIVERS_A_ROUND:] = [
            path for path in due[_RECEIVERS_A_ROUND:] if is_choosing and path.born == round_number
        ]
        if not due:
            return
        late, reached = await together([self._late_replies(due), self._other_methods(due)])
        self.reached_otherwise = reached.keys() - late.keys()  # one that answers late is not silent
        for destination in (path.destination for path in due):
            pause = self._schedule[destination][1]
            self._schedule[destination] = (round_number + pause, min(4 * pause, _LONGEST_PAUSE))
            self.hints.pop(destination, None)
            if hint := late.get(destination) or reached.get(destination):
                self.hints[destination] = hint

    async def _late_replies(self, paths: list[Path]) -> dict[str, str]:
        """A late reply matches no waiting probe, so without such strays there is nothing to wait for."""
        if self._prober.stats.strays == self._strays:
            return {}
        timeout = self._probe.timeout
        probes = [
            self._probe_by(self._methods.toward(path.destination), path)._replace(ttl=ttl)
            for path in paths
            for ttl in (min(len(path.traces[0].hops) + 1, self._probe.max_ttl), self._probe.max_ttl)
        ]
        replies = await self._prober.send(probes, min(timeout + _EXTRA_SECONDS, _LONGEST_WAIT))
        return {
            probe.destination: (
                f"replies take {reply.rtt:.1f}s, and so arrive after probe.timeout, which is {timeout:g}s: "
                f"raise it to {int(1.5 * reply.rtt) + 1}s"
            )
            for probe, reply in zip(probes, replies, strict=True)
            if reply and reply.rtt > timeout and reply.address != reply.origin
        }

    async def _other_methods(self, paths: list[Path]) -> dict[str, str]:
        # Its own comes first: if that is answered now, the silence was only loss.
        tries = [
            (path, method)
            for path in (paths if self._tries_other_methods else ())
            for method in dict.fromkeys([self._methods.toward(path.destination), *METHODS])
            if self._prober.permits(path.destination, method.protocol)
        ]
        if not tries:
            return {}
        probes = [self._probe_by(method, path) for path, method in tries]
        working: dict[str, Method] = {}
        for (path, method), reply in zip(
            tries, await self._prober.send(probes, self._probe.timeout), strict=True
        ):
            if reply and reply.kind is ReplyKind.ARRIVED:
                working.setdefault(path.destination, method)
        return {
            destination: f"{destination} does answer {method}: give the receiver `{method.as_config}`"
            for destination, method in working.items()
            if method != self._methods.toward(destination)
        }

    def _probe_by(self, method: Method, path: Path) -> Probe:
        return Probe(path.destination, self._probe.max_ttl, method.protocol, path.flow, method.port)
