"""The two ends of a path: sources and receivers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import permutations
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from monitord.config import addresses
from monitord.config.fields import Address, AnyCase, ConfigPath, Name, Section
from monitord.config.problems import FieldError, quoted
from probes.model import Protocol
from probes.source_ports import ports_by_flow

MAX_SOURCES = 100
MAX_RECEIVERS = 20_000

_LOCAL_KEYS = ("interface", "source_address", "fwmark", "netns", "dscp", "source_ports")
_AGENT_KEYS = ("token_file", "ca_file", "cert_file", "key_file")
_MAX_INTERFACE_BYTES = 15
# RFC 2474, 2597, 3246 and 8622.
_DSCP_NAMES = (
    {f"cs{rank}": 8 * rank for rank in range(8)}
    | {f"af{rank}{drop}": 8 * rank + 2 * drop for rank in range(1, 5) for drop in range(1, 4)}
    | {"ef": 46, "le": 1}
)
_FIRST_PORT, _LAST_PORT = 1024, 65535


def _from_hex(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", value):
        return int(value, 16)
    return value


def _dscp(value: object) -> int:
    text = str(_from_hex(value)).strip().lower()
    if text in _DSCP_NAMES:
        return _DSCP_NAMES[text]
    if re.fullmatch(r"[0-9]{1,2}", text) and int(text) < 64:
        return int(text)
    raise ValueError(
        f"{quoted(value)} is no DSCP; use 0 to 63, a quarter of the TOS byte, or a name like af21"
    )


def _port_range(value: object) -> range:
    text = "-".join(map(str, value)) if isinstance(value, list) else str(value)
    if found := re.fullmatch(r"\s*([0-9]{1,5})\s*(?:[-:–]\s*([0-9]{1,5})\s*)?", text):
        first, last = int(found[1]), int(found[2] or found[1])
        if _FIRST_PORT <= first <= last <= _LAST_PORT:
            return range(first, last + 1)
    raise ValueError(
        f"{quoted(text)} is no range of ports from {_FIRST_PORT} to {_LAST_PORT}; write it like 61000-61255"
    )


def ports_text(ports: range) -> str:
    return f"{ports[0]}-{ports[-1]}"


class Source(Section):
    name: Name
    interface: Name | None = None
    source_address: Address | None = None
    fwmark: Annotated[int, Field(ge=0, le=2**32 - 1), BeforeValidator(_from_hex)] | None = None
    netns: Name | None = None
    dscp: Annotated[int, PlainValidator(_dscp)] | None = None
    source_ports: Annotated[range, PlainValidator(_port_range), PlainSerializer(ports_text)] | None = None
    agent: str | None = None
    token_file: ConfigPath | None = None
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    scamper: ConfigPath | None = None  # may be a glob

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(f"a source needs keys; write `- name: {quoted(value)}`")
        return value

    @field_validator("interface")
    @classmethod
    def _interface_name(cls, name: str | None) -> str | None:
        if name and (len(name.encode()) > _MAX_INTERFACE_BYTES or re.search(r"[/\s]", name)):
            raise ValueError(f"{quoted(name)} cannot be an interface; use a name that `ip link` shows")
        return name

    @field_validator("agent")
    @classmethod
    def _https_url(cls, url: str) -> str:
        return addresses.checked_url(url, ("https",)).rstrip("/")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        remote = self.given("agent", "scamper")
        if self.agent and self.dscp is not None:
            raise FieldError("an agent marks its own probes; set dscp in the agent's config", "dscp")
        if remote and (others := remote[1:] + self.given(*_LOCAL_KEYS)):
            raise FieldError(
                f"cannot be combined with {remote[0]}, which chooses where probes start; remove one of them",
                others[0],
            )
        if self.agent is None and (strays := self.given(*_AGENT_KEYS)):
            raise FieldError("applies only to an agent; add `agent: https://...`, or remove it", strays[0])
        if self.agent and self.token_file is None:
            raise FieldError("needs a token; add token_file, as printed by `monitord agent init`", "agent")
        self.require_together("cert_file", "key_file")
        return self


def check_source_ports(sources: Sequence[Source], flows: int) -> None:
    """Two sources that differ only in their ports would take one line on those that overlap."""
    for index, source in enumerate(sources):
        if source.source_ports and len(source.source_ports) < flows:
            message = f"each of the {flows} flows takes a port; widen the range, or lower probe.flows"
            raise FieldError(message, "sources", index, "source_ports")
    for (index, one), (_, other) in permutations(enumerate(sources), 2):
        if (ours := one.source_ports) and _other_keys(one) == _other_keys(other):
            theirs = other.source_ports or ports_by_flow(other.name)
            if ours[0] <= theirs[-1] and theirs[0] <= ours[-1]:
                raise FieldError(
                    f"{quoted(other.name)} sends from the ports {ports_text(theirs)}; "
                    "give the two sources source_ports that do not overlap",
                    *("sources", index, "source_ports"),
                )


def _other_keys(source: Source) -> dict[str, Any]:
    return source.model_dump(exclude={"name", "source_ports"})


class Receiver(Section):
    address: Annotated[str, AfterValidator(addresses.address_or_host)]
    name: Name
    family: Annotated[Literal["auto", "ipv4", "ipv6"], AnyCase] = "auto"
    protocol: Annotated[Protocol, AnyCase] | None = None
    port: Annotated[int, Field(ge=1, le=65535)] | None = None

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"address": value, "name": _default_name(value)}
        if isinstance(value, dict) and value.get("name") is None and isinstance(value.get("address"), str):
            return value | {"name": _default_name(value["address"])}
        return value

    @model_validator(mode="after")
    def _family_fits_address(self) -> Self:
        address = None if self.family == "auto" else addresses.literal(self.address)
        if address and self.family != f"ipv{address.version}":
            raise FieldError(f"{self.address} is an IPv{address.version} address; remove family", "family")
        return self


def _default_name(written: str) -> str:
    """An IP address is named by its canonical form, and a host name as it was written."""
    address = addresses.address_or_host(written.strip())
    return address if ":" in written else written
