import json

import pytest

from monitord.cli.replay import replay
from monitord.model.errors import InputError
from monitord.replay.known_routers import load_known_routers
from tests.support.lab.announcements import iptoasn_table
from tests.support.owners import ANNOUNCED

PATHS = {"a": "1.2 3.1 3.34 9.200", "b": "2.2 3.129 3.162 9.200"}


@pytest.fixture
def join(tmp_path, capsys):
    def replayed(hop_line, **options):
        for source, hops in PATHS.items():
            lines = (
                hop_line.format(ttl=ttl, address=f"198.18.{hop}", asn=hop.partition(".")[0])
                for ttl, hop in enumerate(hops.split(), 1)
            )
            header = "traceroute to 198.18.9.200 (198.18.9.200), 30 hops max, 60 byte packets"
            (tmp_path / source).write_text("\n".join([header, *lines]))
        replay([f"{source}={tmp_path / source}" for source in PATHS], as_json=True, **options)
        return json.loads(capsys.readouterr().out)["joins"][0]

    return replayed


@pytest.mark.parametrize(
    "line",
    [
        " {ttl}  {address} ({address}) [AS{asn}]  1.0 ms",
        "  {ttl} {address} [AS {asn}] 8 msec",
    ],
)
def test_a_recordings_own_as_numbers_give_owners(join, line):
    assert [(each["asn"], each["name"]) for each in join(line)["shared_networks"]] == [(3, None), (9, None)]


def test_a_database_aliases_and_names_come_from_options_or_a_config(join, tmp_path):
    (tmp_path / "t.tsv").write_text(iptoasn_table(ANNOUNCED))
    (tmp_path / "n.nodes").write_text("node N1: 198.18.3.34 198.18.3.162\n")
    (tmp_path / "c.yml").write_text(
        "{sources: [{name: a}], receivers: [127.0.0.2], asn_database: t.tsv, alias_files: n.nodes,"
        " routers: {core: [198.18.3.1, 198.18.3.129]}}"
    )
    line = " {ttl}  {address}  1.0 ms"
    found = join(
        line,
        asn_database=tmp_path / "t.tsv",
        aliases=[tmp_path / "n.nodes"],
        routers=["core=198.18.3.1, 198.18.3.129"],
    )
    assert (found["router_name"], found["shared_networks"][0]["name"]) == ("core", "net3")
    assert [each["ttl"] for each in found["shared_routers"] if each["certain"]] == [2, 3]
    assert join(line, config_file=tmp_path / "c.yml") == found


@pytest.mark.parametrize(
    ("named", "message"),
    [
        (["core"], "write it like core="),
        (["core=10.0.0.256"], "is not an IP address"),
        (["a=192.0.2.1", "b=192.0.2.1"], "already belongs to 'a'"),
    ],
)
def test_a_bad_router_is_refused(named, message):
    with pytest.raises(InputError, match=f"--router.*{message}"):
        load_known_routers(named=named)
