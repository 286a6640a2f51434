"""How long `/metrics` and the topology document take over loopback, for a made-up report.

Ten troubles hurt a tenth of its pairs.
Run it with `python -m benchmarks.scrape`.
"""

from __future__ import annotations

import argparse
import asyncio
import dataclasses
import socket
import statistics
import time
from itertools import islice

import aiohttp

from monitord.daemon.server import serve
from monitord.lab.isolation import isolate
from tests.support.published import measured, report, trouble, view


def compute(seconds: float) -> None:
    """Competes for the interpreter lock, as a round's analysis does."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


async def measure(sources: int, receivers: int, repeats: int) -> str:
    names = [f"s{n}" for n in range(sources)], [f"r{n}.example.net" for n in range(receivers)]
    paths = measured(*names)
    troubles = tuple(trouble(n, pairs=tuple(islice(paths, n, None, 100))) for n in range(10))
    published = report(*names, paths=paths, troubles=troubles, looks_for_troubles=True)
    seen = view(published)
    listener = socket.create_server(("127.0.0.1", 0))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    runner = await serve(seen, listener, None)
    async with aiohttp.ClientSession(url, auto_decompress=False) as client:

        async def fetch(path: str) -> tuple[float, int]:
            start = time.perf_counter()
            async with client.get(path, raise_for_status=True) as response:
                size = len(await response.read())
            return time.perf_counter() - start, size

        first, size = await fetch("/metrics")
        cached = [(await fetch("/metrics"))[0] for _ in range(repeats)]
        document, _ = await fetch("/api/v1/topology")

        async def after_rounds(computing: float) -> str:
            times = []
            for _ in range(repeats):
                seen.report = dataclasses.replace(published)
                (seconds, _), *_ = await asyncio.gather(
                    fetch("/metrics"), asyncio.to_thread(compute, computing), asyncio.sleep(1)
                )
                times.append(seconds)
            return f"{statistics.median(times):.2f} s ({max(times):.2f} s)"

        idle, busy = await after_rounds(0), await after_rounds(0.6)
    await runner.cleanup()
    return (
        f"| {sources} × {receivers:,} | {first:.2f} s "
        f"| {idle} | {busy} "
        f"| {1000 * statistics.median(cached):.0f} ms | {size / 1e6:.1f} MB | {document:.2f} s |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    isolate()
    print(
        "| Pairs | First scrape | After a round (worst) | During the next | Same round | Gzipped | Topology |"
    )
    print("|---|---|---|---|---|---|---|")
    for sources, receivers in ((10, 200), (10, 2000), (50, 2000)):
        print(asyncio.run(measure(sources, receivers, repeats)), flush=True)


if __name__ == "__main__":
    main()
