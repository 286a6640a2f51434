"""Opening a file that maps addresses to networks, of either kind."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Protocol

from monitord.model.errors import InputError
from monitord.model.networks import Network
from monitord.owners.table import Table
from probes.textfile import KIB, TextError

_MMDB_MARK, _MMDB_TRAILER = b"\xab\xcd\xefMaxMind.com", 128 * KIB


class Database(Protocol):
    def network_of(self, address: str) -> Network | None: ...


def open_database(path: Path, option: str = "asn_database") -> Database:
    """A file that has not changed is read only once. `option` is what the user named it with."""
    try:
        status = path.stat()
        return _read(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check {option}") from None
    except TextError as error:
        cure = f"{option} takes an IPtoASN table, or an unpacked MMDB file"
        raise InputError(f"{error.naming(path)}; {cure}") from None


@lru_cache(maxsize=1)
def _read(path: Path, edition: object) -> Database:
    if not _is_mmdb(path):
        return Table(path)
    from monitord.owners.mmdb import Mmdb

    return Mmdb(path)


def _is_mmdb(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MMDB_TRAILER))
        return _MMDB_MARK in file.read(_MMDB_TRAILER)
