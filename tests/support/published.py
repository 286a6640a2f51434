"""Reports and events made up for the views, with no network behind them."""

from ipaddress import IPv4Address

from monitord.model.doubts import DoubtKind
from monitord.model.health import PathHealth, Trouble, TroubleKind
from monitord.model.report import Link, Merge, Report, Vitals
from monitord.round.analyzer import Analyzer, Options
from monitord.sharing.observation import Observation
from monitord.views.names import Names
from monitord.views.view import View
from probes.model import Hop, Trace, TraceEnd

JOINING, JOINING_ALIAS, BRANCHING = "198.51.100.1", "198.51.100.9", "198.51.100.17"
OLD, NEW = "192.0.2.1", "192.0.2.9"


def report(sources=("fra", "ams"), receivers=("shop", "mail"), **fields):
    """Every source joins the first at JOINING, and all go on together through BRANCHING."""
    addresses = {name: str(IPv4Address("198.18.0.0") + 4 * n + 2) for n, name in enumerate(receivers)}
    traces = {
        (source, receiver): Trace(
            address,
            (Hop(f"203.0.113.{n + 1}"), Hop(JOINING_ALIAS if n else JOINING), Hop(BRANCHING)),
            TraceEnd.ARRIVED,
        )
        for n, source in enumerate(sources)
        for receiver, address in addresses.items()
    }
    seen = Observation(tuple(sources), addresses, traces, lambda pair, ttl: True)
    topology = Analyzer(Options(aliases=[[JOINING, JOINING_ALIAS]])).describe(seen)
    joins = {
        pair: join._replace(link="trunk", candidates=("trunk",), first_merge=Merge(sources[0], join.match))
        for pair, join in topology.joins.items()
    }
    tree = [Link("trunk", None, (BRANCHING,), None, 3)]
    tree += [Link(f"leaf{n}", "trunk", (addresses[name],), name, 4) for n, name in enumerate(receivers)]
    topology = topology._replace(tree=tuple(tree), joins=joins)
    return Report(topology, **{"time": 1000.0, "reachable": frozenset(traces), **fields})


def in_doubt(join, kind=DoubtKind.ROUND_ENDED, **fields):
    """The join, as if its pair's result had this doubt: by default, that it is stale."""
    return join._replace(result=join.result._replace(doubts=(kind.of(source=join.source),), **fields))


def event(number, incident=1, *, old=(OLD,), new=(NEW,), hops=(1, 3), **fields):
    def place(router, shared_hops):
        path = ["203.0.113.1", *router[:1], None, "198.18.0.2"]
        return {
            "other": "fra",
            "router": list(router),
            "shared_hops": shared_hops,
            "path": path,
            "other_path": path,
            "ttl": 2,
            "other_ttl": 2,
        }

    return {
        "id": number,
        "incident": incident,
        "time": 1000.0 + number,
        "kind": "join",
        "source": "ams",
        "receiver": f"r{number}",
        "shared": "same" if hops[0] == hops[1] else "grew" if hops[0] < hops[1] else "shrank",
        "moved": "source",
        "before": place(old, hops[0]),
        "after": place(new, hops[1]),
        **fields,
    }


def change(number=1, before="apart", after="shared", receivers=("shop",), **fields):
    """By default, ams was rerouted into the network of fra."""
    kind = {"apart": "verdict", "shared": "verdict", "unknown": "verdict", "up": "source", "down": "source"}
    paths = [
        {"source": source, "receiver": receiver, "before": [OLD, None, "198.18.0.2"], "after": path}
        for receiver in receivers[:50]
        for source, path in (("fra", [OLD, None, "198.18.0.2"]), ("ams", [NEW, "198.18.0.2"]))
    ]
    return {
        "id": number,
        "time": 1000.0 + number,
        "kind": kind.get(after, "expectation"),
        "sources": ["ams"] if kind.get(after) == "source" else ["fra", "ams"],
        "receivers": list(receivers),
        "before": before,
        "after": after,
        "expectation": None if after in kind else "diverse",
        "reason": None,
        "networks": [{"asn": 64501, "name": "Example Fibre"}] * (after == "shared"),
        "routers": [],
        "uplink": None,
        "rerouted": ["ams"] * (after == "shared"),
        "paths": paths,
        **fields,
    }


def trouble(number=1, kind=TroubleKind.LOSS, amount=0.2, **fields):
    """On the link of `report` that all paths share."""
    pairs = tuple((source, receiver) for source in ("fra", "ams") for receiver in ("shop", "mail"))
    found = Trouble(number, kind, (JOINING, JOINING_ALIAS), (BRANCHING,), (), amount, 900.0, pairs)
    return found._replace(spared={"shop": (), "mail": ()}, unproven={"shop": (), "mail": ()})._replace(
        **fields
    )


def measured(sources, receivers):
    """Round trips and counts that differ from pair to pair, as real ones do."""
    pairs = ((source, receiver) for source in sources for receiver in receivers)
    return {
        pair: PathHealth(0.005 + n * 7919 % 100_003 / 1e6, 1000 + n % 97, n % 13, 0.0)
        for n, pair in enumerate(pairs)
    }


class ListLog(list):
    def events(self, wanted):
        return wanted.select(self)


def view(published=None, events=(), routers=None):
    return View(Vitals(interval=60), ListLog(events), Names(routers or {}), published)
