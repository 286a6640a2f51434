"""Routers' names and owners, from the sources that a config allows."""

from __future__ import annotations

from monitord.config import Config
from monitord.owners.database import open_database
from monitord.owners.origins import Origins
from monitord.owners.reverse_dns import reverse_dns
from monitord.views.names import Names


def names_for(config: Config) -> Names:
    return Names(
        config.routers,
        dns=reverse_dns() if config.reverse_dns else None,
        origins=Origins(open_database(config.asn_database)).of if config.asn_database else None,
    )
