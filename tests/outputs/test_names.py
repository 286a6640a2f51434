import socket
import threading
from ipaddress import IPv4Address

import pytest

from monitord.config import Config
from monitord.daemon.names import names_for
from monitord.model.errors import InputError
from monitord.owners import reverse_dns as module
from monitord.owners.database import open_database
from monitord.owners.reverse_dns import reverse_dns, system_resolver
from monitord.views.names import Names
from tests.support.prometheus import eventually

ONE, OTHER = "192.0.2.1", "198.51.100.1"


def encoded(value):
    """MMDB's data format, for values shorter than 29."""
    if isinstance(value, str):
        return bytes([2 << 5 | len(value)]) + value.encode()
    if isinstance(value, int):
        return bytes([6 << 5 | 4]) + value.to_bytes(4)
    if isinstance(value, list):
        return bytes([len(value), 4]) + b"".join(map(encoded, value))
    return bytes([7 << 5 | len(value)]) + b"".join(encoded(k) + encoded(v) for k, v in value.items())


def mmdb(record):
    """A database in which only 192.0.2.0/24 has a record: a chain of 24 nodes, one for each bit."""
    tree = b""
    for depth in range(24):
        onward, nothing = (depth + 1 if depth < 23 else 24 + 16).to_bytes(3), (24).to_bytes(3)
        tree += nothing + onward if int(IPv4Address(ONE)) >> (31 - depth) & 1 else onward + nothing
    metadata = {
        "node_count": 24,
        "record_size": 24,
        "ip_version": 4,
        "database_type": "ASN",
        "build_epoch": 1,
        "binary_format_major_version": 2,
        "binary_format_minor_version": 0,
        "languages": ["en"],
        "description": {"en": "test"},
    }
    return tree + bytes(16) + encoded(record) + b"\xab\xcd\xefMaxMind.com" + encoded(metadata)


def configured(**settings):
    return names_for(Config(sources=[{"name": "a"}], receivers=["127.0.0.2"], **settings))


def look_up(names, *addresses):
    names.want(addresses)
    eventually(lambda: all(each.name != "reverse-dns" for each in threading.enumerate()), "the look-ups")


@pytest.mark.parametrize("record", [{"autonomous_system_number": 64500}, {"asn": "AS64500"}])
def test_labels_hold_the_name_the_address_and_the_as(tmp_path, record):
    (tmp_path / "asn.mmdb").write_bytes(mmdb(record))
    names = configured(routers={"core": [ONE], "edge": [OTHER]}, asn_database=tmp_path / "asn.mmdb")
    assert names.label([ONE]) == "core (192.0.2.1, AS 64500)"
    assert names.label([OTHER]) == "edge (198.51.100.1)"
    assert names.label(["192.0.2.200"]) == "192.0.2.200 (AS 64500)"
    assert names.label(["203.0.113.1"]) == "203.0.113.1"
    assert names.label([]) == "a silent router"
    assert names.asn(["host.example", "2001:db8::1", OTHER, ONE]) == 64500


@pytest.mark.parametrize(
    "record",
    [{"autonomous_system_number": 64500, "as_name": "Example"}, {"asn": "AS64500", "name": "Exam\x07ple"}],
)
def test_a_database_names_the_network(tmp_path, record):
    (tmp_path / "asn.mmdb").write_bytes(mmdb(record))
    assert configured(asn_database=tmp_path / "asn.mmdb").label([ONE]) == "192.0.2.1 (AS 64500 Example)"


@pytest.mark.parametrize("stored", [[64500, 64501], "AS64500 AS64501"])
def test_a_database_may_give_several_origins(tmp_path, stored):
    (tmp_path / "asn.mmdb").write_bytes(mmdb({"asn": stored}))
    assert [each.asn for each in open_database(tmp_path / "asn.mmdb").networks_of(ONE)] == [64500, 64501]


@pytest.mark.parametrize("content", [None, b"", b"not a database", mmdb({})[:-40], mmdb({})[100:]])
def test_a_bad_database_is_refused_by_name(tmp_path, content):
    if content is not None:
        (tmp_path / "asn.mmdb").write_bytes(content)
    with pytest.raises(InputError, match=r"asn\.mmdb: .*asn_database"):
        configured(asn_database=tmp_path / "asn.mmdb")


def test_the_operators_name_for_any_alias_comes_before_dns():
    names = Names({"core": [OTHER]}, dns=reverse_dns(lambda _: "a\x1b[2J\n\u202eb.example."))
    look_up(names, ONE)
    assert names.name([ONE]) == "a[2Jb.example"
    assert names.name([ONE, OTHER]) == "core"


@pytest.mark.parametrize(("enabled", "expected"), [(True, [ONE]), (False, [])])
def test_only_addresses_are_looked_up_and_each_once(enabled, expected, monkeypatch):
    asked = []
    monkeypatch.setattr(socket, "gethostbyaddr", lambda address: [asked.append(address)])
    names = configured(routers={"core": [OTHER]}, reverse_dns=enabled)
    for _ in range(2):
        look_up(names, ONE, ONE, OTHER, "host.example", "")
    names.close()
    look_up(names, "203.0.113.1")
    assert asked == expected


def test_a_hung_resolver_holds_up_nothing_and_takes_few_threads():
    release, asked = threading.Event(), []

    def resolver(address):
        asked.append(address)
        release.wait(60)

    names = Names(dns=reverse_dns(resolver))
    names.want(f"192.0.2.{n}" for n in range(100))
    eventually(lambda: len(asked) >= module.LOOKUP_THREADS, "the threads")
    assert names.name([ONE]) is None
    names.close()
    release.set()
    look_up(names)
    assert len(asked) == module.LOOKUP_THREADS


def test_names_expire_but_outlast_a_dns_failure():
    now, answers = [0.0], ["old.example", OSError("no answer"), "new.example", None]

    def resolver(_):
        if isinstance(answer := answers.pop(0), OSError):
            raise answer
        return answer

    names, seen = Names(dns=reverse_dns(resolver, lambda: now[0])), []
    for _ in range(4):
        look_up(names, ONE)
        seen.append((names.name([ONE]), names.version))
        now[0] += module.NAME_LIFETIME + 1
    assert seen == [("old.example", 1), ("old.example", 1), ("new.example", 2), (None, 3)]


def test_the_cache_forgets_what_was_wanted_longest_ago(monkeypatch):
    monkeypatch.setattr(module, "CACHE_SIZE", 2)
    names = Names(dns=reverse_dns(lambda _: "router.example"))
    for address in (ONE, OTHER, ONE, "203.0.113.1"):
        look_up(names, address)
    assert [bool(names.name([each])) for each in (ONE, OTHER, "203.0.113.1")] == [True, False, True]


@pytest.mark.lab
def test_the_system_resolver_reads_the_hosts_file():
    assert socket.gethostbyname(system_resolver("127.0.0.1")) == "127.0.0.1"
