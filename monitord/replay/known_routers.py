"""What the operator knows of the routers in a recording. Loading it sends nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from monitord.config import addresses, load_config
from monitord.config.alias_files import read_alias_files
from monitord.config.problems import quoted
from monitord.model.errors import InputError
from monitord.model.report import Topology
from monitord.owners.companies import BUILT_IN, Companies
from monitord.owners.database import Database, open_companies, open_database
from monitord.owners.origins import Origins
from monitord.views.names import Names


class KnownRouters(NamedTuple):
    database: Database | None = None
    aliases: Sequence[Sequence[str]] = ()
    routers: Mapping[str, Sequence[str]] = {}
    companies: Companies = BUILT_IN
    own: Sequence[str] = ()

    def names_in(self, topology: Topology) -> Names:
        names = Names(self.routers, origins=Origins(self.database, companies=self.companies).of)
        names.follow(topology)
        return names


def load_known_routers(
    database: Path | None = None,
    alias_files: Sequence[Path] | None = None,
    named: Sequence[str] | None = None,
    config_file: Path | None = None,
    as2org: Path | None = None,
) -> KnownRouters:
    """From options, which add to those of a config. `named` has items like `core=192.0.2.1,192.0.2.9`."""
    config = load_config(config_file) if config_file else None
    routers = _with_named(config.routers if config else {}, named or ())
    aliases = [*(config.aliases if config else ()), *read_alias_files(alias_files or ())]
    companies = open_companies(
        config.companies if config else {},
        as2org or (config.as2org_file if config else None),
        "--as2org" if as2org else "as2org_file",
    )
    table = database or (config.asn_database if config else None)
    option = "--asn-database" if database else "asn_database"
    return KnownRouters(
        open_database(table, option) if table else None,
        aliases,
        routers,
        companies,
        config.own if config else (),
    )


def _with_named(routers: Mapping[str, Sequence[str]], named: Sequence[str]) -> dict[str, list[str]]:
    name_of = {address: name for name, listed in routers.items() for address in listed}
    for item in named:
        name, _, listed = (part.strip() for part in item.rpartition("="))
        words = listed.replace(",", " ").split()
        if not (name and name.isprintable() and words):
            raise InputError(
                f"--router: {quoted(item)} names no router; write it like core=192.0.2.1,192.0.2.9"
            )
        for word in words:
            try:
                address = addresses.unicast_address(word)
            except ValueError as error:
                raise InputError(f"--router {quoted(name)}: {error}") from None
            if (earlier := name_of.setdefault(address, name)) != name:
                raise InputError(
                    f"--router {quoted(name)}: {address} already belongs to {quoted(earlier)}; "
                    "list it under one router"
                )
    found: dict[str, list[str]] = {}
    for address, name in name_of.items():
        found.setdefault(name, []).append(address)
    return found
