"""How long `monitord compare` takes from its start to its verdict, in the BGP lab. It needs root."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import conclude, table
from monitord.lab.isolation import isolate
from tests.support import unprivileged
from tests.support.lab.dns_server import CymruServer
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.world import (
    PART_AGAIN,
    SHOP_RECEIVER,
    STAY_TOGETHER,
    TRANSIT_ROUTER,
    small_internet,
)

TARGET_SECONDS = 10
LINUX_RATEMASK = 6168
REFILL_SECONDS = 6  # Linux answers a burst of six, and earns one a second
ROUTES = {"apart": (), "stay together": STAY_TOGETHER, "part again": PART_AGAIN}


def compare(lab, prefix, receivers):
    """The seconds, and the standing and the network that it finds toward the shop."""
    addresses = list(lab.scenario.receivers.values())[:receivers]
    command = [*prefix, Path(sys.executable).with_name("monitord"), "compare", *addresses, "--json"]
    began = time.monotonic()
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True, timeout=300)
    seconds = time.monotonic() - began
    (verdict,) = json.loads(done.stdout)["verdicts"]
    shop = lab.scenario.receivers[SHOP_RECEIVER]
    (finding,) = (each for each in verdict["findings"] if shop in each["receivers"])
    return seconds, (finding["standing"], finding["network"] and finding["network"]["name"])


def main():
    isolate()
    internet, rows, timed, right = small_internet(seed=1, receivers=7), [], [], []
    carrier = internet.system_of[TRANSIT_ROUTER].name
    with (
        InternetLab(internet) as lab,
        CymruServer(internet.announcements(), lab.netns("site")) as dns,
        tempfile.TemporaryDirectory() as folder,
    ):
        users = (
            ["nsenter", f"--net=/run/netns/{lab.netns('site')}"],
            unprivileged.prefix(lab.netns("site"), folder),
        )

        def measure(routes, condition, receivers, truth, pause=0):
            times, findings = [], set()
            for prefix in users:
                time.sleep(pause)
                seconds, finding = compare(lab, prefix, receivers)
                times.append(seconds)
                findings.add(finding)
            said = "; ".join(", ".join(filter(None, each)) for each in findings)
            rows.append([routes, condition, receivers, *(f"{each:.1f} s" for each in times), said])
            right.append(findings == {truth})
            return times

        for routes, change in ROUTES.items():
            lab.apply(change)
            timed += measure(routes, "-", 1, ("shared", carrier) if change else ("apart", None))
            lab.undo(change)
        lab.apply(STAY_TOGETHER)
        timed += measure("stay together", "-", 7, ("shared", carrier))
        dns.is_silent = True
        timed += measure("stay together", "DNS is dead", 1, ("shared", None))
        dns.is_silent = False
        for node in lab.scenario.nodes:
            lab.sysctl(node, {"ipv4/icmp_ratemask": LINUX_RATEMASK})
        for receivers in (1, 3):
            measure(
                "stay together", "Linux's ICMP rate limit", receivers, ("shared", carrier), REFILL_SECONDS
            )
    headings = ["Routes", "Condition", "Receivers", "As root", "Without privileges", "Toward the shop"]
    table("The first answer", headings, rows)
    conclude(
        {
            "every verdict is right": all(right),
            f"under {TARGET_SECONDS} s where no rate limit holds it up": max(timed) < TARGET_SECONDS,
        }
    )


if __name__ == "__main__":
    main()
