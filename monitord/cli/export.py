"""`monitord export`."""

from __future__ import annotations

import json
import logging
from enum import StrEnum
from typing import Annotated, Literal, cast

import typer

from monitord.cli.text import Output, ServicesConfigFile
from monitord.model.errors import MonitordError

log = logging.getLogger(__name__)


class Format(StrEnum):
    DOT = "dot"
    GRAPHML = "graphml"
    JSON = "json"
    TREE = "tree"


def export(
    config_file: ServicesConfigFile = None,
    form: Annotated[
        Format, typer.Option("--format", "-f", help="`tree` is what tree_file takes.")
    ] = Format.DOT,
    output: Output = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Measure a round, even if one is stored.")] = False,
) -> None:
    """Write the merged graph of the daemon's last round. With none stored, say so and measure one."""
    from monitord.cli.last_round import read_last_round
    from monitord.cli.one_round import measure, require_primary
    from monitord.cli.service_context import chosen_config, services_credentials, with_daemons_state
    from monitord.daemon.names import names_for
    from monitord.views.export import render

    config_file = chosen_config(config_file)
    config = with_daemons_state(config_file)
    if form is Format.TREE:  # the tree as it is, not as it was pinned
        config = config.model_copy(update={"tree_file": None})
    if stored := None if fresh else read_last_round(config):
        report, names = stored.report, names_for(config)
        names.follow(report.topology)
    else:
        if not fresh:
            log.warning("%s holds no round of this config, so measuring a new one", config.state_dir)
        with services_credentials(config_file):
            monitor, report, names = measure(config)
        require_primary(monitor)
    if form is Format.TREE:
        links = [link._asdict() for link in report.topology.tree]
        text = json.dumps({"schema": 1, "primary": report.topology.primary, "tree": links}, indent=2)
    else:
        text = render(report, names, cast(Literal["dot", "graphml", "json"], form.value))
    if output is None:
        print(text.rstrip("\n"))
        return
    try:
        output.write_text(text.rstrip("\n") + "\n", encoding="utf-8")
    except OSError as error:
        raise MonitordError(f"{output}: {error.strerror}; choose another --output") from None
