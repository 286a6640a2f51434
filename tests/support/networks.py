"""Small networks that several tests share."""

from monitord.lab.scenario import PUBLIC_POOL, Scenario

MOVING = [f"shop{number}" for number in range(20)]
STAYING = 'mail "<b>" \\ {{ x }}'
VAULTS = ["vault0", "vault1"]


def two_sites(pool=PUBLIC_POOL, **options):
    """b joins a's tree at `join`, a branching router. `move_join` makes it join earlier, at a2.

    a - a1 - a2 - join - left - r1, r2
    b - b1 - b2 --'   `- right - r3
    """
    network = Scenario(pool, **options)
    network.chain("a1", "a2", "join", "left")
    network.chain("b1", "b2", "join", "right")
    network.link("b1", "a2", cost=5)
    network.source("a", "a1")
    network.source("b", "b1")
    for name, router in {"r1": "left", "r2": "left", "r3": "right"}.items():
        network.receiver(name, router)
    return network


def one_way_on(**options):
    """Like `two_sites`, but only one router follows `join`, so traces cannot prove that it is one."""
    network = two_sites(**options)
    del network.receivers["r3"]
    network.receiver("r3", "join")
    return network


def move_join(network, moved=True):
    network.set_cost("b1", "b2", 50 if moved else 1)


def diamond(**options):
    """a and b join at `fork`, and may then part for one hop: fork - (upper | lower) - meet - last - r1."""
    network = Scenario(ecmp=True, **options)
    network.chain("a1", "fork", "upper", "meet", "last")
    network.chain("b1", "fork", "lower", "meet")
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    return network


def two_branches(pool=PUBLIC_POOL, **options):
    """b's flows join a's path at `core` or at `mid`. Without the link from b1 to `fork`, they join at a2.

    a - a1 - a2 ------------ core - mid - edge - r1, r2
    b - b1 - fork - upper --'      |
                 `- lower - lower2 '
    """
    network = Scenario(pool, ecmp=True, **options)
    network.chain("a1", "a2", "core", "mid", "edge")
    network.chain("b1", "fork", "upper", "core")
    network.chain("fork", "lower", "lower2", "mid")
    network.link("b1", "a2", cost=9)
    network.source("a", "a1")
    network.source("b", "b1")
    for name in ("r1", "r2"):
        network.receiver(name, "edge")
    return network


def two_uplinks(pool=PUBLIC_POOL, **options):
    """b's path meets a's at `core`. With `meet_and_part` they also share `w1` and `w2` on the way.

    a - a1 - w1 - w2 - a2 - core - mid - edge - r1, r2
    b - b1 - b3 - b4 - b2 -'
    """
    network = Scenario(pool, **options)
    network.chain("a1", "w1", "w2", "a2", "core", "mid", "edge")
    network.chain("b1", "b3", "b4", "b2", "core")
    network.link("b1", "w1", cost=5)
    network.link("w2", "b2", cost=1.5)
    network.source("a", "a1")
    network.source("b", "b1")
    for name in ("r1", "r2"):
        network.receiver(name, "edge")
    return network


def meet_and_part(network, meeting=True):
    for receiver in network.receivers:
        for router, neighbour in (("b1", "w1" if meeting else "b3"), ("w2", "b2")):
            network.pin(router, receiver, neighbour, source="b")
    return network


def three_lines(**options):
    """Three lines that are apart up to `edge`. `cross` and `change_carrier` make b share with a.

    p - p1 - p2 - p3 ------.
    a - a1 - a2 - a3 ------ edge - r1, r2
    b - b1 - b2 - b3 - b4 -'
    """
    network = Scenario(**options)
    network.chain("p1", "p2", "p3", "edge")
    network.chain("a1", "a2", "a3", "edge")
    network.chain("b1", "b2", "b3", "b4", "edge")
    network.chain("b1", "a2", "b3", cost=5)
    network.chain("b1", "a8", "a9", "b4", cost=5)
    for name in "pab":
        network.source(name, f"{name}1")
    for name in ("r1", "r2"):
        network.receiver(name, "edge")
    return network


def cross(network, crossing=True):
    """b takes a2, above the place where it meets a, and parts again."""
    for receiver in network.receivers:
        network.pin("b1", receiver, "a2" if crossing else "b2", source="b")
        network.pin("a2", receiver, "b3", source="b")


def change_carrier(network):
    """b takes two of the routers of a's carrier, but none that a crosses."""
    for receiver in network.receivers:
        for router, neighbour in (("b1", "a8"), ("a8", "a9"), ("a9", "b4")):
            network.pin(router, receiver, neighbour, source="b")


def shops_and_vaults():
    """Toward the shops, ams joins fra at `edge` until its direct link is dear, and then at `core`.

    Toward the vaults it joins at `vaults`, also once it is sent through `transit`, which fra crosses.
    """
    scenario = Scenario()
    scenario.chain("fra-gw", "core", "middle", "edge", "shops")
    scenario.chain("ams-gw", "ams-up", "edge")
    scenario.link("ams-gw", "core", 2)
    scenario.link("core", "mail-gw")
    scenario.chain("fra-gw", "transit", "west", "vaults", cost=10)
    scenario.chain("ams-gw", "direct", "east", "vaults", cost=10)
    scenario.chain("ams-gw", "transit", "east", cost=15)
    for source in ("fra", "ams"):
        scenario.source(source, f"{source}-gw")
    scenario.receiver_lan(MOVING, "shops")
    scenario.receiver(STAYING, "mail-gw")
    scenario.receiver_lan(VAULTS, "vaults")
    return scenario


def owner(network, addresses):
    """The one node that has all of these addresses."""
    assert addresses
    (name,) = (name for name in network.nodes if set(addresses) <= network.addresses_of(name))
    return name
