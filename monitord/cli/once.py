"""`monitord once`."""

from __future__ import annotations

from monitord.cli.text import AsJson, ServicesConfigFile, Verbose


def once(config_file: ServicesConfigFile = None, as_json: AsJson = False, verbose: Verbose = False) -> None:
    """Measure one round from nothing and print it. Neither reads nor writes state."""
    from monitord.cli.one_round import measure, require_primary, show_round
    from monitord.cli.service_context import chosen_config, services_credentials
    from monitord.config import load_config

    config_file = chosen_config(config_file)
    with services_credentials(config_file):
        monitor, report, names = measure(load_config(config_file))
    show_round(report, names, as_json=as_json, verbose=verbose)
    require_primary(monitor)
