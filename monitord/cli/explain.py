"""`monitord explain`."""

from __future__ import annotations

from typing import Annotated

import typer

from monitord.cli.text import ServicesConfigFile
from monitord.model.errors import InputError


def explain(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A source other than the primary.")],
    receiver: Annotated[str, typer.Argument(metavar="RECEIVER", help="A receiver's name or address.")],
    config_file: ServicesConfigFile = None,
) -> None:
    """Measure one round, and show why a source joins the primary where it does."""
    from monitord.cli.one_round import measure, require_primary
    from monitord.cli.service_context import chosen_config, services_credentials
    from monitord.cli.side_by_side import show_explanation
    from monitord.config import load_config
    from monitord.config.problems import suggestion

    config_file = chosen_config(config_file)
    config = load_config(config_file)
    primary, *others = (each.name for each in config.sources)
    if source == primary:
        raise InputError(f"{source!r} is the primary, which the others join; name another source")
    if source not in others:
        raise InputError(f"{config_file} has no source {source!r}; {suggestion(source, others)}")
    known = {each.address: each.name for each in config.receivers} | {
        each.name: each.name for each in config.receivers
    }
    if receiver not in known:
        raise InputError(f"{config_file} has no receiver {receiver!r}; {suggestion(receiver, known)}")
    # The tree needs every receiver, but no third source.
    pair = [each for each in config.sources if each.name in (primary, source)]
    with services_credentials(config_file):
        monitor, report, names = measure(
            config.model_copy(update={"sources": pair, "expectations": []}), source
        )
    join = report.topology.joins[source, known[receiver]]
    show_explanation(join, report.topology, monitor.analyzer.placer.quartet_log[source], names)
    require_primary(monitor)
