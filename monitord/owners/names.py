"""The names of networks, as tables and services give them."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

MAX_ASN = 2**32 - 1
_MAX_LENGTH = 80
_MOST_ORIGINS = 8

_LEADING_WORDS = "the ao cjsc jsc llc oao ojsc ooo pao pjsc pt sia tov uab zao"
_LEGAL_FORMS = (
    "ab ag aps as asa asn bhd bv cjsc co company corp corporation cv de doo eood gmbh inc incorporated jsc "
    "kft kg kk limited llc llp lp ltd ltda nv oo ojsc ooo oy oyj pjsc plc pte pty pvt sa sab sarl sas sau "
    "sdn se sl slu sp spa srl sro tbk z zoo zrt"
)
_AFFIXES = re.compile(
    rf"^(?:(?:{'|'.join(_LEADING_WORDS.split())}) )+|(?: (?:{'|'.join(_LEGAL_FORMS.split())}))+$"
)


def network_name(description: str) -> str | None:
    """`EXAMPLE-AS - Example Telecom, NL` is Example Telecom."""
    text = "".join(filter(str.isprintable, " ".join(description[:1000].split()))).strip()
    text = re.sub(r"^[^\sa-z]+ [-–] (?=\S)", "", text)
    return text[:_MAX_LENGTH].strip() or None


def are_alike(one: str, other: str) -> bool:
    """`Example Telecom, S.A.` is like `EXAMPLE-TELECOM GmbH`."""
    return _bare(one) == _bare(other)


@lru_cache(maxsize=1 << 12)
def _bare(name: str) -> str:
    letters = unicodedata.normalize("NFKD", re.sub(r", [A-Z]{2}$", "", name).casefold())
    text = "".join(each for each in letters if not unicodedata.combining(each) and each not in "./")
    words = (each for each in re.findall(r"[^\W_]+", text) if each != "and")
    return _AFFIXES.sub("", " ".join(words)).replace(" ", "") or name


def origins_in(text: str) -> tuple[int, ...]:
    """One AS number, or several as in `64500_64501` or `{AS64500,AS64501}`. Raises ValueError."""
    words = re.split(r"[\s_,;/|]+", text.upper().replace("AS", "").strip("{}[] "))
    asns = tuple(dict.fromkeys(map(int, words)))
    # A spreadsheet writes 64500 as `64,500`, or as `64500,0`.
    is_one_number = len(words) > 1 and (0 in asns or re.fullmatch(r"\d{1,3}([,\s]\d{3})+", text.strip()))
    if is_one_number or not all(0 <= asn <= MAX_ASN for asn in asns):
        raise ValueError(text)
    return tuple(filter(None, asns))[:_MOST_ORIGINS]  # 0 stands for "not routed"
