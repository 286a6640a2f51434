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
from pathlib import Path
from typing import NamedTuple

from monitord.config.problems import quoted
from monitord.owners.names import MAX_ASN, network_name
from probes.textfile import KIB, MIB, TextError, decode_chunks, open_binary, split_lines

MAX_FILE_BYTES = 128 * MIB
MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 4 * KIB
_MOST_TITLES = 20

_HEADER = re.compile(r'[\s"#|;,]*(?:format:\s*)?(aut|org_id)[\s"]*([|\t;,])', re.IGNORECASE)
_ASN = re.compile(r"(?:AS)?([0-9]{1,10})", re.IGNORECASE)


class Organisations(NamedTuple):
    by_asn: dict[int, str]  # their ids
    names: dict[str, str | None]  # by id


def read_as2org(path: Path) -> Organisations:
    """Raises TextError for a file that is none."""
    found = Organisations({}, {})
    part, separator, titles = None, "|", 0
    with open_binary(path) as stream:
        for number, text in split_lines(decode_chunks(stream, MAX_FILE_BYTES, strict=False), MAX_LINE_LENGTH):
            if number > MAX_LINES:
                raise TextError(f"it has more lines than the limit of {MAX_LINES:,}")
            line = text.strip()
            if header := _HEADER.match(line):
                part, separator = header[1].lower(), header[2]
            elif (content := line.lstrip(' \t\xa0,;|"')) and not content.startswith("#"):
                try:
                    _add(found, *(_record(line) if line[0] == "{" else _row(line, separator, part)))
                except (ValueError, RecursionError, csv.Error):
                    titles += 1
                    if part or any(found) or line[0] == "{" or line[0].isdigit() or titles > _MOST_TITLES:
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


def _row(line: str, separator: str, part: str | None) -> tuple[str | None, str, str]:
    # As published it has no quoting, so a name may hold a stray quote or the separator.
    is_plain = separator == "|" and not line.startswith('"')
    cells = line.split("|") if is_plain else next(csv.reader([line], delimiter=separator))
    filled = [place for place, cell in enumerate(cells) if cell.strip()]
    first, *rest = cells[min(filled) : max(filled) + 1]
    is_an_as = part == "aut" or _ASN.fullmatch(first.strip())
    if len(rest) < 4 and (is_an_as or not part):  # a short row of an organisation costs only its name
        raise ValueError
    if is_an_as:
        return first.strip(), rest[max(2, len(rest) - 3)].strip(), ""
    return None, first.strip(), separator.join(rest[1 : max(2, len(rest) - 2)])
