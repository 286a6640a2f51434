"""`monitord agent init`: a key, a certificate, a token and a config that go together."""

from __future__ import annotations

import json
import os
import re
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import ValidationError

from monitord.agent.certificate import self_signed
from monitord.agent.config import DEFAULT_PORT, DEFAULT_RATE
from monitord.config import addresses
from monitord.config.fields import Listen
from monitord.config.loader import explain
from monitord.model.errors import InputError, MonitordError
from monitord.service.files import CONFIG_FOLDER, SERVICE_GROUP, make_folder, write_public, write_secret

Value = TypeVar("Value")

_CONFIG = """\
listen: "{listen}"
token_file: agent.token
tls:
  cert_file: agent.pem
  key_file: agent.key
# The only destinations that a daemon may have probed. Add your routers' prefixes for alias tests.
allow: {allow}
# Packets a second, over all daemons.
rate: {rate}
"""


class AgentFiles(NamedTuple):
    config: Path
    token: Path
    certificate: Path
    key: Path

    @classmethod
    def inside(cls, folder: Path) -> AgentFiles:
        return cls(*(folder / f"agent.{suffix}" for suffix in ("yaml", "token", "pem", "key")))


def initialise(
    folder: Path, *, hosts: Sequence[str], allow: Sequence[str], listen: str | None, name: str | None
) -> str:
    """Write the files, and give the instructions for the daemon's side. They hold no secret."""
    hosts = [_option("--host", addresses.address_or_host, host) for host in hosts]
    prefixes = [str(_option("--allow", addresses.prefix, prefix)) for prefix in allow]
    address = _option("--listen", Listen.model_validate, listen) if listen else _listen_for(hosts[0])
    name = _option("--name", _file_stem, name or _short_name(hosts[0]))
    files = AgentFiles.inside(folder.absolute())
    if existing := [path.name for path in files if os.path.lexists(path)]:
        raise InputError(f"{folder}: already holds {', '.join(existing)}; move them away, or give --dir")
    identity = self_signed(hosts)
    config = _CONFIG.format(listen=address, allow=json.dumps(prefixes), rate=DEFAULT_RATE)
    try:
        make_folder(folder)
        shared = write_secret(files.token, f"{secrets.token_urlsafe(32)}\n".encode())
        write_secret(files.key, identity.key)
        write_public(files.certificate, identity.certificate)
        write_public(files.config, config.encode())
    except OSError as error:
        raise MonitordError(
            f"{error.filename or folder}: {error.strerror}; run as root, or give --dir"
        ) from None
    url = f"https://{address.model_copy(update={'host': hosts[0]})}"
    return _instructions(files, name, url, shared)


def _option(option: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except ValidationError as failure:
        raise InputError(f"{option}: {explain(failure.errors()[0])[1]}") from None
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _listen_for(host: str) -> Listen:
    address = addresses.literal(host)
    if host == "localhost" or (address and address.is_loopback):
        return Listen(host=host, port=DEFAULT_PORT)
    return Listen(host="::" if address and address.version == 6 else "0.0.0.0", port=DEFAULT_PORT)


def _short_name(host: str) -> str:
    return "remote" if addresses.literal(host) else host.partition(".")[0]


def _file_stem(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise ValueError("the name also names two files; use letters, digits, dots and dashes")
    return name


def _instructions(files: AgentFiles, name: str, url: str, shared: bool) -> str:
    text = f"""\
Wrote {", ".join(path.name for path in files)} in {files.config.parent}.

Copy {files.token.name} and {files.certificate.name} to the daemon's host, and there run:

  install -m 640 -g {SERVICE_GROUP} {files.token.name} {CONFIG_FOLDER / name}.token
  install -m 644 {files.certificate.name} {CONFIG_FOLDER / name}.pem

Then add this under `sources:` in the daemon's config:

  - {{name: "{name}", agent: "{url}", token_file: {name}.token, ca_file: {name}.pem}}
"""
    if not shared:
        text += f"""
Only you can read the key and the token. To run under systemd, do this here as root:

  monitord install --agent
  chgrp {SERVICE_GROUP} {files.token} {files.key}
  chmod 640 {files.token} {files.key}
"""
    return text
