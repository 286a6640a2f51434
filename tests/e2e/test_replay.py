import json
import os
import signal
import subprocess
import urllib.request

import pytest

from monitord.lab.kernel import KernelLab
from tests.support.backbones import real_backbone
from tests.support.daemon import monitord
from tests.support.lab.truth import Truth
from tests.support.networks import owner
from tests.support.rounds import receivers_below

TOOLS = {
    "traceroute": ["traceroute", "-n", "-I", "-q", "1"],
    "mtr": ["mtr", "-n", "--json", "-c", "1", "-i", "0.01", "-G", "0.1"],
    "scamper": ["scamper", "-O", "json", "-p", "1000", "-c", "trace -P icmp-paris", "-i"],
}


@pytest.mark.lab
@pytest.mark.parametrize("tool", [pytest.param(name, marks=pytest.mark.needs(name)) for name in TOOLS])
def test_what_real_tools_recorded_replays_to_the_true_joins(tmp_path, tool):
    network = real_backbone("Geant2012", sources=3, receivers=8, seed=5)
    with KernelLab(network) as lab:
        truth = Truth(lab)
        for source, receiver in truth.paths:
            (tmp_path / source).mkdir(exist_ok=True)
            (tmp_path / source / receiver).write_text(
                lab.run(source, *TOOLS[tool], network.receivers[receiver])
            )
    document = json.loads(
        monitord("replay", *(f"{name}={tmp_path / name}" for name in network.sources), "--json").stdout
    )
    names = {address: name for name, address in network.receivers.items()}
    below = receivers_below(
        [(each["link"], each["parent"], names.get(each["receiver"])) for each in document["tree"]]
    )
    assert (len(document["joins"]), document["events"], document["cost"]["probes"]) == (16, [], 0)
    for join in document["joins"]:
        pair = (join["source"], names[join["receiver"]])
        assert (below[join["link"]], owner(network, join["router"])) == (
            truth.link(*pair),
            truth.join(*pair).router,
        )
        assert "traces-only" in join["evidence"]


RECEIVER = "198.18.9.9"
PRIMARY = ["198.18.1.1", "198.18.1.5", "198.18.1.9", "198.18.1.13", "198.18.1.17"]
JOINS_LATE = ["198.18.2.1", "198.18.2.5", "198.18.2.9", "198.18.1.17"]
JOINS_EARLY = ["198.18.2.1", "198.18.2.21", *PRIMARY[2:]]


def atlas(folder, rounds, primary=lambda number: PRIMARY):
    """Takes the second probe's (flow, path) for each round, or None where it is missing."""

    def record(probe, number, flow, path):
        hops = [
            {"hop": ttl, "result": [{"from": each, "rtt": 1.0}]}
            for ttl, each in enumerate([*path, RECEIVER], 1)
        ]
        about = {"type": "traceroute", "prb_id": probe, "dst_addr": RECEIVER, "paris_id": flow}
        return json.dumps(about | {"timestamp": 1_600_000_000 + 900 * number + 40 * probe, "result": hops})

    lines = [record(1, number, (each or [0])[0], primary(number)) for number, each in enumerate(rounds)]
    lines += [record(2, number, *each) for number, each in enumerate(rounds) if each]
    (folder / "atlas.jsonl").write_text("\n".join(lines))
    return folder / "atlas.jsonl"


def events_of(file):
    return json.loads(monitord("replay", file, "--json").stdout)["events"]


def test_a_move_is_confirmed_across_a_missing_round(tmp_path):
    (event,) = events_of(
        atlas(tmp_path, [(0, JOINS_LATE), (0, JOINS_EARLY), None, (0, JOINS_EARLY), (0, JOINS_EARLY)])
    )
    assert (event["time"], event["moved"], event["shared"]) == (1_600_000_000 + 2780, "source", "grew")
    assert event["after"]["router"] == ["198.18.1.5", "198.18.2.21"]


def test_a_path_that_differs_only_with_its_flow_is_no_change(tmp_path):
    cycle = [(flow, JOINS_LATE if flow < 4 else JOINS_EARLY) for flow in range(8)]
    assert events_of(atlas(tmp_path, cycle * 3)) == []


def test_a_move_of_all_flows_is_one_change(tmp_path):
    rounds = [(number % 4, JOINS_LATE if number < 9 else JOINS_EARLY) for number in range(20)]
    assert len(events_of(atlas(tmp_path, rounds))) == 1


def test_entering_the_join_by_a_shared_lan_is_no_change_whatever_else_varies(tmp_path):
    by_the_lan = [*JOINS_LATE[:2], PRIMARY[3], PRIMARY[4]]

    def primary(number):
        return PRIMARY if number < 2 else ["198.18.3.1", "198.18.3.5", *PRIMARY[2:]]

    assert events_of(atlas(tmp_path, [(0, JOINS_LATE)] * 2 + [(0, by_the_lan)] * 3, primary)) == []


def test_the_readable_report_counts_what_could_not_be_read(tmp_path):
    file = atlas(tmp_path, [(0, JOINS_LATE), (0, JOINS_EARLY), (0, JOINS_EARLY)])
    file.write_text(file.read_text() + '\n{"type": "traceroute", "result": 5}\n')
    done = monitord("replay", "-", "--primary", "2", input=file.read_text())
    assert done.stdout.startswith("2 and 1 share") and "\n2 (primary)" in done.stdout
    assert "6 traces in 3 rounds: 1 incident, where a path's hops changed 1 time." in done.stdout
    assert ":7: " in done.stderr and "1 record could not be read" in done.stderr


def test_bad_arguments(tmp_path):
    assert (
        "choose one of 1, 2"
        in monitord("replay", atlas(tmp_path, [(0, JOINS_LATE)]), "--primary", "x", status=2).stderr
    )
    assert "missing.txt" in monitord("replay", tmp_path / "missing.txt", status=2).stderr
    record = {"type": "traceroute", "result": [{"hop": 1, "result": [{"from": PRIMARY[0], "rtt": 1}]}]}
    scattered = (record | {"prb_id": n, "dst_addr": f"198.18.{n // 250}.{n % 250}"} for n in range(1, 500))
    assert (
        "200,000 pairs"
        in monitord("replay", "-", input="\n".join(map(json.dumps, scattered)), status=2).stderr
    )
    assert "found no trace" in monitord("replay", "-", input="hello\n", status=2).stderr


def test_serve(tmp_path):
    file = atlas(tmp_path, [(0, JOINS_LATE), (0, JOINS_EARLY), (0, JOINS_EARLY)])
    command = ["monitord", "replay", file, "--serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = process.stderr.readline().split()[-1]
            assert len(json.load(urllib.request.urlopen(url + "api/v1/events"))["events"]) == 1
            move, *_, first = json.load(urllib.request.urlopen(url + "api/v1/moments"))["moments"]
            maps = [
                json.load(urllib.request.urlopen(f"{url}api/v1/map?moment={each['id']}"))
                for each in (first, move)
            ]
            assert move["event_count"] == 1 and maps[0]["joins"] != maps[1]["joins"]
            assert b"<title>" in urllib.request.urlopen(url).read()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def test_recorded_host_names_prove_a_join_and_an_ascii_terminal_shows_it(tmp_path):
    for source, interface, address in (("a", "ae1", "192.0.2.1"), ("b", "ae7", "192.0.2.77")):
        (tmp_path / source).write_text(
            "traceroute to 203.0.113.9 (203.0.113.9), 30 hops max, 60 byte packets\n"
            f" 1  {interface}.cr2.fra.example.net ({address})  1.0 ms\n"
            " 2  203.0.113.9 (203.0.113.9)  4.0 ms\n"
        )
    done = monitord("replay", "a=a", "b=b", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "b joins at 192.0.2.1" in done.stdout
