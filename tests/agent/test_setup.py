"""`monitord agent init`, and the config that an agent starts from."""

import grp
import os
import stat

import pytest
import yaml
from typer.testing import CliRunner

from monitord.agent.config import load_settings
from monitord.agent.init import AgentFiles
from monitord.cli.agent import app
from monitord.config.endpoints import Source
from monitord.model.errors import InputError
from monitord.service import files as service_files


def init(folder, *options):
    return CliRunner().invoke(app, ["init", "--dir", str(folder), *options], catch_exceptions=False).stdout


def modes(folder):
    return [stat.S_IMODE(path.stat().st_mode) for path in AgentFiles.inside(folder)]


def test_the_printed_line_is_a_source_and_shows_no_secret(tmp_path):
    printed = init(tmp_path, "--host", "ams.example.net", "--allow", "127.0.0.2")
    [entry] = yaml.safe_load(next(line for line in printed.splitlines() if "agent:" in line))
    source = Source.model_validate(entry)
    assert (source.name, source.agent) == ("ams", "https://ams.example.net:9972")
    settings = load_settings(tmp_path / "agent.yaml")
    assert [str(prefix) for prefix in settings.config.allow] == ["127.0.0.2/32"]
    assert settings.token.decode() not in printed + repr(settings)


def test_by_default_it_listens_and_probes_only_on_loopback(tmp_path):
    init(tmp_path)
    config = load_settings(tmp_path / "agent.yaml").config
    assert str(config.listen) == "127.0.0.1:9972"
    assert all(prefix.is_loopback for prefix in config.allow)


def test_secrets_are_for_the_owner_and_the_service_group_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(service_files, "SERVICE_GROUP", "no-such-group")
    assert "chgrp" in init(tmp_path / "early")
    assert modes(tmp_path / "early") == [0o644, 0o600, 0o644, 0o600]
    monkeypatch.setattr(service_files, "SERVICE_GROUP", grp.getgrgid(os.getegid()).gr_name)
    assert "chgrp" not in init(tmp_path / "late")
    assert modes(tmp_path / "late") == [0o644, 0o640, 0o644, 0o640]


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "agent.key").write_text("mine")
    with pytest.raises(InputError, match=r"already holds agent\.key"):
        init(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("option", "value"),
    [("--host", "a b"), ("--allow", "127.0.0.1/8"), ("--listen", "x:y"), ("--name", "../x")],
)
def test_a_bad_option_is_named_and_nothing_is_written(tmp_path, option, value):
    with pytest.raises(InputError, match=f"^{option}: "):
        init(tmp_path, option, value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("allow:", "#", "allow: this key is required"),
        ("token_file:", "#", "token_file: this key is required"),
        ('["127.0.0.0/8"]', "[]", r"agent.yaml:\d+: allow: too few"),
        ("rate:", "rates:", r"agent.yaml:\d+: rates: unknown key"),
        ("rate: 2000", "source_address: eth0", r"agent.yaml:\d+: source_address: .* not an IP address"),
        ("agent.key", "agent.pem", "a PEM certificate and its unencrypted key"),
        ("agent.token", "short.token", "short.token: the token is short"),
        ("agent.token", "absent.token", "absent.token: no such file"),
    ],
)
def test_a_bad_config_is_explained(tmp_path, old, new, complaint):
    init(tmp_path)
    (tmp_path / "short.token").write_text("hunter2")
    config = tmp_path / "agent.yaml"
    config.write_text(config.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_settings(config)


def test_selectors_are_read_as_in_a_source(tmp_path):
    init(tmp_path)
    with (tmp_path / "agent.yaml").open("a") as config:
        config.write("fwmark: 0x10\ninterface: lo\nnetns: null\ndscp: ef\n")
    selectors = load_settings(tmp_path / "agent.yaml").config.selectors
    assert selectors == {"interface": "lo", "source_address": None, "fwmark": 16, "netns": None, "dscp": 46}


def test_secrets_may_be_systemd_credentials(tmp_path, monkeypatch):
    init(tmp_path)
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    for name in ("agent.token", "agent.key"):
        (tmp_path / name).rename(credentials / name)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    assert load_settings(tmp_path / "agent.yaml").token == (credentials / "agent.token").read_bytes().strip()
