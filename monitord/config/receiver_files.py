"""Reads lists of receivers: one on each line, CSV, or Prometheus `file_sd`. The content tells which."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import ValidationError

from monitord.config import addresses
from monitord.config.document import parse_document
from monitord.config.endpoints import Receiver
from monitord.config.list_rows import is_blank
from monitord.config.list_tables import Entry, Reading, read_table
from monitord.config.list_text import SAVE_AS_UTF8, looks_western, read_list_text
from monitord.config.loader import explain
from monitord.config.problems import quoted
from monitord.model.errors import InputError
from probes.model import Protocol
from probes.textfile import TextError

log = logging.getLogger(__name__)

_SHOWN = 3

_FILE_SD_START = re.compile(r"-(\s|--|$)|\{|\[\s*($|[\]{\"])|targets:|%YAML")
_ESCAPED_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}", re.IGNORECASE)
_PROTOCOLS = {each.value for each in Protocol}
_WHOLE_NUMBER = re.compile(r"\d+(\.0+)?")  # a column with gaps is often exported as floats


def read_receiver_file(path: Path) -> Iterator[tuple[int, Receiver]]:
    reading = _read(path)
    for line, warning in reading.warnings:
        log.warning("%s:%d: %s", path, line, warning)
    for line, keys in reading.entries:
        try:
            yield line, Receiver.model_validate(keys)
        except ValidationError as failure:
            raise InputError(f"{path}:{line}: {explain(failure.errors()[0])[1]}") from None


def describe_receiver_file(path: Path) -> str:
    """What was understood of it, with its first receivers."""
    reading = _read(path)
    listed = list(dict.fromkeys((keys.get("name"), keys["address"]) for _, keys in reading.entries))
    shown = [f"{name} ({address})" if name else address for name, address in listed[:_SHOWN]]
    more = f" and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else ""
    return f"{path} lists {', '.join(shown) or 'nothing'}{more}: {reading.layout}."


def _read(path: Path) -> Reading:
    text, is_legacy = read_list_text(path)
    lines = (line.strip() for line in text.split("\n"))
    if _FILE_SD_START.match(next((line for line in lines if not is_blank(line) and line[0] != "#"), "")):
        reading = Reading(list(_file_sd_entries(path, text)), "Prometheus file_sd")
    else:
        try:
            reading = read_table(text)
        except TextError as error:
            raise InputError(error.naming(path)) from None
    if is_legacy:
        _require_western(path, reading)
    _drop_foreign_keys(reading)
    return reading


def _require_western(path: Path, reading: Reading) -> None:
    """Every code page agrees on ASCII, and columns that are not used do not matter."""
    unsure = [(line, keys) for line, keys in reading.entries if not "".join(keys.values()).isascii()]
    for line, keys in unsure:
        if not (keys["address"].isascii() and all(map(looks_western, keys.values()))):
            raise InputError(
                f"{path}:{line}: this is not UTF-8, and its code page is in doubt; {SAVE_AS_UTF8}"
            )
    if unsure:
        line, keys = unsure[0]
        warning = f"read as Windows-1252; if {quoted(keys.get('name', ''))} is misspelt, {SAVE_AS_UTF8}"
        reading.warnings.append((line, warning))


def _drop_foreign_keys(reading: Reading) -> None:
    """An inventory may have such a column for its own ends, with values like `https`, and none of ours."""
    foreign: set[str] = set()
    for key, fits, advice in (
        ("protocol", lambda text: text.lower() in _PROTOCOLS, "icmp, udp or tcp"),
        ("port", _WHOLE_NUMBER.fullmatch, "a number"),
    ):
        given = [(line, keys[key]) for line, keys in reading.entries if key in keys and key not in foreign]
        if given and not any(fits(text) for _, text in given):
            line, text = given[0]
            warning = f"the {key} {quoted(text)} is not {advice}, nor is any other; ignoring them"
            reading.warnings.append((line, warning))
            foreign |= {key, "port"}
    for _, keys in reading.entries:
        # Spreadsheets fill the port of an ICMP row with a 0 or a dash.
        for key in foreign | ({"port"} if keys.get("protocol", "").lower() == Protocol.ICMP else set()):
            keys.pop(key, None)


def _file_sd_entries(path: Path, text: str) -> Iterator[Entry]:
    # JSON is YAML, except in how it escapes characters beyond U+FFFF.
    document = parse_document(path, _ESCAPED_SURROGATE_PAIR.sub(lambda m: json.loads(f'"{m[0]}"'), text))
    root = document.root
    if root.value is None:
        return
    for group in root.children.values() if isinstance(root.value, list) else [root]:
        targets = group.children.get("targets")
        if targets is None or not (isinstance(targets.value, list) or targets.value in (None, "null")):
            raise InputError(
                f"{path}:{group.line}: not a file_sd group; write it like `- targets: [192.0.2.10:9100]`"
            )
        labels = _method_labels(group.children["labels"].value if "labels" in group.children else None)
        for target in targets.children.values():
            if not isinstance(target.value, str):
                raise InputError(f"{path}:{target.line}: a target must be text; write host:port or a URL")
            host, port = _host_and_port(target.value.strip())
            # A target's port is an exporter's, unless a label says that it is to be probed.
            own_port = {"port": str(port)} if port and "protocol" in labels else {}
            yield target.line, {"address": host} | own_port | labels


def _method_labels(labels: object) -> dict[str, str]:
    if not (isinstance(labels, dict) and labels.get("protocol")):
        return {}
    return {key: str(labels[key]).strip() for key in ("protocol", "port") if labels.get(key)}


def _host_and_port(target: str) -> tuple[str, int | None]:
    if addresses.literal(target) or ":" not in target:
        return target, None
    try:
        parts = urlsplit(target if "://" in target else f"//{target}")
        return (parts.hostname, parts.port) if parts.hostname and parts.port != 0 else (target, None)
    except ValueError:
        return target, None  # refused, with the reason, as a receiver's address
