"""Every option of the daemon, and the rules that hold between them."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from monitord.config import addresses
from monitord.config.endpoints import MAX_RECEIVERS, MAX_SOURCES, Receiver, Source, check_source_ports
from monitord.config.expectations import AsNumber, Expectation, check_places, refuse_networks
from monitord.config.fields import (
    Address,
    AnyCase,
    ConfigPath,
    Duration,
    Listen,
    Name,
    OneOrMore,
    Prefix,
    Section,
    ServerTls,
)
from monitord.config.history import HistorySettings
from monitord.config.notify import Notify, UserName
from monitord.config.problems import FieldError, quoted
from monitord.config.troubles import TroubleSettings
from probes.model import Protocol

log = logging.getLogger(__name__)

MAX_RATE = 100_000
MAX_FLOWS = 16
MIN_INTERVAL = 0.1
MAX_TIMEOUT = 60
_ICMP_MISSES_PATHS = "few routers balance ICMP by flow, so `flows: auto` would miss paths; use udp or tcp"

Algorithm = Literal["rea", "rea-lean", "gbs", "gbs-weighted"]
Host = Annotated[str, AfterValidator(addresses.address_or_host)]


class ProbeSettings(Section):
    protocol: Annotated[Protocol, AnyCase] = Protocol.ICMP
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    rate: int = Field(default=500, ge=1, le=MAX_RATE)
    timeout: Duration = 1.0
    max_ttl: int = Field(default=30, ge=1, le=255)
    retries: int = Field(default=2, ge=0, le=10)
    votes: int = Field(default=3, ge=1, le=15)
    flows: int | Literal["auto"] = 1
    confidence: float = Field(default=0.95, ge=0.5, le=0.9999)
    flow_budget: int = Field(default=1000, ge=50, le=100_000)

    @property
    def explores(self) -> bool:
        return self.flows == "auto"

    @property
    def adapts(self) -> bool:
        """Whether monitord chooses which flows to explore, and the protocol for a silent receiver."""
        return self.model_fields_set.isdisjoint(("flows", "protocol"))

    @property
    def fixed_flows(self) -> int:
        return 1 if self.flows == "auto" else self.flows

    @model_validator(mode="before")
    @classmethod
    def _exploring_defaults_to_udp(cls, value: Any) -> Any:
        is_auto = isinstance(value, dict) and str(value.get("flows")).lower() == "auto"
        return {"protocol": Protocol.UDP, **value, "flows": "auto"} if is_auto else value

    @field_validator("flows", mode="wrap")
    @classmethod
    def _a_count_or_auto(cls, value: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        with contextlib.suppress(ValidationError):
            if not isinstance(value, bool) and (flows := parse(value)) in ("auto", *range(1, MAX_FLOWS + 1)):
                return flows
        raise ValueError(
            f"{quoted(value)} is no number of flows; use at most {MAX_FLOWS}, at least 1, or auto"
        )

    @model_validator(mode="after")
    def _exploring_needs_ports(self) -> Self:
        if self.explores and self.protocol is Protocol.ICMP:
            raise FieldError(_ICMP_MISSES_PATHS, "protocol")
        return self

    @field_validator("timeout")
    @classmethod
    def _not_too_long(cls, seconds: float) -> float:
        if seconds > MAX_TIMEOUT:
            raise ValueError(f"{seconds:g} seconds is over the limit; use at most {MAX_TIMEOUT}s")
        return seconds


class Web(Section):
    tls: ServerTls | None = None
    token_file: ConfigPath | None = None
    username: UserName | None = None
    password_file: ConfigPath | None = None
    allowed_hosts: Annotated[list[Host], OneOrMore] = Field(default=[])

    @model_validator(mode="after")
    def _usable_login(self) -> Self:
        self.require_together("username", "password_file")
        return self


class EventSettings(Section):
    retention: Duration = 90 * 86400.0
    limit: int = Field(default=100_000, ge=1, le=10**9)


def default_state_dir() -> Path:
    # systemd joins several state folders with colons.
    if managed := os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(managed)
    xdg = os.environ.get("XDG_STATE_HOME", "")
    return Path(xdg if os.path.isabs(xdg) else os.path.expanduser("~/.local/state"), "monitord")


class Config(Section):
    interval: Duration = 60.0
    deadline: Duration | None = None
    listen: Listen = Listen(port=9971)
    web: Web = Web()
    hop_metrics: bool = False
    state_dir: ConfigPath = Field(default_factory=default_state_dir)
    algorithm: Annotated[Algorithm, AnyCase] = "rea"
    confirm_rounds: int = Field(default=2, ge=1, le=1000)
    reverse_dns: bool = True
    resolve_interval: Duration = 300.0
    quiet_rounds: bool = True
    refresh_rounds: int = Field(default=20, ge=1, le=1_000_000)
    tree_file: ConfigPath | None = None
    probe: ProbeSettings = ProbeSettings()
    sources: list[Source] = Field(min_length=1, max_length=MAX_SOURCES)
    receivers: list[Receiver] = Field(default=[], max_length=MAX_RECEIVERS)
    receiver_files: Annotated[list[ConfigPath], OneOrMore] = Field(default=[])
    aliases: list[Annotated[list[Address], Field(min_length=2)]] = Field(default=[])
    alias_files: Annotated[list[ConfigPath], OneOrMore] = Field(default=[])
    alias_tests: bool = True
    alias_max_age: Duration = 6 * 3600.0
    routers: dict[Name, Annotated[list[Address], Field(min_length=1), OneOrMore]] = Field(default={})
    asn_database: ConfigPath | None = None
    asn_lookup: bool = False
    as2org_file: ConfigPath | None = None
    companies: dict[Name, Annotated[list[AsNumber], Field(min_length=1), OneOrMore]] = Field(default={})
    never_probe: Annotated[list[Prefix], OneOrMore] = Field(default=[])
    own: Annotated[list[Name], OneOrMore] = Field(default=[])  # written as for an expectation's `except`
    expectations: list[Expectation] = Field(default=[])
    troubles: TroubleSettings = TroubleSettings()
    notify: list[Notify] = Field(default=[])
    events: EventSettings = EventSettings()
    history: HistorySettings = HistorySettings()

    _file: Path | None = PrivateAttr(default=None)

    @property
    def files(self) -> tuple[Path, ...]:
        """The config file and every file that it names, each once."""
        own = [self._file] if self._file else []
        return tuple(dict.fromkeys([*own, *self.named_files()]))

    def completed(self, file: Path, receivers: list[Receiver], aliases: list[list[str]]) -> Config:
        """A copy that knows its file, and has the contents of the list files added."""
        config = self.model_copy(
            update={"receivers": self.receivers + receivers, "aliases": self.aliases + aliases}
        )
        config._file = file
        if self.receiver_files:
            config._check_receivers()
        return config

    @field_validator("sources", "receivers", mode="before")
    @classmethod
    def _no_blank_entries(cls, value: Any) -> Any:
        if isinstance(value, list) and None in value:
            raise FieldError("this entry is empty; fill it in, or remove its dash", value.index(None))
        return value

    @field_validator("interval")
    @classmethod
    def _not_too_short(cls, seconds: float) -> float:
        if seconds < MIN_INTERVAL:
            raise ValueError(f"{seconds:g}s is too short; use at least {MIN_INTERVAL}s")
        return seconds

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_unique_names("sources", self.sources)
        _require_unique_names("receivers", self.receivers)
        _require_unique_names("expectations", self.expectations)
        _require_one_holder("routers", self.routers, "router")
        numbers = {name: [f"AS{asn}" for asn in asns] for name, asns in self.companies.items()}
        _require_one_holder("companies", numbers, "company")
        check_places("own", self.own, self.routers)
        if not (self.asn_database or self.asn_lookup):
            refuse_networks("own", self.own, self.routers)
        self._check_ports()
        check_source_ports(self.sources, self.probe.fixed_flows)
        if not self.receiver_files:  # otherwise the list is not whole until `completed`
            self._check_receivers()
        return self

    def _check_ports(self) -> None:
        """Not for the list files, whose column of ports may be there for another program."""
        for index, receiver in enumerate(self.receivers):
            if receiver.port and (receiver.protocol or self.probe.protocol) is Protocol.ICMP:
                message = "ICMP has no ports; give this receiver `protocol: tcp` or `udp`, or remove the port"
                raise FieldError(message, "receivers", index, "port")

    def _check_receivers(self) -> None:
        if not self.receivers and self.receiver_files:
            raise FieldError("these files list no receiver; add at least one", "receiver_files")
        if not self.receivers:
            raise FieldError("at least one is required; list them here or in receiver_files", "receivers")
        self._check_never_probe()
        self._check_own_protocols()
        self._check_protocols_have_ports()
        sources = [source.name for source in self.sources]
        receivers = dict.fromkeys(receiver.name for receiver in self.receivers)
        for index, expectation in enumerate(self.expectations):
            try:
                expectation.check_names(sources, receivers, self.routers)
                if not (self.asn_database or self.asn_lookup):
                    expectation.check_without_owners(self.routers)
            except FieldError as error:
                raise FieldError(str(error), "expectations", index, *error.at) from None

    def _check_own_protocols(self) -> None:
        first_at: dict[tuple[str, str], Receiver] = {}
        for index, receiver in enumerate(self.receivers):
            if not (receiver.protocol or receiver.port):
                continue
            is_icmp = (receiver.protocol or self.probe.protocol) is Protocol.ICMP
            if is_icmp and self.probe.explores:
                raise FieldError(_ICMP_MISSES_PATHS, "receivers", index)
            if not is_icmp or receiver.protocol:
                first_at.setdefault((receiver.address, receiver.family), receiver)
        for receiver in self.receivers if first_at else ():
            first = first_at.get((receiver.address, receiver.family), receiver)
            if (first.protocol, first.port) != (receiver.protocol, receiver.port):
                log.warning(
                    "receivers %s and %s have one address, which can have only one protocol and port",
                    *map(quoted, (first.name, receiver.name)),
                )

    def _check_protocols_have_ports(self) -> None:
        index = next((place for place, each in enumerate(self.sources) if each.source_ports), None)
        if index is None:
            return
        pinged = next((each for each in self.receivers if each.protocol is Protocol.ICMP), None)
        if pinged or self.probe.protocol is Protocol.ICMP:
            key = f"the protocol of the receiver {quoted(pinged.name)}" if pinged else "probe.protocol"
            message = f"ICMP has no ports; set {key} to udp or tcp, or choose the line by dscp"
            raise FieldError(message, "sources", index, "source_ports")

    def _check_never_probe(self) -> None:
        if not self.never_probe:
            return
        # One look-up for each prefix length, as both lists may be long.
        networks = {
            (net.version, int(net.netmask), int(net.network_address)): net for net in self.never_probe
        }
        masks = {(version, mask) for version, mask, _ in networks}
        for index, receiver in enumerate(self.receivers):
            if address := addresses.literal(receiver.address):
                for version, mask in masks:
                    if version == address.version and (
                        network := networks.get((version, mask, int(address) & mask))
                    ):
                        message = f"{address} is inside never_probe's {network}; remove one of the two"
                        raise FieldError(message, "receivers", index)


def _require_one_holder(key: str, lists: Mapping[str, Sequence[str]], kind: str) -> None:
    holders: dict[str, str] = {}
    for name, items in lists.items():
        for index, item in enumerate(items):
            if (holder := holders.setdefault(item, name)) != name:
                message = f"{item} already belongs to {quoted(holder)}; list it under one {kind}"
                raise FieldError(message, key, name, index)


def _require_unique_names(key: str, entries: Sequence[Source | Receiver | Expectation]) -> None:
    seen = set()
    for index, entry in enumerate(entries):
        if entry.name in seen:
            raise FieldError(f"duplicate name {quoted(entry.name)}; rename or remove one", key, index, "name")
        seen.add(entry.name)
