"""AS numbers that are one carrier, and hops that several networks announce."""

import gzip
import json
import re

import pytest

from monitord.cli.replay import replay
from monitord.config import Config
from monitord.model.errors import InputError
from monitord.model.networks import Network
from monitord.owners import as2org
from monitord.owners.companies import BUILT_IN, WELL_KNOWN, Companies, alike_names
from monitord.owners.database import open_companies

TEXT = """\
# name: AS Org
# format:org_id|changed|org_name|country|source
EX-1-ARIN|20200101|Example | Sons, Inc.|US|ARIN
OTHER-ARIN||"Other" Ltd||ARIN
# format:aut|changed|aut_name|org_id|opaque_id|source
64501|20200101|ONE|EX-1-ARIN|0a1b_ARIN|ARIN
64502||T|W|O|EX-1-ARIN||ARIN
64503|20200101|THREE|OTHER-ARIN|0a1c_ARIN|ARIN
"""
RECORDS = [
    {"asn": "64501", "name": "ONE", "organizationId": "EX-1-ARIN", "type": "ASN"},
    {"name": "Example | Sons, Inc.", "organizationId": "EX-1-ARIN", "type": "Organization"},
    {"asn": "64502", "organizationId": "EX-1-ARIN", "type": "ASN"},
    {"asn": "64503", "name": "THREE", "organizationId": "OTHER-ARIN", "type": "ASN"},
]
JSON_LINES = "".join(json.dumps(each) + "\n" for each in RECORDS)
PATHS = {"a": "1.2 1.10 1.18 9.2 9.10 9.200", "b": "2.2 2.10 2.18 9.66 9.74 9.200"}


@pytest.fixture
def replayed(tmp_path, capsys):
    """The verdict on two paths. Each keyword is what the table says of `198.18.N.0/24`."""

    def verdict(config="", paths=PATHS, printed=None, as2org=None, **owners):
        for source, hops in paths.items():
            lines = (
                f" {ttl}  198.18.{hop} {(printed or {}).get(hop.partition('.')[0], '')}  1.0 ms"
                for ttl, hop in enumerate(hops.split(), 1)
            )
            header = "traceroute to 198.18.9.200 (198.18.9.200), 30 hops max, 60 byte packets"
            (tmp_path / source).write_text("\n".join([header, *lines]))
        rows = (
            f"198.18.{key[1:]}.0\t198.18.{key[1:]}.255\t{asn}\tZZ\t{name}\n"
            for key, owner in ({"n9": "64509 Shop"} | owners).items()
            for asn, _, name in (each.partition(" ") for each in owner.split(" + "))
        )
        (tmp_path / "t.tsv").write_text("".join(rows))
        (tmp_path / "c.yml").write_text(
            f"sources: [{{name: a}}]\nreceivers: [127.0.0.2]\nasn_database: t.tsv\n{config}"
        )
        files = [f"{source}={tmp_path / source}" for source in paths]
        replay(files, as_json=True, config_file=tmp_path / "c.yml", as2org=as2org)
        return json.loads(capsys.readouterr().out)["verdicts"][0]["summary"]

    return verdict


def test_two_numbers_of_one_company_are_shared(replayed, tmp_path):
    (tmp_path / "orgs").write_text(TEXT)
    unknown = {"n1": "64502 TWO", "n2": "64501 ONE"}
    assert "are apart" in replayed(**unknown)
    assert "share Lumen (AS 3356 and AS 3549) from hop 1" in replayed(n1="3549 LVLT", n2="3356 LEVEL3")
    assert "share Mine (AS 64501 and AS 64502)" in replayed("companies: {Mine: [AS64501, 64502]}", **unknown)
    by_option = replayed(as2org=tmp_path / "orgs", **unknown)
    assert "share Example | Sons, Inc. (AS 64501 and AS 64502)" in by_option
    assert replayed("as2org_file: orgs", **unknown) == by_option


def test_the_receivers_own_network_is_its_whole_company_unless_that_holds_the_sources(replayed):
    paths = {"a": "1.2 1.10 3.2 3.10 9.2 9.200", "b": "2.2 2.10 3.66 3.74 9.66 9.200"}
    owners = {"n1": "64501 A", "n2": "64502 B", "n3": "64503 C", "paths": paths}
    assert "share C (AS 64503)" in replayed(**owners)
    assert "apart until the receiver's own network" in replayed("companies: {X: [64503, 64509]}", **owners)
    assert "share X (AS 64501 and" in replayed("companies: {X: [64501, 64502, 64503, 64509]}", **owners)


def test_names_that_look_alike_are_a_doubt_until_the_operator_has_spoken(replayed):
    owners = {"n1": "64501 Example, S.A.", "n2": "64502 EXAMPLE Ltd"}
    assert "may be one company; settling it takes" in replayed(**owners)
    assert "a and b are apart until" in replayed("companies: {One: AS64501, Two: AS64502}", **owners)


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("Example LLC", "Example, L.L.C.", True),
        ("Télé Example A/S", "TELE-EXAMPLE-AS", True),
        ("PJSC Example", "Example GmbH & Co. KG", True),
        ("Example Sp. z o.o.", "Example, NL", True),
        ("Example North Ltd", "Example South Ltd", False),
        ("Carrier 1", "Carrier 2", False),
        ("AB", "SA", False),
        ("--", "?", False),
        (None, None, False),
    ],
)
def test_which_names_are_alike(one, other, alike):
    assert bool(alike_names(Network(64501, one), Network(64502, other))) is alike


@pytest.mark.parametrize(
    ("declared", "groups"),
    [
        ({}, [{209, 3356, 3549, 64501}, {64502}]),
        ({"Mine": [3356, 64502]}, [{209, 3356, 3549, 64501, 64502}]),
        ({"Sold": [3549]}, [{209, 3356, 64501}, {3549}, {64502}]),
        ({"Sold": [3549, 64502], "Kept": [3356, 209]}, [{209, 3356}, {3549, 64502}, {64501}]),
    ],
)
def test_the_operator_overrides_the_registries_and_the_built_in_list(declared, groups):
    companies = Companies(declared, as2org.Organisations({209: "Q", 64501: "Q", 3356: "L"}, {}))
    found = {}
    for asn in (209, 3356, 3549, 64501, 64502):
        found.setdefault(companies.with_company(Network(asn)), set()).add(asn)
    assert list(found.values()) == groups


def test_no_number_is_in_two_well_known_companies():
    for name, asns in WELL_KNOWN.items():
        assert {BUILT_IN.with_company(Network(asn)).carrier_name for asn in asns} == {name}


@pytest.mark.parametrize(
    "owners",
    [
        {"n1": "64501_64502 A"},
        {"n1": "{64502,64501} A"},
        {"n1": "64501 A + 64502 B"},
        {"n1": "64502 B + 64501 A"},
        {"printed": {"1": "[AS64501/AS64502]"}},
    ],
)
def test_a_hop_with_several_origins_may_belong_to_any(replayed, owners):
    assert "both may cross" in replayed(n2="64502 B", **owners)
    assert "a and b are apart until" in replayed(n2="64503 C", **owners)


def test_one_of_the_receivers_origins_may_be_only_its_provider(replayed):
    paths = {"a": "1.2 1.10 3.2 3.10 9.2 9.200", "b": "2.2 2.10 3.66 3.74 9.66 9.200"}
    owners = {"n1": "64501 A", "n2": "64502 B", "n3": "64503 C", "n9": "64503 C + 64509 Shop"}
    assert "both may cross C (AS 64503)" in replayed(paths=paths, **owners)
    assert "a and b are apart until" in replayed(**owners)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        gzip.compress(JSON_LINES.encode()),
        "".join(each for each in TEXT.splitlines(True) if each[0] != "#").encode("utf-16"),
        re.sub(r"\|(opaque_id|0a1._ARIN|)\|(source|ARIN)$", r"|\2", TEXT, flags=re.MULTILINE).encode(),
        re.sub(r"(?m)$(?<=source)|$(?<=ARIN)", "|note", TEXT).encode(),
    ],
    ids=["text", "gzipped JSON lines", "no format lines", "no opaque id", "a further column"],
)
def test_each_form_of_as2org(tmp_path, content):
    (tmp_path / "f").write_bytes(content)
    companies = open_companies({}, tmp_path / "f")
    one, two, three = (companies.with_company(Network(asn)) for asn in (64501, 64502, 64503))
    assert one == two != three and two.name == "Example | Sons, Inc."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "64504|20200101|FO", "f:9: '64504"),
        (TEXT + "645O4||FOUR|EX-1-ARIN||ARIN", "f:9: "),
        (TEXT + "4294967296||FOUR|EX-1-ARIN||ARIN", "f:9: "),
        (TEXT + "|20200101|FOUR|EX-1-ARIN|0a1b_ARIN|ARIN", "f:9: "),
        (JSON_LINES[:-9], "f:4: "),
        ('{"asn": "1", "organizationId": []}', "f:1: "),
        ("192.0.2.0\t192.0.2.127\t64500\tNL\tA\n", "f:1: "),
        ("", "gives no AS number an organisation"),
        ("\n" * 200, "more lines than the limit"),
    ],
)
def test_a_damaged_as2org_file_is_refused(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(as2org, "MAX_LINES", 100)
    (tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=f"{message}.*as2org_file takes CAIDA's"):
        open_companies({}, tmp_path / "f")


@pytest.mark.parametrize(
    ("companies", "message"),
    [
        ({"A": ["AS1, AS2"]}, "is no AS number"),
        ({"A": ["AS0"]}, "is no AS number"),
        ({"A": ["AS1"], "B": [1]}, "AS1 already belongs to 'A'"),
    ],
)
def test_bad_companies_are_refused(companies, message):
    with pytest.raises(ValueError, match=message):
        Config.model_validate(
            {"sources": [{"name": "a"}], "receivers": ["127.0.0.2"], "companies": companies}
        )
