"""CAIDA's AS2Org file, which gives each AS number the organisation that the registries list for it.

As text it has two parts, each under a `# format:` line. Older files lack the `opaque_id`:

    org_id|changed|org_name|country|source
    aut|changed|aut_name|org_id|opaque_id|source

As JSON lines, a record has `organizationId` and `name`, and that of an AS also has `asn`.
"""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from monitord.config.problems import quoted
from monitord.owners.names import MAX_ASN, network_name
from probes.textfile import KIB, MIB, TextError, decode_chunks, open_binary, split_lines

MAX_FILE_BYTES = 128 * MIB
MAX_LINES = 500_000
MAX_LINE_LENGTH = 4 * KIB
_MOST_TITLES = 20

_ORGANISATION_COLUMNS = ("org_id", "changed", "org_name", "country", "source")
_AS_COLUMNS = ("aut", "changed", "aut_name", "org_id", "opaque_id", "source")
_HEADER = re.compile(r'\borg_id[\s"]*([|\t;,])|([|\t;,])[\s"]*org_id\b', re.IGNORECASE)
_ASN = re.compile(r"(?:AS)?([0-9]{1,10})", re.IGNORECASE)


class Organisations(NamedTuple):
    by_asn: dict[int, str]  # their ids
    names: dict[str, str | None]  # by id


def read_as2org(path: Path) -> Organisations:
    """Raises TextError for a file that is none."""
    found = Organisations({}, {})
    columns: list[str] = []
    separator, titles = "|", 0
    with open_binary(path) as stream:
        for number, text in split_lines(decode_chunks(stream, MAX_FILE_BYTES, strict=False), MAX_LINE_LENGTH):
            if number > MAX_LINES:
                raise TextError(f"it has more lines than the limit of {MAX_LINES:,}")
            line = text.strip()
            if "org_id" in line.lower() and line[0] != "{" and (header := _HEADER.search(line)):
                separator = header[1] or header[2]
                columns = [
                    each.rpartition(":")[2].strip('"# \t\xa0') for each in line.lower().split(separator)
                ]
            elif (content := line.lstrip(' \t\xa0,;|"')) and not content.startswith("#"):
                try:
                    _add(found, *(_record(line) if line[0] == "{" else _row(line, separator, columns)))
                except (ValueError, RecursionError, csv.Error):
                    titles += 1
                    if columns or any(found) or line[0] == "{" or line[0].isdigit() or titles > _MOST_TITLES:
                        message = f"{quoted(line)} is neither an organisation nor an AS number with its own"
                        raise TextError(message, number) from None
    if not found.by_asn:
        raise TextError("it gives no AS number an organisation")
    return found


def _add(found: Organisations, asn: str | None, organisation: str, name: str) -> None:
    if asn is None:
        found.names[organisation] = network_name(name)
    elif not ((number := _ASN.fullmatch(asn)) and int(number[1]) <= MAX_ASN):
        raise ValueError
    elif organisation:
        found.by_asn[int(number[1])] = organisation


def _record(line: str) -> tuple[str | None, str, str]:
    record = json.loads(line)
    organisation, name = (
        record.get("organizationId", "" if "asn" in record else None),
        record.get("name") or "",
    )
    is_an_as = "asn" in record or record.get("type") == "ASN"
    if not (isinstance(organisation, str) and isinstance(name, str)):
        raise ValueError
    return str(record.get("asn")) if is_an_as else None, organisation, name


def _row(line: str, separator: str, columns: Sequence[str]) -> tuple[str | None, str, str]:
    cells = _cells(line, separator)
    if not columns:
        if len(cells) < len(_ORGANISATION_COLUMNS):
            raise ValueError
        columns = _AS_COLUMNS if _ASN.fullmatch(cells[0].strip()) else _ORGANISATION_COLUMNS
    name = next((place for place, title in enumerate(columns) if title.endswith("name")), len(columns))
    if (surplus := len(cells) - len(columns)) > 0:  # the published file does not quote a separator in a name
        cells[name : name + surplus + 1] = [separator.join(cells[name : name + surplus + 1])]
    row = {title: cell.strip() for title, cell in zip(columns, cells, strict=False)}
    if "aut" in columns:
        if len(cells) < len(columns) - 1 or "org_id" not in row:
            raise ValueError
        return row.get("aut", ""), row["org_id"], ""
    if _ASN.fullmatch(row.get("org_id", "")):  # the line that heads the second part is lost
        return _row(line, separator, _AS_COLUMNS)
    return None, row.get("org_id", ""), row.get("org_name") or row.get("name", "")


def _cells(line: str, separator: str) -> list[str]:
    if separator == "|" and not line.startswith('"'):  # as published, where a name may hold a stray quote
        return line.split("|")
    return next(csv.reader([line], delimiter=separator))
