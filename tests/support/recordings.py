"""Traces written as lines of text, and what a replay makes of them."""

from monitord.replay import Sample, replay
from monitord.round.analyzer import Options
from monitord.views.document import topology_document
from monitord.views.names import Names
from probes.model import Hop, Trace, TraceEnd


def sample(line, time=None):
    """`SOURCE: HOP... RECEIVER`. `*` is silence, `1.2` is short for 198.18.1.2, and `1.2=NAME` has a name."""
    source, words = line.split(": ")
    parts = [word.partition("=") for word in words.split()]
    addresses = [None if a == "*" else f"198.18.{a}" if a.count(".") == 1 else a for a, _, _ in parts]
    names = tuple((address, name) for address, (_, _, name) in zip(addresses, parts, strict=True) if name)
    trace = Trace(addresses[-1], tuple(map(Hop, addresses[:-1])), TraceEnd.ARRIVED)
    return Sample((source, trace.destination), time, trace, "-", names)


def replayed(*lines):
    return replay([sample(line) for line in lines], None, Options())


def first_join(*lines):
    return topology_document(replayed(*lines).report, Names())["joins"][0]


def shared(join, certain=True):
    """The TTLs, on the source's own path."""
    return [each["ttl"] for each in join["shared_routers"] if each["certain"] is certain]
