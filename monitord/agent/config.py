"""An agent's config file, and the secrets that it names."""

from __future__ import annotations

import ssl
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, model_validator

from monitord.config.daemon import MAX_RATE
from monitord.config.endpoints import Source
from monitord.config.fields import ConfigPath, Listen, OneOrMore, Prefix, Section, ServerTls
from monitord.config.loader import load_model
from monitord.config.secrets import read_secret, tls_context
from monitord.model.errors import InputError

DEFAULT_PORT = 9972
DEFAULT_RATE = 2000
MIN_TOKEN_LENGTH = 16

_SELECTORS = ("interface", "source_address", "fwmark", "netns", "dscp")


class AgentConfig(Section):
    listen: Listen = Listen(port=DEFAULT_PORT)
    token_file: ConfigPath
    tls: ServerTls
    allow: Annotated[list[Prefix], Field(min_length=1, max_length=50_000), OneOrMore]
    rate: int = Field(default=DEFAULT_RATE, ge=1, le=MAX_RATE)
    interface: str | None = None
    source_address: str | None = None
    fwmark: int | None = None
    netns: str | None = None
    dscp: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _selectors_as_in_a_source(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        source = Source.model_validate({"name": "agent"} | {key: value.get(key) for key in _SELECTORS})
        return value | source.model_dump(include=set(_SELECTORS))

    @property
    def selectors(self) -> dict[str, Any]:
        return self.model_dump(include=set(_SELECTORS))


class Settings(NamedTuple):
    """Everything that a reload swaps at once."""

    config: AgentConfig
    token: bytes
    tls: ssl.SSLContext

    def __repr__(self) -> str:
        return f"Settings({self.config!r})"


def load_settings(path: Path) -> Settings:
    config = load_model(path, AgentConfig)
    token = read_secret(config.token_file)
    if len(token) < MIN_TOKEN_LENGTH:
        raise InputError(
            f"{config.token_file}: the token is short enough to guess; "
            f"use at least {MIN_TOKEN_LENGTH} random characters, as `monitord agent init` does"
        )
    return Settings(config, token.encode(), _tls_context(config.tls))


def _tls_context(tls: ServerTls) -> ssl.SSLContext:
    context = tls_context(tls)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    return context
