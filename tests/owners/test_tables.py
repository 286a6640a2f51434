import gzip
from ipaddress import IPv4Address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.model.errors import InputError
from monitord.model.networks import Network
from monitord.owners import table
from monitord.owners.database import open_database

TABLE = (
    "192.0.2.0\t192.0.2.127\t64500\tNL\tEXAMPLE-AS - Example, Inc.\n"
    "192.0.2.128\t192.0.2.255\t0\tNone\tNot routed\n"
    "2001:db8::\t2001:db8::ffff\t4200000000\tDE\tSix\x1b[2J\n"
)


@pytest.fixture
def opened(tmp_path):
    def save_and_open(content):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_database(tmp_path / "t")

    return save_and_open


def test_both_families_gzipped(opened):
    find = opened(gzip.compress(TABLE.encode())).networks_of
    assert [find(each)[0][:2] for each in ("192.0.2.0", "192.0.2.127", "2001:db8::ffff")] == [
        *[(64500, "Example, Inc.")] * 2,
        (4200000000, "Six[2J"),
    ]
    assert not any(map(find, ("192.0.1.255", "192.0.2.128", "2001:db8::1:0", "::1", "host.example")))


@pytest.mark.parametrize(
    "text",
    [
        "3221225984\t3221226111\t64500\tNL\tA, B\n",
        'Networks\nfirst,last,asn,country,name\n\n192.0.2.0,192.0.2.127,64500,NL,"A, B"\r\n',
        '"192.0.2.0";"192.0.2.127";"AS64500";"A, B"',
        "# saved\n192.0.2.0  192.0.2.127  64500 NL A, B\n",
    ],
)
def test_other_forms(opened, text):
    assert opened(text).networks_of("192.0.2.9")[0][:2] == (64500, "A, B")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "192.0.3.0\t192.0.3\n", r"t:4: '192.0.3.0.* is not a first address"),
        ("192.0.2.9\t192.0.2.0\t64500\tNL\tA\n" + TABLE, "t:1: "),
        ("192.0.2.0\t2001:db8::\t64500\tNL\tA\n", "t:1: "),
        ("192.0.2.0\t192.0.2.9\t4294967296\tNL\tA\n", "t:1: "),
        ("192.0.2.0\t192.0.2.9\tNL\n", "t:1: "),
        ("3,221,225,984\t3,221,226,111\t701\tNL\tA\n" + TABLE, "t:1: "),
        ("n/a\t3221226111\t64500\tNL\tA\n" + TABLE, "t:1: "),
        (gzip.compress(TABLE.encode())[:-9], "cut short"),
        ("\n" * 200, "more lines than the limit"),
    ],
)
def test_a_damaged_table_is_refused(opened, monkeypatch, text, message):
    monkeypatch.setattr(table, "MAX_LINES", 100)
    with pytest.raises(InputError, match=f"{message}.*asn_database takes an IPtoASN table"):
        opened(text)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)).map(sorted), min_size=1, unique_by=tuple))
def test_of_ranges_that_overlap_the_inner_one_holds(tmp_path_factory, ranges):
    file = tmp_path_factory.getbasetemp() / "overlaps.tsv"
    file.write_text("".join(f"{a}\t{b}\t{asn}\tZZ\t\n" for asn, (a, b) in enumerate(ranges, 1)))
    loaded = table.Table(file)
    for address in range(22):
        around = [(a, -b, asn) for asn, (a, b) in enumerate(ranges, 1) if a <= address <= b]
        assert loaded.networks_of(str(IPv4Address(address))) == ((Network(max(around)[2]),) if around else ())


@pytest.mark.parametrize("cell", ["64,500", "64 500", "64500,0"])
def test_a_number_that_a_spreadsheet_has_grouped_is_not_several_origins(opened, cell):
    with pytest.raises(InputError, match="t:1: "):
        opened(f"192.0.2.0\t192.0.2.9\t{cell}\tNL\tA\n")


def test_one_as_is_one_network_under_any_name():
    assert {Network(64500, "A"), Network(64500), Network(64500, "B", True)} == {Network(64500)}
    assert (Network(64500, "A") != Network(64500, "B")) is False
    assert Network(None, "A", True) != Network(None, "B", True)
