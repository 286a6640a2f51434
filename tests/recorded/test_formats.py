"""One path, written by each tool and saved in each way, reads the same."""

import bz2
import gzip

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from probes.model import TraceEnd
from probes.recorded import Answer, unify_names

SAMPLES = {
    # name: source, time, whether it shows hop 3's second address, whether it shows labels
    "linux.txt": ("site", None, True, True),
    "bsd.txt": ("site", None, True, True),
    "busybox.txt": ("site", None, True, False),
    "tracert.txt": ("site", None, False, False),
    "mtr.txt": ("fra", 1709294400, True, True),
    "mtr.json": ("fra", None, False, False),
    "cisco.txt": ("site", None, True, True),
    "huawei.txt": ("site", None, True, True),
    "nxos.txt": ("site", None, True, True),
    "junos.xml": ("site", None, True, False),
    "mikrotik.txt": ("site", None, False, True),
    "winmtr.txt": ("site", None, False, False),
    "pathping.txt": ("site", None, False, False),
    "tracepath.txt": ("site", None, False, False),
    "mtr-screen.txt": ("fra", 1709294400, True, True),
    "mtr.csv": ("site", 1709294400, True, False),
    "mtr.xml": ("fra", None, False, False),
    "mtr.raw": ("site", None, True, True),
    "trippy.json": ("site", 1709294400, True, True),
    "tracelb.jsonl": ("192.0.2.2", 1709294400, True, True),
    "atlas.jsonl": ("6001", 1709294400, True, True),
    "scamper.jsonl": ("192.0.2.2", 1709294400.5, True, True),
}
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-no-mark": lambda text: text.encode("utf-16-be"),
    "old-mac": lambda text: text.replace("\n", "\r"),
    "no-last-newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "prompts": lambda text: f"[ops@fra ~]$ ./trace.sh\n{text}[ops@fra ~]$ \n",
    "title": lambda text: f"Ticket 4711: 10.9.8.7 is slow\n1 of 2 attachments\n\n{text}",
    "markdown": lambda text: f"See below:\n```\n{text}```\n",
    "indented": lambda text: "".join(f"    {line}" for line in text.splitlines(True)),
    "double-spaced": lambda text: text.replace("\n", "\n\n"),
}
TEXT_SAMPLES = [name for name in SAMPLES if ".json" not in name]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_path(one, sample, name):
    source, time, shows_others, shows_labels = SAMPLES[name]
    record = one(sample(name))
    hops = record.trace.hops
    assert (record.source, record.receiver, record.time) == (source, "203.0.113.7", time)
    assert [hop.address for hop in hops] == ["192.0.2.1", None, "198.51.100.2", "198.51.100.9"]
    assert (record.trace.destination, record.trace.end) == ("203.0.113.7", TraceEnd.ARRIVED)
    assert hops[2].others == (("198.51.100.6",) if shows_others else ())
    assert hops[3].labels == ((24001, 16) if shows_labels else ())
    assert record.trace.flow == {"atlas.jsonl": 9, "scamper.jsonl": 65537**3}.get(name, 0)


@pytest.mark.parametrize("saved", SAVED_AS)
def test_how_a_file_was_saved_changes_nothing(one, sample, saved):
    for name in SAMPLES:
        assert one(SAVED_AS[saved](sample(name))).recording == one(sample(name)).recording, name


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_text_from_mail_and_web_pages(one, sample, name):
    text, clean = sample(name), one(sample(name)).recording
    assert one("".join(f"> {line}" for line in text.splitlines(True))).recording == clean
    assert one(text.replace(" ", "\xa0")).recording == clean
    assert one("".join(f"\x1b[32m{line}\x1b[0m\n" for line in text.splitlines())).recording == clean


@pytest.mark.parametrize(
    ("name", "several"),
    [("bsd.txt", "AS64501/AS64502"), ("bsd.txt", "AS64501,64502"), ("mtr.txt", "AS64501 64502")],
)
def test_every_origin_of_a_hop_is_kept(one, sample, name, several):
    answers = one(sample(name).replace("AS64501", several)).hops[2].answers
    assert {each.asns for each in answers if each.address == "198.51.100.2"} == {(64501, 64502)}


def test_junos_opens_a_hop_again_for_another_router(one, sample):
    second = "<probe-result><ip-address>198.51.100.6"
    again = sample("junos.xml").replace(second, f"</hop><hop><ttl-value>3</ttl-value>{second}")
    assert again != sample("junos.xml") and one(again).hops == one(sample("junos.xml")).hops


def test_replies_are_kept_as_read(one, sample):
    assert one(sample("bsd.txt")).hops[2].answers[:2] == (
        Answer("198.51.100.6", "core-b.example.net", 8.1, asns=(64500,)),
        Answer("198.51.100.2", "core-a.example.net", 7.902, asns=(64501,)),
    )
    assert one(sample("mtr.txt")).hops[2].answers[0] == Answer(
        "198.51.100.2", "core-a.example.net", 8.0, asns=(64501,)
    )
    assert [answer.stray for answer in one(sample("atlas.jsonl")).hops[2].answers] == [
        False,
        True,
        False,
        False,
    ]


def test_all_formats_in_one_file(read, sample):
    records, problems = read("".join(f"$ next\n{sample(name)}" for name in SAMPLES))
    assert problems == []
    assert [record.source for record in records] == [source for source, *_ in SAMPLES.values()]
    assert all(record.trace.arrived and len(record.trace.hops) == 4 for record in records)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_trace_twice(read, sample, name):
    (first, second), problems = read(sample(name).encode("utf-8-sig") * 2)
    assert (problems, first.recording) == ([], second.recording)
    assert second.line == first.line + sample(name).count("\n")


def test_bare_names_take_addresses_from_other_traces(read, sample):
    names_only = " 1  GW.example.net  1 ms\n 2  lone.example.net  2 ms\n 3  shop.example.com  3 ms\n"
    records, _ = read(names_only + sample("linux.txt"))
    assert records[0].receiver == "shop.example.com"
    unified = unify_names(records)
    assert [record.receiver for record in unified] == ["203.0.113.7", "203.0.113.7"]
    assert [hop.address for hop in unified[0].trace.hops] == ["192.0.2.1", "lone.example.net"]


def test_a_name_with_two_addresses_takes_neither(read, sample):
    moved = sample("linux.txt").replace("203.0.113.7", "203.0.113.8")
    records, _ = read(" 1  shop.example.com  3 ms\n" + sample("linux.txt") + moved)
    assert unify_names(records)[0].receiver == "shop.example.com"


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(list(SAMPLES)),
    start=st.integers(0, 900),
    length=st.integers(0, 900),
    inserted=st.text('{}[]()":,.*!<\n 019ms-', max_size=6),
)
def test_a_mangled_file_gives_a_record_or_a_problem(read, sample, name, start, length, inserted):
    text = sample(name)
    records, problems = read(text[:start] + inserted + text[start + length :])
    assert records or problems
