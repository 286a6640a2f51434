"""Each bad config, and its message."""

import pytest

from monitord.config import load_config
from monitord.model.errors import InputError

SOURCES = "sources: [{name: a}, {name: b}]\n"
RECEIVERS = "receivers: [192.0.2.1]\n"
MINIMAL = SOURCES + RECEIVERS
AGENT = "agent: 'https://x.example', token_file: t"


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("intervall: 1s", "intervall: unknown key; did you mean 'interval'?"),
        ("probe: {zzz: 1}", "probe.zzz: unknown key; use one of: protocol, port"),
        ("sources: []", "duplicate key 'sources', first used on line 1"),
        ("interval: soon", "'soon' is not a duration; write it like"),
        ("interval: 5M", "'5M' is not a duration"),
        ("interval: 1:30", "'1:30' is not a duration"),
        ("interval: -5s", "'-5s' is not a duration"),
        ("interval: .inf", "'.inf' is not a duration"),
        ("interval: 0", "'0' is out of range"),
        ("interval: 50ms", "too short; use at least 0.1s"),
        ("probe: {timeout: 500}", "500 seconds is over the limit; use at most 60s"),
        ("probe: {rate: 100001}", "probe.rate: '100001' is over the limit; use at most 100,000"),
        ("probe: {flows: 17}", "use at most 16"),
        ("probe: {flows: all}", "or auto"),
        ("probe: {flows: yes}", "or auto"),
        ("probe: {flows: auto, protocol: icmp}", "use udp or tcp"),
        ("probe: {confidence: 95}", "0.9999"),
        ("probe: {max_ttl: 0}", "'0' is too small; use at least 1"),
        ("probe: {rate: fast}", "found 'fast'; write a whole number"),
        ("probe: {protocol: sctp}", "'sctp' is not a choice; use 'icmp', 'udp' or 'tcp'"),
        ("probe: icmp", "found 'icmp'; write `key: value` pairs"),
        ("reverse_dns: maybe", "write true or false"),
        ("listen: localhost", "'localhost' is not host:port"),
        ("listen: 127.0.0.1:70000", "use at most 65,535"),
        ("web: {username: u}", "username and password_file go together"),
        ("web: {tls: {cert_file: c}}", "web.tls.key_file: this key is required"),
        ("tree_file: ''", "the path is empty"),
        ("aliases: [[192.0.2.1]]", "aliases[0]: too few entries; list at least 2"),
        ("aliases: [[192.0.2.1, core]]", "aliases[0][1]: 'core' is not an IP address"),
        ("routers: {x: [192.0.2.5], y: [192.0.2.5]}", "192.0.2.5 already belongs to 'x'"),
        ("never_probe: [10.0.0.1/8]", "has host bits set; write 10.0.0.0/8"),
        ("never_probe: [10.0.0.0/33]", "is not a prefix"),
        ("notify: [{token_file: t}]", "give either alertmanager or webhook"),
        ("notify: [{webhook: hooks.example}]", "not an http or https URL"),
        ("interval: !!python/object:os.system x", "YAML tag"),
        ("interval: *nowhere", "alias 'nowhere' has no finished anchor"),
        ("aliases: &self [*self]", "alias 'self' has no finished anchor"),
        ("probe: {<<: 5}", "`<<` merges mappings only"),
        ("interval: {{ period }}", "a key must be a word"),
        ("probe: {rate: 5", "not valid YAML"),
        ("\tinterval: 5", "indent with spaces, not tabs"),
        ("interval:\xa05", "replace the non-breaking space"),
        ("```", "remove the Markdown fence"),
        ("interval: \x1b", "control character '\\x1b'"),
        ("--- {interval: 5}", "a second YAML document"),
        ("interval: " + "1" * 70_000, "longer than the limit of 64 KiB"),
        ("aliases: " + "[" * 100_000, "nested deeper than the limit of 20"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_option(refusal, option, message):
    found = refusal(MINIMAL + option + "\n")
    assert found.startswith("c.yml:3: ")
    assert message in found


@pytest.mark.parametrize(
    ("receiver", "message"),
    [
        ("10.0.0.256", "'10.0.0.256' is not an IP address"),
        ("10.1", "'10.1' is not an IP address"),
        ("0x7f000001", "is not an IP address"),
        ("2001:db8:::1", "is not an IP address"),
        ("010.0.0.1", "has a leading zero"),
        ("192.0.2.0/24", "is a prefix; write the address of one host"),
        ("224.0.0.1", "is a multicast or broadcast address"),
        ("ff02::1", "is a multicast or broadcast address"),
        ("255.255.255.255", "is a multicast or broadcast address"),
        ("0.0.0.0", "is the unspecified address"),
        ("::", "is the unspecified address"),
        ("fe80::1%eth0", "has a zone"),
        ("shop.example.com:443", "has a port"),
        ("https://shop.example.com", "is a URL"),
        ("two words", "neither an IP address nor a host name"),
        ("", "this entry is empty"),
        ("192.0.2.1", "duplicate name '192.0.2.1'"),
        ("{name: x}", "receivers[1].address: this key is required"),
        ("{address: ::1, family: ipv4}", "::1 is an IPv6 address"),
        ('{name: "a\\nb", address: ::1}', "'a\\nb' holds a control character"),
        ("{name: '', address: ::1}", "a name has 1 to 255 characters"),
        ("172.16.0.1", "172.16.0.1 is inside never_probe's 172.16.0.0/12"),
    ],
)
def test_bad_receiver(refusal, receiver, message):
    found = refusal(f"{SOURCES}receivers:\n  - 192.0.2.1\n  - {receiver}\nnever_probe: 172.16.0.0/12")
    assert found.startswith("c.yml:4: receivers[1]")
    assert message in found
    assert "\n" not in found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{AGENT}, interface: eth0", "interface: cannot be combined with agent"),
        (f"{AGENT}, scamper: s", "scamper: cannot be combined with agent"),
        ("scamper: s, fwmark: 0", "fwmark: cannot be combined with scamper"),
        (f"{AGENT}, cert_file: c", "cert_file and key_file go together"),
        ("agent: 'https://x.example'", "needs a token"),
        ("agent: 'http://x.example', token_file: t", "not an https URL"),
        ("agent: 'https://u:hunter2@x.example', token_file: t", "holds a user name or password"),
        ("ca_file: c", "applies only to an agent"),
        ("interface: a-name-that-is-too-long", "cannot be an interface"),
        ("fwmark: 0x100000000", "over the limit"),
    ],
)
def test_bad_source(refusal, keys, message):
    found = refusal(f"{RECEIVERS}sources:\n  - {{name: a, {keys}}}")
    assert found.startswith("c.yml:3: sources[0].")
    assert message in found
    assert "hunter2" not in found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sources: [a, b]", "give either sources with max_shared_hops, or source with joins_at"),
        ("sources: [a, a], max_shared_hops: 1", "both are the same source"),
        ("sources: [a, c], max_shared_hops: 1", "sources[1]: no source is named 'c'; use one of: a, b"),
        ("sources: [a, b], share_no: router, max_shared_hops: 1", "or sources with share_no"),
        ("sources: [a, b], share_no: network", "set asn_database to an IPtoASN table, or asn_lookup to true"),
        (
            "sources: [a, b], share_no: router, except: AS64500",
            "except[0]: 'AS64500' needs the routers' owners",
        ),
        ("sources: [a, b], share_no: router, except: [64500]", "write one like AS64500"),
        ("sources: [a, b], share_no: router, except: [kore]", "did you mean 'core'?"),
        ("sources: [a, b], max_shared_hops: 1, except: core", "except: it goes only with share_no"),
        ("source: a, joins_at: core", "this is the primary"),
        ("source: b, joins_at: [192.0.2.0/24, kore]", "no router is named 'kore'; did you mean 'core'?"),
        ("source: b, joins_at: 10.0.0.256", "is not an IP address"),
        ("source: b, joins_at: core, receivers: [shop]", "no receiver is named 'shop'"),
    ],
)
def test_bad_expectation(refusal, keys, message):
    found = refusal(f"{MINIMAL}routers: {{core: 192.0.2.9}}\nexpectations:\n  - {{name: e, {keys}}}")
    assert found.startswith("c.yml:5: expectations[0]")
    assert message in found


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "c.yml:1: sources: this key is required"),
        ("- a", "c.yml:1: found a list; write `key: value` pairs"),
        (SOURCES, "c.yml:1: receivers: at least one is required"),
        (RECEIVERS + "sources: [fra]", "c.yml:2: sources[0]: a source needs keys"),
        (RECEIVERS + "sources:\n- name: a\n- name: a", "c.yml:4: sources[1].name: duplicate name 'a'"),
        (MINIMAL.encode() + "# Zürich".encode("cp1252"), "c.yml:3: this is not UTF-8 text"),
        (RECEIVERS + f"sources: {[{'name': n} for n in range(101)]}", "list at most 100"),
        (SOURCES + "receivers:\n" + "- a\n" * 20_001, "c.yml:2: receivers: more entries than the limit"),
        (ALIAS_BOMB, "more than the limit of 300,000 values"),
        ("#" * (8 * 2**20 + 1), "c.yml: the file holds more than the limit of 8 MiB"),
    ],
    ids=lambda text: str(text)[-30:],
)
def test_bad_file(refusal, content, message):
    assert message in refusal(content)


def test_several_mistakes_are_reported_together(refusal):
    lines = refusal(SOURCES + "receivers:\n" + "- 10.0.0.256\n" * 12).splitlines()
    assert [line.split(":")[1] for line in lines[:-1]] == [str(number) for number in range(3, 13)]
    assert lines[-1] == "and 2 more"


@pytest.mark.parametrize(("name", "message"), [("missing.yml", "no such file"), ("", "this is a folder")])
def test_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / name)


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ("loss: 3", "like 3%"),
        ("loss: 0.1%", "at least 0.5%"),
        ("loss: nan", "like 3%"),
        ("delay: 20", "like 20ms"),
    ],
)
def test_a_trouble_threshold_in_the_wrong_unit_is_refused(tmp_path, setting, cure):
    (file := tmp_path / "monitord.yml").write_text(
        f"sources: [{{name: a}}]\nreceivers: [127.0.0.2]\ntroubles:\n  {setting}\n"
    )
    with pytest.raises(InputError, match=rf"monitord.yml:4: troubles\.\w+: .*{cure}"):
        load_config(file)
