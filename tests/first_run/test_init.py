"""The file that `init` writes, on a host whose uplinks share the routers core and edge."""

import json
import os
import signal
from ipaddress import ip_network

import pytest

from monitord.cli.config_draft import config_text
from monitord.cli.new_file import require_room, write_whole
from monitord.config import Receiver, Source, load_config
from monitord.first_run.expectations import Exemption, Gap, Proven, Terms
from monitord.first_run.plan import Plan
from monitord.first_run.uplinks import SourceRoutes
from monitord.model.errors import InputError
from monitord.round.monitor import Monitor
from tests.support.lab.announcements import Announcement, iptoasn_table
from tests.support.networks import owner
from tests.support.uplinks import two_uplinks


@pytest.mark.lab
def test_what_is_shared_today_is_excepted_and_what_is_unproven_is_not_expected(host, tmp_path):
    file, (shop, mail) = tmp_path / "monitord.yml", host.receivers.values()
    host.deafen("mail", "udp, tcp, icmp")
    result = host.command("init", shop, mail, "-c", file, "--no-asn-lookup")
    assert result.exit_code == 0 and "Cymru" not in result.output
    assert host.dns.asked and not any("cymru" in each for each in host.dns.asked)
    config = load_config(file)
    (expectation,) = (each.model_dump(by_alias=True) for each in config.expectations)
    assert (expectation["share_no"], expectation["receivers"]) == ("router", [shop])
    assert [owner(host.scenario, [each]) for each in expectation["except"]] == ["core"]
    assert f"# Toward {mail}, no limit on what eth0 and eth1 share can be proven" in file.read_text()
    assert (config.asn_lookup, config.probe.explores) == (False, True)


def three_uplinks():
    scenario = two_uplinks()
    scenario.chain("dsl-gw", "carrier")
    scenario.source("dsl", "dsl-gw", host="home")
    return scenario


@pytest.mark.lab
@pytest.mark.parametrize("scenario", [three_uplinks()])
def test_each_pair_of_three_uplinks_gets_an_expectation_that_is_kept(host, tmp_path):
    file = tmp_path / "monitord.yml"
    host.command("init", *host.receivers.values(), "-c", file)  # the look-up finds no owner
    excepted = {
        tuple(each.sources): [owner(host.scenario, [address]) for address in each.except_]
        for each in load_config(file).expectations
    }
    assert excepted == {
        ("eth0", "eth1"): ["core"],
        ("eth0", "eth2"): ["core"],
        ("eth1", "eth2"): ["carrier", "core"],
    }
    outcomes = json.loads(host.command("once", "-c", file, "--json").stdout)["expectations"]
    assert [each["broken"] for each in outcomes] == [False] * 6


@pytest.mark.lab
def test_a_database_takes_the_place_of_the_look_up(host, tmp_path):
    file, table = tmp_path / "monitord.yml", tmp_path / "owners: #1.tsv"
    table.write_text(iptoasn_table([Announcement(ip_network(host.scenario.pool), 64500, "Only Net")]))
    result = host.command("init", host.receivers["shop"], "-c", file, "--asn-database", table)
    assert "share Only Net (AS 64500)" in result.output and "Cymru" not in result.output
    config = load_config(file)
    assert (config.asn_lookup, config.asn_database) == (False, table)
    assert [(each.share_no, each.except_) for each in config.expectations] == [("network", ["AS64500"])]


@pytest.mark.lab
def test_a_silent_router_that_may_be_shared_is_counted(host, tmp_path):
    chain = "chain output { type filter hook output priority 0; meta l4proto icmp drop; }"
    host.lab.nft("core", f"table ip mute {{ {chain}; }}")
    host.command("init", host.receivers["shop"], "-c", tmp_path / "monitord.yml", "--no-asn-lookup")
    (expectation,) = load_config(tmp_path / "monitord.yml").expectations
    assert expectation.share_no is None and expectation.max_shared_hops >= 2  # core and edge


@pytest.mark.lab
def test_strict_rp_filter_is_named_and_gives_no_all_clear(host):
    host.ip(f"rule del from {host.address('eth1')}")
    host.lab.sysctl("home", {"ipv4/conf/all/rp_filter": 1})
    result = host.command("compare", host.receivers["shop"], "--no-asn-lookup")
    assert result.exit_code == 0
    assert "Cannot tell" in result.output and "net.ipv4.conf.eth1.rp_filter=2" in result.output


@pytest.mark.lab
def test_ctrl_c_in_the_round_writes_nothing(host, tmp_path, monkeypatch, caplog):
    run_round = Monitor.run_round

    async def interrupted(monitor):
        signal.raise_signal(signal.SIGINT)
        return await run_round(monitor)

    monkeypatch.setattr(Monitor, "run_round", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        result = host.command("init", host.receivers["shop"], "-c", tmp_path / "new.yml", "--no-asn-lookup")
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.exit_code, os.listdir(tmp_path), caplog.messages) == (130, [], [])
    assert "Interrupted, so nothing is written" in result.output


@pytest.mark.parametrize("name", ["null", "~", "007", '#a"b\\', "{x},[y]", "*a&b!", "-", "é\u200d'", "a::b"])
def test_any_name_stays_text_and_any_remark_a_comment(tmp_path, name):
    hostile = "x\nnever_probe: [0.0.0.0/0]\u2028\x85\x1b[2J"
    sources = [Source(name=name, interface=name), Source(name="marked", fwmark=2)]
    receivers = [
        Receiver.model_validate(each)
        for each in ("2001:db8::", "null", {"address": "bücher.test", "family": "ipv6", "protocol": "tcp"})
    ]
    pair = (name, "marked")
    kept = {
        Terms(pair, "router", (Exemption("2001:db8::1", hostile, True),)): ["null", "2001:db8::"],
        Terms(pair, "router"): ["bücher.test"],
        Terms(pair, "count", limit=3): ["null"],
    }
    plan = Plan([SourceRoutes(each, {}, {}) for each in sources], receivers, {}, True, True, None)
    file = tmp_path / "monitord.yml"
    write_whole(file, config_text(plan, Proven(kept, {Gap(pair, hostile): ["null"]}), 0), replace=False)
    config = load_config(file)
    assert (config.sources, config.receivers, config.never_probe) == (sources, receivers, [])
    assert config.expectations == [
        terms.expectation(each.name, toward)
        for each, (terms, toward) in zip(config.expectations, kept.items(), strict=True)
    ]


def test_a_file_is_replaced_only_by_force_and_the_service_can_read_it(tmp_path):
    file, link = tmp_path / "monitord.yml", tmp_path / "link.yml"
    file.write_text("mine")
    link.symlink_to(file)
    with pytest.raises(InputError, match="--force"):
        require_room(file, replace=False)
    with pytest.raises(InputError, match="--force"):  # as if it had come during the measurement
        write_whole(file, "new", replace=False)
    assert file.read_text() == "mine"
    for path, message in ((tmp_path, "no plain file"), (tmp_path / "no" / "a.yml", "there is no folder")):
        with pytest.raises(InputError, match=message):
            require_room(path, replace=True)
    umask = os.umask(0o077)
    try:
        write_whole(link, "private", replace=True)
        assert file.stat().st_mode & 0o777 == 0o600
        write_whole(link, "new", replace=True, is_public=True)
    finally:
        os.umask(umask)
    assert (file.read_text(), file.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o644, True)
    assert sorted(tmp_path.iterdir()) == [link, file]
