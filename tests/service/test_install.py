import configparser
import ipaddress
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from monitord.config.daemon import Config
from monitord.config.loader import load_model
from monitord.model.errors import MonitordError
from monitord.service.install import install_service, packaged

pytestmark = pytest.mark.lab  # for root, or a user namespace's, as systemd-sysusers needs
with_systemd = pytest.mark.needs("systemd-analyze", "systemd-sysusers")


def install(root, agent=False):
    return "\n".join(install_service(root, agent=agent))


def analyze(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(params=["monitord", "monitord-agent"])
def unit(request, tmp_path):
    install(tmp_path, agent=request.param == "monitord-agent")
    return tmp_path / f"etc/systemd/system/{request.param}.service"


@with_systemd
def test_the_unit_verifies_also_with_the_drop_in(unit):
    assert str(unit.parent) not in analyze("verify", unit).stderr
    Path(f"{unit}.d").mkdir()
    shutil.copy(packaged("netns-fwmark.conf"), f"{unit}.d")
    assert str(unit.parent) not in analyze("verify", unit).stderr


@with_systemd
def test_the_exposure_is_at_most_two(unit):
    analyze("security", "--offline=true", "--threshold=20", unit)


@with_systemd
def test_the_unit_runs_this_executable_as_a_user_that_exists(unit, tmp_path):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(unit)
    service = parser["Service"]
    assert service["ExecStart"].split()[0] == os.path.realpath(shutil.which("monitord"))
    assert service["CapabilityBoundingSet"] == service["AmbientCapabilities"] == "CAP_NET_RAW"
    assert f"{service['User']}:x:" in (tmp_path / "etc/passwd").read_text()
    assert f"{service['Group']}:x:" in (tmp_path / "etc/group").read_text()


@with_systemd
def test_an_awkward_executable_is_quoted_and_warned_of(tmp_path, monkeypatch):
    executable = tmp_path / "100% mine" / "monitord"
    executable.parent.mkdir(mode=0o700)
    executable.touch(mode=0o755)
    monkeypatch.setattr(sys, "argv", [str(executable)])
    assert f"the service cannot read {executable}" in install(tmp_path)
    analyze("verify", tmp_path / "etc/systemd/system/monitord.service")


def test_the_starter_config_is_valid_stays_on_loopback_and_is_never_overwritten(tmp_path):
    install(tmp_path)
    path = tmp_path / "etc/monitord/monitord.yaml"
    assert all(ipaddress.ip_address(each.address).is_loopback for each in load_model(path, Config).receivers)
    path.write_text("mine")
    assert f"Kept {path}" in install(tmp_path)
    assert path.read_text() == "mine"


def test_a_root_that_cannot_be_written_is_explained(tmp_path):
    (tmp_path / "etc").touch()
    with pytest.raises(MonitordError, match="give --root"):
        install(tmp_path)
