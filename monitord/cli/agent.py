"""`monitord agent` and `monitord agent init`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from monitord.cli.text import ServicesConfigFile, printable
from monitord.model.errors import InputError
from monitord.service.files import CONFIG_FOLDER

app = typer.Typer()


@app.callback(invoke_without_command=True)
def agent(
    context: typer.Context,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="The agent's config.")
    ] = None,
) -> None:
    """Probe on behalf of a daemon on another host."""
    if context.invoked_subcommand:
        return
    if config is None:
        raise InputError("the agent needs a config: give -c FILE, or write one with `monitord agent init`")
    import asyncio

    from monitord.agent.server import serve
    from monitord.service.failure import reported_to_systemd

    with reported_to_systemd():
        asyncio.run(serve(config))


@app.command()
def check(config_file: ServicesConfigFile = None) -> None:
    """Validate an agent's config, its secrets, and the privileges, also the service's. Sends nothing."""
    import asyncio

    from monitord.agent.config import load_settings
    from monitord.agent.server import require_probing
    from monitord.cli.service_checks import as_the_service
    from monitord.cli.service_context import chosen_config, services_credentials

    config_file = chosen_config(config_file, agent=True)
    with services_credentials(config_file):
        settings = load_settings(config_file)
    with as_the_service(settings.config, config_file):
        asyncio.run(require_probing(settings))
    print(printable(f"{config_file} is valid: an agent on {settings.config.listen}."))


@app.command()
def init(
    host: Annotated[
        list[str] | None,
        typer.Option(
            help="A name or address by which the daemon reaches this host. May be repeated.",
            show_default="127.0.0.1",
        ),
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PREFIX", help="What may be probed. May be repeated.", show_default="127.0.0.0/8"
        ),
    ] = None,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write.")] = CONFIG_FOLDER,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", show_default="port 9972, on every address unless --host is loopback"
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The source's name in the printed lines.")] = None,
) -> None:
    """Write an agent's key, certificate, token and config, and print the lines for the daemon's config."""
    from monitord.agent.init import initialise

    hosts, prefixes = host or ["127.0.0.1"], allow or ["127.0.0.0/8"]
    typer.echo(initialise(folder, hosts=hosts, allow=prefixes, listen=listen, name=name), nl=False)
