"""Giving a command in a shell what systemd gives the service: its config, its state and its credentials."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitord.config import Config, load_config
from monitord.model.errors import InputError
from monitord.service.files import CONFIG_FOLDER
from monitord.service.units import STATE_ROOT, installed_units, unit_running

log = logging.getLogger(__name__)

_CREDENTIALS = "CREDENTIALS_DIRECTORY"


def chosen_config(given: Path | None, *, agent: bool = False) -> Path:
    """Without `-c`, the service's. Among several services it does not guess."""
    if given:
        return given
    files = {each.config_file for each in installed_units() if each.config_file and each.is_agent == agent}
    # `install` leaves its unit behind when others take its place.
    found = sorted(
        filter(_may_exist, files or [CONFIG_FOLDER / ("agent.yaml" if agent else "monitord.yaml")])
    )
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"several services are installed; give --config with one of {', '.join(map(str, found))}"
        )
    raise InputError("no service's config is installed here; give --config FILE")


def _may_exist(file: Path) -> bool:
    return os.path.exists(file) or (os.path.exists(file.parent) and not os.access(file.parent, os.X_OK))


def with_daemons_state(config_file: Path) -> Config:
    """For reading only. A daemon that root runs by hand must not leave its files in the service's folder."""
    config = load_config(config_file)
    if "state_dir" in config.model_fields_set:
        return config
    return config.model_copy(update={"state_dir": _default_state_of(config_file, config.state_dir)})


def _default_state_of(config_file: Path, own_default: Path) -> Path:
    """Where the daemon of a config with no `state_dir` stores: the service, or one that this user ran."""
    if os.environ.get("STATE_DIRECTORY"):
        return own_default
    if unit := unit_running(config_file):
        services = unit.default_state_dir
    elif os.path.realpath(config_file) == os.path.realpath(CONFIG_FOLDER / "monitord.yaml"):
        services = STATE_ROOT / "monitord"
    else:
        return own_default
    if services == own_default or not _last_written(own_default):
        return services
    used, other = sorted([services, own_default], key=_last_written, reverse=True)
    if os.path.exists(other):
        log.warning(
            "reading %s, though %s may hold state of this config too; set state_dir to choose", used, other
        )
    return used


def _last_written(folder: Path) -> float:
    # A reader makes an empty journal.
    files = [each for each in (folder / "state.db", folder / "state.db-wal") if os.path.exists(each)]
    return max((each.stat().st_mtime for each in files if each.stat().st_size), default=0.0)


@contextmanager
def services_credentials(config_file: Path) -> Iterator[None]:
    """Links, so that no secret is copied, and none is open to a user who could not read it before."""
    unit = None if _CREDENTIALS in os.environ else unit_running(config_file)
    files = (
        {name: file for name, file in unit.credentials.items() if file and "/" not in name} if unit else {}
    )
    if not files:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="monitord-credentials-") as folder:
        for name, file in files.items():
            Path(folder, name).symlink_to(file)
        os.environ[_CREDENTIALS] = folder
        try:
            yield
        finally:
            del os.environ[_CREDENTIALS]
