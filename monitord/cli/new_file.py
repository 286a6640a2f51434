"""A file that appears whole or not at all, and replaces another only if told to."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

from monitord.model.errors import InputError, MonitordError


def require_room(path: Path, *, replace: bool) -> None:
    """What `write_whole` would refuse, for saying so before the work."""
    folder = Path(os.path.realpath(path)).parent
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: this is no plain file; give the name of one")
    if os.path.lexists(path) and not replace:
        raise _is_taken(path)
    if not os.path.isdir(folder):
        raise InputError(f"{path}: there is no folder {folder}; make it, or choose another")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: this user cannot write to {folder}; run as root, or choose another")


def write_whole(path: Path, text: str, *, replace: bool, is_public: bool = False) -> None:
    """Anyone may read a public one, whatever the umask, as the service's user must its config."""
    target = Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(prefix=".monitord-", dir=target.parent) as folder:
            draft = Path(folder, "draft")
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if is_public:
                draft.chmod(0o644)
            (os.replace if replace else os.link)(draft, target)
    except FileExistsError:
        raise _is_taken(path) from None
    except OSError as error:
        raise MonitordError(f"{path}: {error.strerror}; make room, or choose another file") from None


def _is_taken(path: Path) -> InputError:
    return InputError(f"{path}: it exists already; choose another name, or replace it with --force")
