"""Puts the packaged unit, the service user and a starter config in place."""

from __future__ import annotations

import os
import re
import shutil
import stat
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from monitord.model.errors import InputError, MonitordError
from monitord.service.files import CONFIG_FOLDER, make_folder, write_public
from monitord.service.sandbox import HOMES, TEMPORARY_FOLDERS

UNIT_FOLDER = Path("/etc/systemd/system")
USERS_FILE = Path("/etc/sysusers.d/monitord.conf")
# The packaged units name this one, so that they also work when copied by hand.
PACKAGED_EXECUTABLE = "/opt/monitord/bin/monitord"
COMMAND_LINK = Path("/usr/local/bin/monitord")


def packaged(name: str) -> Path:
    """A file of systemd/, which a wheel holds inside the package and a checkout beside it."""
    in_wheel = Path(__file__).parent / "systemd" / name
    return in_wheel if in_wheel.exists() else Path(__file__).parents[2] / "systemd" / name


def install_service(root: Path, *, agent: bool) -> Iterator[str]:
    """Yields a line for each step, and then what is left to do."""
    service = "monitord-agent" if agent else "monitord"
    executable = _running_executable()
    unit = packaged(f"{service}.service").read_text().replace(PACKAGED_EXECUTABLE, _unit_word(executable))
    config = _below(root, CONFIG_FOLDER / ("agent.yaml" if agent else "monitord.yaml"))
    try:
        yield _write(_below(root, UNIT_FOLDER / f"{service}.service"), unit)
        yield _write(_below(root, USERS_FILE), packaged("monitord.sysusers").read_text())
        if os.path.lexists(config):
            yield f"Kept {config}"
        elif not agent:  # an agent's config is of no use without the secrets that `init` writes with it
            yield _write(config, packaged("starter.yaml").read_text())
    except OSError as error:
        raise MonitordError(
            f"{error.filename or root}: {error.strerror}; run as root, or give --root"
        ) from None
    yield from _link_command(_below(root, COMMAND_LINK), executable)
    yield _add_user(root)
    if hidden := _out_of_reach([executable, Path(sys.executable), Path(__file__)]):
        yield (
            f"Warning: the service cannot read {hidden}. Install monitord with the system's Python "
            "into a world-readable venv outside home folders, such as /opt/monitord."
        )
    yield "\nNext:"
    if not agent:
        yield f"  list your sources and receivers in {config}"
    elif not config.exists():
        yield f"  {executable} agent init --host THIS_HOST --allow PREFIX"
    yield f"  systemctl daemon-reload\n  systemctl enable --now {service}"


def _below(root: Path, path: Path) -> Path:
    return root.absolute() / path.relative_to("/")


def _write(path: Path, text: str) -> str:
    make_folder(path.parent)
    write_public(path, text.encode())
    return f"Wrote {path}"


def _link_command(link: Path, executable: Path) -> Iterator[str]:
    """Whoever an alert wakes has a new shell, without the venv on its PATH."""
    if os.path.realpath(link) == str(executable):
        return
    try:
        make_folder(link.parent)
        link.symlink_to(executable)
        yield f"Linked {link}"
    except OSError as error:
        yield f"Warning: {link}: {error.strerror}. Make it a link to {executable}, or put that on your PATH."


def _running_executable() -> Path:
    for path in (Path(sys.argv[0]), Path(sysconfig.get_path("scripts"), "monitord")):
        if path.name == "monitord" and path.is_file():
            return path.resolve()
    raise MonitordError("cannot find the `monitord` command; install the package with pip, and run that")


def _unit_word(executable: Path) -> str:
    text = str(executable)
    if not text.isprintable() or re.search(r"""["'\\$]""", text):
        raise InputError(f"{text!r}: systemd cannot run a path with this character; use /opt/monitord")
    text = text.replace("%", "%%")
    return f'"{text}"' if " " in text else text


def _add_user(root: Path) -> str:
    if shutil.which("systemd-sysusers") is None:
        return "Warning: systemd-sysusers is missing. Run `useradd --system --user-group monitord`."
    # With --root, systemd-sysusers does not ask the system's name services about users.
    elsewhere = [] if root.resolve() == Path("/") else [f"--root={root.absolute()}"]
    command = ["systemd-sysusers", *elsewhere, USERS_FILE.name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise MonitordError(f"cannot add the user monitord: {done.stderr.strip()}; run as root")
    return "The user and group monitord exist"


def _out_of_reach(files: list[Path]) -> Path | None:
    for file in map(Path.resolve, files):
        in_the_way = [folder for folder in file.parents if not folder.stat().st_mode & stat.S_IXOTH]
        if in_the_way or any(map(file.is_relative_to, HOMES + TEMPORARY_FOLDERS)):
            return file
    return None
