"""Opening the files that map addresses to networks, and networks to companies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Protocol, TypeVar

from monitord.model.errors import InputError
from monitord.model.networks import Network
from monitord.owners.as2org import Organisations, read_as2org
from monitord.owners.companies import Companies
from monitord.owners.table import Table
from probes.textfile import KIB, TextError

Content = TypeVar("Content")

_MMDB_MARK, _MMDB_TRAILER = b"\xab\xcd\xefMaxMind.com", 128 * KIB


class Database(Protocol):
    def networks_of(self, address: str) -> tuple[Network, ...]: ...


def open_database(path: Path, option: str = "asn_database") -> Database:
    """`option` is what the user named it with."""
    return _open(path, _read, option, "an IPtoASN table, or an unpacked MMDB file")


def open_companies(
    declared: Mapping[str, Sequence[int]], as2org: Path | None, option: str = "as2org_file"
) -> Companies:
    takes = "CAIDA's as-org2info file, as text or as JSON lines"
    return Companies(declared, _open(as2org, _read_organisations, option, takes) if as2org else None)


def _open(path: Path, read: Callable[[Path, object], Content], option: str, takes: str) -> Content:
    """A file that has not changed is read only once."""
    try:
        status = path.stat()
        return read(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check {option}") from None
    except TextError as error:
        raise InputError(f"{error.naming(path)}; {option} takes {takes}") from None


@lru_cache(maxsize=1)
def _read_organisations(path: Path, edition: object) -> Organisations:
    return read_as2org(path)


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
