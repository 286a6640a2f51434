"""Making the prober that a source's config asks for."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from monitord.config import ProbeSettings, Source
from monitord.config.secrets import read_secret, secret_path
from probes.backends.scamper import ScamperProber
from probes.backends.sockets.local import LocalProber
from probes.model import Prober

ProberFactory = Callable[[Source, ProbeSettings], Prober]


def _readable(path: Path | None) -> Path | None:
    return path and secret_path(path)


def make_prober(source: Source, probe: ProbeSettings) -> Prober:
    if source.agent and source.token_file:
        from probes.backends.agent import AgentProber  # aiohttp is slow to import

        return AgentProber(
            source.name,
            source.agent,
            token=read_secret(source.token_file),
            rate=probe.rate,
            protocol=probe.protocol,
            port=probe.port,
            ca_file=_readable(source.ca_file),
            cert_file=_readable(source.cert_file),
            key_file=_readable(source.key_file),
        )
    if source.scamper:
        return ScamperProber(
            source.name, source.scamper, rate=probe.rate, protocol=probe.protocol, port=probe.port
        )
    return LocalProber(
        source.name,
        rate=probe.rate,
        protocol=probe.protocol,
        port=probe.port,
        interface=source.interface,
        source_address=source.source_address,
        fwmark=source.fwmark,
        netns=source.netns,
        dscp=source.dscp,
        source_ports=source.source_ports,
    )
