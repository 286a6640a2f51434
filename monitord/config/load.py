"""Reads the daemon's config together with the list files that it names."""

from __future__ import annotations

import os
from pathlib import Path

from monitord.config.alias_files import read_alias_files
from monitord.config.daemon import Config
from monitord.config.endpoints import MAX_RECEIVERS, Receiver
from monitord.config.loader import read_document, validate_document
from monitord.config.problems import FieldError, quoted
from monitord.model.errors import InputError


def load_config(path: Path | str) -> Config:
    """Raises InputError, which names the file and line at fault."""
    document = read_document(Path(path))
    config = validate_document(document, Config)
    listed = _listed_receivers(config)
    try:
        return config.completed(
            Path(os.path.abspath(path)),
            [receiver for _, receiver in listed],
            read_alias_files(config.alias_files),
        )
    except FieldError as error:
        match error.at:
            case ("receivers", int(index)) if index >= len(config.receivers):
                place, _ = listed[index - len(config.receivers)]
                raise InputError(f"{place}: {error}") from None
        raise InputError(document.describe(error.at, str(error))) from None


def _listed_receivers(config: Config) -> list[tuple[str, Receiver]]:
    """The receivers that the list files add, each with its file and line."""
    by_name = {receiver.name: receiver for receiver in config.receivers}
    added = []
    for path in dict.fromkeys(config.receiver_files):
        from monitord.config.receiver_files import read_receiver_file  # most configs have no list

        for line, receiver in read_receiver_file(path):
            # Generated lists repeat hosts, once for each port, so an exact repeat is no mistake.
            earlier = by_name.setdefault(receiver.name, receiver)
            if earlier is receiver:
                added.append((f"{path}:{line}", receiver))
            elif earlier.address != receiver.address or receiver.family not in ("auto", earlier.family):
                raise InputError(
                    f"{path}:{line}: duplicate name {quoted(receiver.name)}, "
                    f"already used for {earlier.address}; rename or remove one"
                )
            if len(by_name) > MAX_RECEIVERS:
                raise InputError(
                    f"{path}:{line}: more receivers than the limit; list at most {MAX_RECEIVERS:,} in all"
                )
    return added
