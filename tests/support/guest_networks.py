"""A network with an MPLS cloud, for the simulator and for a guest kernel."""

from monitord.lab.scenario import PUBLIC_POOL, Scenario
from probes.model import ReplyKind
from tests.support.networks import owner

CLOUD = ["in", "in2", "p1", "p2", "p3", "out"]


def merge_in_a_tunnel(pool=PUBLIC_POOL, **cloud):
    """Takes the options of `Scenario.mpls`. The paths merge at p2, and the cloud runs from in and in2 to out.

    a - a1 - in - p1 - p2 - p3 - out - last - r
    b - b1 - in2 ------'
    """
    network = Scenario(pool)
    network.link("out", "last")  # so that the egress's first address is not the one that probes come in by
    network.chain("a1", "in", "p1", "p2", "p3", "out")
    network.chain("b1", "in2", "p2")
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r", "last")
    network.mpls(CLOUD, **cloud)
    return network


def tunnel_behind_a_diamond():
    """c reaches b1 by two balanced paths, and the cloud hides its routers."""
    network = merge_in_a_tunnel(propagates_ttl=False)
    network.ecmp = True
    del network.sources["b"]
    for branch in ("upper", "lower"):
        network.chain("c1", branch, "b1")
    network.source("c", "c1")
    return network


def inward_address(network, router):
    """The address by which a's probes enter a router of the cloud."""
    path = ["a1", "in", "p1", "p2", "p3", "out"]
    return network.segment_between(router, path[path.index(router) - 1]).addresses[router]


def in_words(network, replies):
    """Who answers at each TTL: `*` for nobody, `[name]` with a label, and `name!` for the destination."""
    words = []
    for reply in replies:
        name = owner(network, [reply.address]) if reply else "*"
        if reply and reply.kind is ReplyKind.ARRIVED:
            return " ".join([*words, f"{name}!"])
        words.append(f"[{name}]" if reply and reply.labels else name)
    return " ".join(words)
