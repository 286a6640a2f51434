"""One round in the foreground, with a progress bar."""

from __future__ import annotations

import asyncio
import json

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from monitord.cli.display import Display
from monitord.config import Config
from monitord.daemon.names import names_for
from monitord.model.errors import MonitordError
from monitord.model.report import Report
from monitord.round.monitor import Monitor
from monitord.views.document import topology_document
from monitord.views.names import Names

_NAMES_SECONDS = 1.0
_TICK_SECONDS = 0.1


def measure(config: Config, log_quartets_of: str | None = None) -> tuple[Monitor, Report, Names]:
    monitor, names = Monitor(), names_for(config)
    return monitor, asyncio.run(_measure(monitor, config, names, log_quartets_of)), names


def show_round(report: Report, names: Names, *, as_json: bool, verbose: bool) -> None:
    if as_json:
        print(json.dumps(topology_document(report, names), indent=2))
    else:
        Display(names, verbose=verbose).topology(report)


def require_primary(monitor: Monitor) -> None:
    primary = next(iter(monitor.vantage_points.values()))
    if primary.failure:
        raise MonitordError(f"the primary, {primary.name}, is down: {primary.failure}")


async def _measure(monitor: Monitor, config: Config, names: Names, log_quartets_of: str | None) -> Report:
    console = Console(stderr=True)
    columns = (
        TextColumn("Tracing"),
        BarColumn(),
        TextColumn("{task.completed:,.0f} probes"),
        TimeElapsedColumn(),
    )
    await monitor.configure(config)
    if log_quartets_of:
        monitor.analyzer.placer.quartet_log[log_quartets_of] = []
    try:
        await monitor.require_privileges()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            bar, expected = progress.add_task(""), monitor.typical_cold_probes
            running = asyncio.create_task(monitor.run_round())
            while not (await asyncio.wait([running], timeout=_TICK_SECONDS))[0]:
                sent = monitor.probes_sent
                progress.update(bar, completed=sent, total=max(expected, sent * 1.05))
    finally:
        await monitor.close()
    report = running.result().report
    addresses = report.topology.graph.addresses
    names.want(addresses)
    await asyncio.gather(monitor.directory.wait(), _wait_for_names(names))
    monitor.hostnames = names.hostnames(addresses)
    if monitor.hostnames or config.asn_lookup:
        report = monitor.reconsider(report)
    names.follow(report.topology)
    return report


async def _wait_for_names(names: Names) -> None:
    for _ in range(round(_NAMES_SECONDS / _TICK_SECONDS)):
        if names.is_looking_up:
            await asyncio.sleep(_TICK_SECONDS)
