"""What a config asks of the service that runs it. Root, who checks it, may do far more."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from monitord.agent.config import AgentConfig
from monitord.config import Config, Source, addresses
from monitord.config.fields import Listen
from monitord.model.errors import InputError
from monitord.service.sandbox import Sandbox
from monitord.service.units import Unit, installed_units, unit_running
from probes.model import Protocol
from probes.netns import entered

log = logging.getLogger(__name__)

_FIRST_FREE_PORT = Path("/proc/sys/net/ipv4/ip_unprivileged_port_start")
_NET_RAW_SETS_MARKS_SINCE = [5, 17]


@contextmanager
def as_the_service(config: Config | AgentConfig, file: Path) -> Iterator[None]:
    """Refuse what the service could not do, and run the other checks in its network namespace."""
    running = unit_running(file)
    if unit := running or _neighbour(file, is_agent=isinstance(config, AgentConfig)):
        # A file beside the service's may be its draft, or have nothing to do with it.
        _report(config, file, unit, is_fatal=running is not None)
    namespace = running.value("NetworkNamespacePath") if running and os.geteuid() == 0 else None
    with entered(namespace or None):
        yield


def _report(config: Config | AgentConfig, file: Path, unit: Unit, *, is_fatal: bool) -> None:
    sandbox = Sandbox(unit)
    problems = list(dict.fromkeys(_problems(config, file, sandbox)))
    if problems and is_fatal:
        raise InputError("\n".join(problems))
    for problem in problems:
        log.warning("%s", problem)
    if sandbox.is_access_untested:
        log.warning("cannot tell whether the service %s may read its files; check as root", unit.name)
    if namespace := unit.value("NetworkNamespacePath"):
        _warn_of_moved_listener(config.listen, file, namespace)


def _neighbour(file: Path, *, is_agent: bool) -> Unit | None:
    units = {
        each.config_file.parent: each
        for each in installed_units()
        if each.config_file and each.is_agent == is_agent
    }
    return units.get(Path(os.path.abspath(file)).parent)


def _problems(config: Config | AgentConfig, file: Path, sandbox: Sandbox) -> Iterator[str]:
    yield from sandbox.start_problems()
    # The service opens it by the unit's path, which may be a link to this one.
    is_units = os.path.realpath(sandbox.unit.config_file or "") == os.path.realpath(file)
    own = sandbox.unit.config_file if is_units and sandbox.unit.config_file else file
    plain: list[Path | None] = [own]
    if isinstance(config, Config):
        plain += [*config.receiver_files, *config.alias_files, config.tree_file]
        plain += [config.asn_database, config.as2org_file]
        is_set = "state_dir" in config.model_fields_set
        yield from sandbox.state_problems(config.state_dir if is_set else sandbox.unit.default_state_dir)
        for pattern in filter(None, (each.scamper for each in config.sources)):
            yield from sandbox.socket_problems(pattern)
        local = [each for each in config.sources if not (each.agent or each.scamper)]
        yield from _privilege_problems(local, config.probe.protocol, file, sandbox)
    else:
        source = Source.model_validate({"name": "agent"} | config.selectors)
        yield from _privilege_problems([source], Protocol.ICMP, file, sandbox)
    for each in (own, *config.named_files()):
        yield from sandbox.read_problems(each, is_secret=each not in plain)
    first_free = int(_FIRST_FREE_PORT.read_text()) if _FIRST_FREE_PORT.exists() else 1024
    if 0 < config.listen.port < first_free:
        purpose = f"{file}: listen: port {config.listen.port}"
        yield from sandbox.capability_problems(purpose, "CAP_NET_BIND_SERVICE")


def _privilege_problems(
    local: Sequence[Source], protocol: Protocol, file: Path, sandbox: Sandbox
) -> Iterator[str]:
    if local and protocol is not Protocol.UDP:
        yield from sandbox.capability_problems(f"{file}: probing by {protocol.name}", "CAP_NET_RAW")
    kernel = [int(number) for number in re.findall(r"\d+", os.uname().release)[:2]]
    sets_marks = kernel >= _NET_RAW_SETS_MARKS_SINCE and sandbox.unit.has_capability("CAP_NET_RAW")
    for source in local:
        place = f"{file}: source {source.name}"
        if source.netns:
            yield from sandbox.capability_problems(f"{place}: `netns`", "CAP_SYS_ADMIN", enters_networks=True)
        if source.fwmark is not None and not sets_marks:
            yield from sandbox.capability_problems(f"{place}: `fwmark`", "CAP_NET_ADMIN")


def _warn_of_moved_listener(listen: Listen, file: Path, namespace: str) -> None:
    address = addresses.literal(listen.host)
    if listen.host == "localhost" or (address and address.is_loopback):
        log.warning(
            "%s: listen: NetworkNamespacePath= moves the listener too, so only %s can reach %s; "
            "listen on an address of that namespace, such as one end of a veth pair",
            *(file, namespace, listen),
        )
