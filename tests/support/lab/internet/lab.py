"""An Internet built from kernel namespaces, in which BIRD makes every route."""

from __future__ import annotations

import json
import shutil
import tempfile
from pathlib import Path
from typing import Self

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Node
from monitord.model.errors import MonitordError
from tests.support.lab.internet.bird import Bird
from tests.support.lab.internet.bird_config import bird_config, steering_table
from tests.support.lab.internet.convergence import wait_for_convergence
from tests.support.lab.internet.plan import Internet
from tests.support.lab.internet.policy import Change, Policy, Steer


class InternetLab(KernelLab):
    """Entry, `apply`, `undo` and `set_cost` return once the routes have converged."""

    def __init__(self, internet: Internet) -> None:
        super().__init__(internet.scenario)
        self.internet = internet
        self.birds: dict[str, Bird] = {}
        self._policies: list[Policy] = []
        self._folder: Path | None = None
        self._forwarding: dict[tuple[str, str, str], dict[str, str | None]] = {}

    def __enter__(self) -> Self:
        if shutil.which("bird") is None:
            raise MonitordError("the lab's Internet needs the `bird` command: install bird2")
        return super().__enter__()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self._folder:
            shutil.rmtree(self._folder)

    def apply(self, change: Change) -> None:
        for policy in change:
            if policy not in self._policies:
                self._policies.append(policy)
                self._reconfigure(policy, "add")

    def undo(self, change: Change) -> None:
        for policy in reversed(change):
            if policy in self._policies:
                self._policies.remove(policy)
                self._reconfigure(policy, "del")

    def set_cost(self, one: str, other: str, cost: int) -> None:
        """Change the OSPF cost of a link inside one network."""
        self.scenario.set_cost(one, other, cost)
        for router in (one, other):
            self.birds[router].reconfigure(self._config(router))
        self.converge()

    def converge(self) -> None:
        """Wait for the routes to settle, and read the truth afresh from then on."""
        wait_for_convergence(self.internet, self.birds)
        self._forwarding.clear()

    def true_path(self, source: str, receiver: str) -> list[str]:
        """The routers between a source and a receiver, as each one's kernel says that it forwards."""
        segment, router = self._routes.first_hop(source)
        origin, path = self._routes.origin(source, router), []
        while router not in path:
            path.append(router)
            node = self.scenario.nodes[router]
            gateway = self._gateways(router, node.interface(segment), origin)[receiver]
            if gateway is None:
                return path
            segment, router = next(
                (each, name)
                for each in node.segments
                for name, address in each.addresses.items()
                if address == gateway
            )
        raise MonitordError(f"the path from {source} to {receiver} loops: {' '.join(path)}")

    def _gateways(self, router: str, incoming: str, origin: str) -> dict[str, str | None]:
        """The next hop to each receiver, or None where it is attached. One command asks about them all."""
        key, receivers = (router, incoming, origin), self.scenario.receivers
        if key not in self._forwarding:
            questions = "".join(f"route get {to} from {origin} iif {incoming}\n" for to in receivers.values())
            answers = self.run(router, "ip", "-json", "-batch", "-", text=questions).splitlines()
            gateways = [json.loads(answer)[0].get("gateway") for answer in answers]
            self._forwarding[key] = dict(zip(receivers, gateways, strict=True))
        return self._forwarding[key]

    def _build(self) -> None:
        super()._build()
        self._folder = Path(tempfile.mkdtemp(prefix="bird-"))
        for router in self.internet.system_of:
            self.birds[router] = Bird(self, router, self._folder, self._config(router))
        self.converge()

    def _install_routes(self, router: Node) -> None:
        """That is BIRD's job."""

    def _config(self, router: str) -> str:
        return bird_config(self.internet, router, self._policies)

    def _reconfigure(self, policy: Policy, rule_action: str) -> None:
        if isinstance(policy, Steer):  # BIRD fills the table, but cannot make the rule that chooses it
            link = self.scenario.segment_between(policy.router, policy.arriving_from)
            incoming = self.scenario.nodes[policy.router].interface(link)
            rule = f"rule {rule_action} iif {incoming} table {steering_table(self.internet, policy)}"
            self._ip(self.netns(policy.router), [rule])
        self.birds[policy.router].reconfigure(self._config(policy.router))
        self.converge()
