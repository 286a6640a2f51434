"""One source at work: its prober, its paths, and whether it is up."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import TypedDict

from monitord.config import Config, ProbeSettings, Source
from monitord.model.doubts import Doubt, DoubtKind, with_cause
from monitord.round.exit_guard import ExitGuard
from monitord.round.methods import Method, MethodSwitch
from monitord.round.outage import faults, needs_privileges, why_cut_off
from monitord.round.silence import SilenceDiagnosis
from monitord.sharing.exemptions import Listed
from probes.exits import Uplink
from probes.gateways import Gateway
from probes.model import ProbeError, Prober, Protocol
from probes.routers.alias_tests.results import AliasResults
from probes.routers.alias_tests.unrouted import UnroutedSpace
from probes.routers.evidence.alias_cache import AliasCache
from probes.source_ports import ports_by_flow
from probes.tracing import Path, Settings, Tracer

Job = Callable[["VantagePoint"], Awaitable[None]]

_FIRST_OPEN_SECONDS = 10.0
_REOPEN_SECONDS = 0.5  # a source that was down holds a round up no longer than this


class SourceState(TypedDict, total=False):
    """What a source keeps over a reload or a restart, besides its paths. It is stored as JSON."""

    down: str | None
    home: dict[str, list[tuple[str, str | None]]]
    has_a_tunnel: bool
    gateways: list[Gateway]
    methods: dict[str, str]
    chosen: dict[str, tuple[str, int | None]]  # by receiver: a protocol and port of monitord's choice
    explored: dict[str, str | None]  # by receiver: the protocol of the flows that are explored on demand
    fallen_silent: list[str]  # receivers that have answered, though their traces no longer show it


def route_selectors_of(source: Source, probe: ProbeSettings) -> str:
    """What decides the route of a source's probes. When it changes, old traces say nothing of new ones."""
    selectors = (
        source.interface,
        source.source_address,
        source.fwmark,
        source.netns,
        source.agent,
        source.scamper,
    )
    # Only where they are set, so that the text that was stored for any other source still holds.
    marks = source.model_dump(include={"dscp", "source_ports"}, exclude_none=True)
    return " ".join(
        map(str, (*selectors, probe.protocol, probe.port, *(f"{k}={v}" for k, v in marks.items())))
    )


class VantagePoint:
    def __init__(self, source: Source, config: Config, prober: Prober) -> None:
        probe = config.probe
        self.name = source.name
        self.route_selectors = route_selectors_of(source, probe)
        self.is_local = not (source.agent or source.scamper)
        self.interface = source.interface
        self.dscp, self.source_ports = source.dscp or 0, source.source_ports
        self.own = Listed(config.own, config.routers)
        self.prober = prober
        self.guard = ExitGuard(prober)
        self.methods = MethodSwitch(self.guard, probe, config.receivers)
        self.diagnosis = SilenceDiagnosis(prober, self.methods, probe, tries_other_methods=config.alias_tests)
        tracing = (probe.protocol, probe.timeout, probe.max_ttl, probe.retries, probe.votes)
        max_flow = len(ports_by_flow(source.name, source.source_ports)) - 1
        self.tracer = Tracer(
            self.methods,
            Settings(*tracing, probe.explores, probe.confidence, probe.flow_budget, max_flow=max_flow),
        )
        self.paths: dict[tuple[str, int], Path] = {}  # by receiver, and the flow that it started with
        self.failure: ProbeError | None = None
        self.home: dict[str, frozenset[Uplink]] = {}  # the uplinks that it stands for, by address family
        self.gateways: list[Gateway] = []  # by which its paths were traced
        self.changeover: str | None = None  # the last time that it took to another
        self.blocked: dict[str, str] = {}  # by destination: what on its own host is in the way
        self.is_in_view = False  # whether the guard's view is of this round
        self.was_behind = False  # when this round began
        self.alias_results: list[AliasResults] = []
        self.unrouted = UnroutedSpace()
        self.explored: set[str] = set()  # the receivers whose flows are explored on demand
        self._flows = probe.fixed_flows
        self._opening: asyncio.Task[None] | None = None
        self._job: asyncio.Task[bool] | None = None
        self._is_open = False
        self._why_unheard: str | None = None
        self._had_a_tunnel = False
        self._is_reviewed = False  # this round
        self._sent_before = 0

    @property
    def down_reason(self) -> str | None:
        return str(self.failure) if self.failure else self._why_unheard

    @property
    def has_a_tunnel(self) -> bool:
        return any(each.tunnel for each in self.guard.examples) if self.guard.view else self._had_a_tunnel

    @property
    def state(self) -> SourceState:
        return SourceState(
            down=self.down_reason,
            home={family: sorted(uplinks, key=str) for family, uplinks in self.home.items()},
            has_a_tunnel=self.has_a_tunnel,
            gateways=self.gateways,
            methods={name: str(method) for name, method in self.methods.by_receiver.items()},
            chosen=dict(self.methods.chosen),
            explored={name: path.flow_protocol for name, path in self._explored_paths().items()},
            fallen_silent=[
                name
                for (name, _), path in self.paths.items()
                if path.has_answered and not (path.trace and path.trace.arrived)
            ],
        )

    def resume(self, state: SourceState) -> None:
        """After its paths are back. A source that was down stays so until a round shows otherwise."""
        self._why_unheard, self._had_a_tunnel = state.get("down"), state.get("has_a_tunnel", False)
        self.home = {
            family: frozenset(Uplink(*each) for each in uplinks)
            for family, uplinks in state.get("home", {}).items()
        }
        self.gateways = [Gateway(*each) for each in state.get("gateways", ())]
        self.methods.choose(
            {name: Method(Protocol(used), port) for name, (used, port) in state.get("chosen", {}).items()}
        )
        before, now = state.get("methods", {}), self.state["methods"]
        self.paths = {key: path for key, path in self.paths.items() if before.get(key[0]) == now.get(key[0])}
        fallen_silent, explored = set(state.get("fallen_silent", ())), state.get("explored", {})
        self.explored = set(filter(self.methods.adapts_to, explored))
        for (receiver, flow), path in self.paths.items():
            path.has_answered = receiver in fallen_silent or bool(path.trace and path.trace.arrived)
            if not flow and (protocol := explored.get(receiver)):
                path.flow_protocol = Protocol(protocol)
                if receiver not in self.explored:  # the config now states its flows or its protocol
                    path.flow_protocol, path.ecmp_paths, path.is_explored = None, (), False

    def switch(self, chosen: Mapping[str, Method]) -> None:
        """Take these methods, by receiver. Paths of two methods cannot be compared, so they start afresh."""
        if changed := self.methods.choose(chosen):
            addresses = {receiver: path.destination for (receiver, _), path in self.paths.items()}
            self.paths = {key: path for key, path in self.paths.items() if key[0] not in changed}
            self.aim(addresses, self.tracer.round_number)
            for receiver in changed & addresses.keys():
                self.paths[receiver, 0].has_answered = True  # so that one lost reply does not switch it back
                self.diagnosis.hints.pop(addresses[receiver], None)

    def explore(self, receivers: Collection[str]) -> None:
        """Have the flows to these receivers explored from now on, as well as those that already are."""
        self.explored.update(filter(self.methods.adapts_to, receivers))
        self.tracer.on_demand.paths = {
            path: self.methods.flow_protocols(path.destination) for path in self._explored_paths().values()
        }

    @property
    def explored_by(self) -> dict[str, Protocol]:
        """By receiver, the protocol by which all flows have been explored on demand."""
        return {
            name: self.methods.sent_as(path.destination, path.flow_protocol)
            for name, path in self._explored_paths().items()
            if path.flow_protocol and path.is_explored
        }

    def _explored_paths(self) -> dict[str, Path]:
        return {name: self.paths[name, 0] for name in sorted(self.explored) if (name, 0) in self.paths}

    def shares_its_host_with(self, other: VantagePoint) -> bool:
        ours, theirs = self.guard.view, other.guard.view
        return other is not self and ours is not None and theirs is not None and ours.is_beside(theirs)

    @property
    def is_behind(self) -> bool:
        """Whether it has a job that the round did not wait for."""
        return self._job is not None

    @property
    def is_free(self) -> bool:
        return self._is_open and not self.is_behind

    @property
    def why_unchecked(self) -> Doubt | None:
        if self.down_reason:
            return DoubtKind.SOURCE_DOWN.of(source=self.name, error=self.down_reason)
        if self.is_behind:
            return DoubtKind.SOURCE_BEHIND.of(source=self.name)
        return None if self.tracer.round_number else DoubtKind.RESTORED.of()

    def aim(self, addresses: Mapping[str, str | None], round_number: int) -> None:
        """Keep one path for each flow to each receiver's current address."""
        paths = {}
        for receiver, address in addresses.items():
            for flow in range(self._flows if address else 0):
                path = self.paths.get((receiver, flow))
                is_current = path is not None and path.destination == address
                paths[receiver, flow] = (
                    path if path and is_current else Path(str(address), flow, round_number)
                )
        self.paths = paths
        self.methods.aim(addresses)
        self.unrouted.receivers = {path.destination for path in paths.values()}
        self.tracer.paths[:] = paths.values()
        self.explore(())

    def begin_round(self, number: int, check_patience_ends: float, trace_patience_ends: float) -> None:
        self._is_reviewed, self._sent_before = False, self.prober.stats.sent
        self.guard.begin_round()
        self.diagnosis.begin_round()
        self.tracer.begin_round(number, check_patience_ends, trace_patience_ends)

    async def connect(self) -> None:
        """Open the prober if need be. One that is slow to open goes on trying in the background."""
        if self._is_open:
            return
        self.is_in_view = False
        if self._opening is None:
            self._opening = asyncio.create_task(self._reopen())
        await asyncio.wait([self._opening], timeout=_REOPEN_SECONDS if self.failure else _FIRST_OPEN_SECONDS)
        if not self._opening.done():
            self.fail(self.failure or ProbeError("it does not answer"))
            return
        opening, self._opening = self._opening, None
        try:
            opening.result()
        except ProbeError as error:
            self.fail(error)
        else:
            self._is_open, self.failure = True, None

    async def look(self, destinations: Collection[str]) -> None:
        """Ask its host how the probes will leave. It fails if they cannot."""
        try:
            await self.guard.look(destinations)
        except ProbeError as error:
            self.is_in_view = False
            self.fail(error)
            return
        self.is_in_view, self.blocked = True, faults(self.guard.exits)
        if reason := why_cut_off(destinations, self.guard.exits, self.blocked):
            self.fail(ProbeError(reason))

    def start(self, job: Job, deadline: float) -> asyncio.Task[bool]:
        """The task gives False if the deadline came first. A failure takes the source out of the round."""

        async def work() -> bool:
            try:
                async with asyncio.timeout_at(deadline):
                    await job(self)
                    if self.tracer.is_up_to_date:
                        await self._review()
            except ProbeError as error:
                self.fail(error)
            except TimeoutError:
                if self.guard.has_waited:
                    self._judge()
                return False
            return True

        self._job = asyncio.create_task(work())
        return self._job

    async def run(self, job: Job, deadline: float) -> None:
        """For a job that runs no test."""
        await self.start(job, deadline)
        self._job = None

    def collect(self, alias_cache: AliasCache) -> bool:
        """Take in an ended job, at a time when no analysis is running. False if it timed out."""
        if self._job is None or not self._job.done():
            return True
        job, self._job = self._job, None
        while self.alias_results:
            self.alias_results.pop().add_to(alias_cache)
        return job.result()

    async def close(self) -> None:
        tasks = [
            task for task in (self._opening, self._job, *self.tracer.adaptive_timeout.following_up) if task
        ]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._opening, self._job, self._is_open = None, None, False
        await self.prober.close()

    def fail(self, error: ProbeError) -> None:
        """Take it out of this round."""
        self._is_open, self.failure = False, error

    async def _reopen(self) -> None:
        await self.prober.close()
        await self.prober.open()

    async def _review(self) -> None:
        """Once a round, when the paths have been checked: find out the cause of any silence."""
        if not self._is_reviewed:
            self._is_reviewed = True
            paths = [path for (_, flow), path in self.paths.items() if not flow]
            if any(not path.reachable for path in paths):  # a gateway is found dead only by trying it
                await self.guard.look_again()
            self._judge()
            unexplained = (path for path in paths if path.destination not in self.blocked)
            await self.diagnosis.run(unexplained, self.tracer.round_number)
        if self._why_unheard:
            self._judge()

    def _judge(self) -> None:
        destinations = {path.destination for path in self.paths.values()}
        self.blocked = self._unpermitted() | self.guard.obstacles()
        self._why_unheard = why_cut_off(destinations, self.guard.exits, self.blocked)
        if destinations and not (self._why_unheard or self.guard.answerers):
            self._why_unheard = self._why_nothing_answers()

    def _unpermitted(self) -> dict[str, str]:
        view = self.guard.view
        if view is None or not self.methods.by_receiver:
            return {}
        protocols = {each: self.methods.toward(each).protocol for each in view.exits}
        return {
            each: needs_privileges(used) for each, used in protocols.items() if used not in view.protocols
        }

    def _why_nothing_answers(self) -> str:
        if self.guard.view and self.prober.stats.sent == self._sent_before:
            return "its own host refuses to send its probes: check the firewall's output rules"
        causes = [*self.diagnosis.hints.values(), *(each.why_misrouted for each in self.guard.examples)]
        return with_cause("none of its probes was answered", next(filter(None, causes), None))
