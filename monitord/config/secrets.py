"""Secrets, from files or systemd credentials. No message here shows one."""

from __future__ import annotations

import os
import ssl
from pathlib import Path

from monitord.config.fields import ServerTls
from monitord.model.errors import InputError
from probes.textfile import KIB, TextError, read_chunks

MAX_SECRET_BYTES = 64 * KIB


def secret_path(path: Path) -> Path:
    """The file itself if this process may read it, else the systemd credential with the same file name."""
    if os.access(path, os.R_OK):
        return path
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        credential = Path(folder, path.name)
        if os.access(credential, os.R_OK):
            return credential
    raise InputError(
        f"{path}: no such file, or this user may not read it; check the path and its permissions, "
        f"or under systemd add LoadCredential={path.name}:{path}"
    )


def read_secret(path: Path) -> str:
    """A token or password: one line, without the white space around it."""
    found = secret_path(path)
    try:
        secret = "".join(read_chunks(found, MAX_SECRET_BYTES)).strip()
    except TextError as error:
        raise InputError(error.naming(found)) from None
    if not secret:
        raise InputError(f"{found}: the file is empty; write the secret into it")
    if not secret.isprintable():
        raise InputError(f"{found}: holds several lines or a control character; keep only the secret in it")
    return secret


def tls_context(tls: ServerTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(secret_path(tls.cert_file), secret_path(tls.key_file), password="")
    except OSError:
        raise InputError(
            f"{tls.cert_file} and {tls.key_file}: not a PEM certificate and its unencrypted key; check `tls`"
        ) from None
    if tls.client_ca_file:
        try:
            context.load_verify_locations(secret_path(tls.client_ca_file))
        except OSError:
            raise InputError(f"{tls.client_ca_file}: holds no PEM certificate; check `tls`") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context
