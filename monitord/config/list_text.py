"""The text of a receiver list, which Excel's plain "CSV" saves in a code page that the file does not name."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from monitord.config.document import MAX_FILE_BYTES
from monitord.model.errors import InputError
from probes.textfile import EncodingError, TextError, decode_blocks, open_binary, read_blocks

SAVE_AS_UTF8 = 'save the file as UTF-8, which Excel calls "CSV UTF-8"'

_LOWER, _UPPER = "àáâãäåæçèéêëíîïñòóôõöøùúûüß", "ÀÁÂÃÄÅÆÇÈÉÊÍÎÑÓÔÕÖØÚÜ"
_PUNCTUATION = "\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u20ac°§«»®ºª"
# What the bytes of other code pages look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f{_LOWER}{_UPPER}{_PUNCTUATION}]"
    rf"|[{_LOWER}{_UPPER}]{{3}}|\b[{_LOWER}{_UPPER}]{{2}}\b|[a-z][{_UPPER}]|[ÃÂ][{_PUNCTUATION}]"
    r"|[a-zA-Z][\u2018\u201c\u201d\u201e\u20ac°§«»®][a-zA-Z]"
)


class ListText(NamedTuple):
    text: str
    is_legacy: bool  # read as Windows-1252, for want of UTF-8


def read_list_text(path: Path) -> ListText:
    try:
        with open_binary(path) as stream:
            blocks = list(read_blocks(stream, MAX_FILE_BYTES))
        try:
            return ListText("".join(decode_blocks(iter(blocks))), False)
        except EncodingError as error:
            data = b"".join(blocks)
            if b"\0" in data or data.startswith(b"\xef\xbb\xbf"):
                raise TextError(f"this is not Unicode text; {SAVE_AS_UTF8}", error.line) from None
            return ListText(re.sub(r"\r\n?", "\n", data.decode("cp1252", "replace")), True)
    except TextError as error:
        raise InputError(error.naming(path)) from None


def looks_western(text: str) -> bool:
    return _NOT_WESTERN.search(text) is None
