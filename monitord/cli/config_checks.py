"""What can be found wrong with a config without sending a packet."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from monitord.cli.text import printable
from monitord.config import Config
from monitord.config.secrets import read_secret, tls_context
from monitord.daemon.names import names_for
from monitord.inference import estimated_seconds
from monitord.model.errors import InputError, MonitordError
from monitord.round.monitor import Monitor, cold_round_seconds, deadline_of
from monitord.round.preflight import uplink_warnings
from monitord.round.source_facts import source_facts
from monitord.views.wording import counted

log = logging.getLogger(__name__)

_QUIET_PROBES_A_PATH = 4
_FULL_PROBES_A_PATH = 13


async def run_checks(config: Config, file: Path) -> None:
    _read_named_files(config)
    _check_size(config, file)
    _check_state_dir(config.state_dir, file)
    monitor = Monitor()
    await monitor.configure(config)
    try:
        await monitor.require_privileges()
        for warning in await uplink_warnings(monitor.vantage_points.values(), config.receivers):
            log.warning("%s", warning)
    finally:
        await monitor.close()
    failures = [
        f"source {name}: {each.failure}" for name, each in monitor.vantage_points.items() if each.failure
    ]
    if failures:
        raise MonitordError("\n".join(failures))
    sizes = f"{counted(len(config.sources), 'source')}, {counted(len(config.receivers), 'receiver')}"
    print(printable(f"{file} is valid: {sizes}, a round every {config.interval:g}s."))
    for path in dict.fromkeys(config.receiver_files):
        from monitord.config.receiver_files import describe_receiver_file

        if path.is_file():  # a pipe cannot be read again
            print(printable(describe_receiver_file(path)))
    if config.alias_files:
        print(f"With the alias files, the aliases of {counted(len(config.aliases), 'router')} are known.")
    for name, vantage_point in monitor.vantage_points.items():
        if way_out := source_facts(vantage_point, ()).way_out:
            print(printable(f"{name} leaves by {way_out}."))
    if remote := [name for name, each in monitor.vantage_points.items() if not each.is_local]:
        print(printable(f"Not contacted: {', '.join(remote)}. `monitord once` tries them."))


def _read_named_files(config: Config) -> None:
    names_for(config).close()
    for secret in filter(None, (config.web.password_file, config.web.token_file)):
        read_secret(secret)
    if config.web.tls:
        tls_context(config.web.tls)
    for endpoint in config.notify:
        from monitord.notify.posting import read_credentials  # aiohttp is slow to import

        read_credentials(endpoint)


def _check_state_dir(folder: Path, file: Path) -> None:
    """Only a warning, since the daemon may run as another user."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.exists(each))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        log.warning("%s: state_dir: this user cannot write to %s, which `monitord run` needs", file, folder)


def _check_size(config: Config, file: Path) -> None:
    receivers, deadline = len(config.receivers), deadline_of(config)
    inference = estimated_seconds(config.algorithm, receivers) * (len(config.sources) - 1)
    if inference > config.interval:
        too_slow = (
            f"{file}: algorithm: {config.algorithm} is too slow for {counted(receivers, 'receiver')}: "
            f"about {inference:,.0f}s a round, against an interval of {config.interval:g}s"
        )
        if config.algorithm.startswith("gbs"):
            raise InputError(f"{too_slow}; use rea or rea-lean")
        log.warning("%s; raise the interval", too_slow)
    each = _QUIET_PROBES_A_PATH if config.quiet_rounds else _FULL_PROBES_A_PATH
    probing = receivers * config.probe.fixed_flows * each / config.probe.rate
    if probing > config.interval:
        log.warning(
            "%s: a round needs about %.1fs at this probe.rate; raise that or the interval", file, probing
        )
    if cold_round_seconds(config) > deadline:
        log.warning(
            "%s: the first round needs about %.0fs, more than the deadline", file, cold_round_seconds(config)
        )
