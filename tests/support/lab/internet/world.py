"""The lab's Internet: eighteen networks whose business is fixed, and whose details a seed chooses.

           site                      alpha, beta and gamma peer in the west and in the east.
    fibre /    \\ lte                 The regions buy from them, and meet the cdn at an exchange.
 fibrenet      ltenet                The shop buys from alpha and from beta.
    |   .backup.' |
alpha-west --- beta-west
    :             :
alpha-east --- beta-east
    |             |
shop-left     shop-right
     `-shop-core-'
           |
      shop-access - r0
"""

from __future__ import annotations

from itertools import combinations

from tests.support.lab.internet.plan import Internet
from tests.support.lab.internet.policy import Change, Prefer, Steer

MAX_RECEIVERS = 32
UPLINKS = ("fibre", "lte")
SHOP_RECEIVER = "r0"
TRANSIT_ROUTER = "alpha-west"

# Both put the uplinks behind TRANSIT_ROUTER, and are named for what the paths to the shop do after it.
STAY_TOGETHER: Change = (Prefer("ltenet-edge", TRANSIT_ROUTER),)
# Steering comes first, so that the paths are at no moment together.
PART_AGAIN: Change = (Steer(TRANSIT_ROUTER, "ltenet-edge", "beta-west"), *STAY_TOGETHER)

_CARRIERS = ("alpha", "beta", "gamma")
_REGIONS = ("region1", "region2", "region3", "region4")
_DESTINATIONS = ("shop", "bank", "news", "mail", "cdn", "games", "video")
_RING = [("west", "north"), ("north", "east"), ("east", "south"), ("south", "west")]
_TRIANGLE = [("up", "exchange"), ("exchange", "down"), ("down", "up")]
_STUB = [("edge", "access")]


def small_internet(*, seed: int, receivers: int = MAX_RECEIVERS) -> Internet:
    """Sources `fibre` and `lte` (one host's uplinks), `campus` and `cloud`, and receivers `r0`..."""
    if not 1 <= receivers <= MAX_RECEIVERS:
        raise ValueError(f"the lab's Internet takes 1 to {MAX_RECEIVERS} receivers")
    internet = Internet(seed)
    _add_carriers(internet)
    _add_regions(internet)
    _add_sources(internet)
    _add_destinations(internet)
    internet.exchange([*(f"{region}-exchange" for region in _REGIONS), "cdn-edge"])
    for number in range(receivers):
        internet.receiver(f"r{number}", f"{_DESTINATIONS[number % len(_DESTINATIONS)]}-access")
    return internet


def _somewhere_in(internet: Internet, name: str) -> str:
    return internet.chance.choice(internet.systems[name].routers)


def _add_carriers(internet: Internet) -> None:
    for name in _CARRIERS:
        internet.system(name, _RING, announces_links=name != "gamma")
    for one, other in combinations(_CARRIERS, 2):
        for coast in ("west", "east"):
            internet.peering(*internet.chance.sample([f"{one}-{coast}", f"{other}-{coast}"], 2))


def _add_regions(internet: Internet) -> None:
    unannounced = internet.chance.sample(_REGIONS, 2)
    for name in _REGIONS:
        internet.system(name, _TRIANGLE, announces_links=name not in unannounced)
    internet.transit("alpha-east", "region1-up")
    for name in _REGIONS[1:]:
        for carrier in internet.chance.sample(_CARRIERS, 2):
            internet.transit(_somewhere_in(internet, carrier), f"{name}-up")


def _add_sources(internet: Internet) -> None:
    providers = {
        "fibre": TRANSIT_ROUTER,
        "lte": "beta-west",
        "campus": "region1-down",
        "cloud": "region2-down",
    }
    for source, provider in providers.items():
        internet.system(f"{source}net", _STUB)
        internet.transit(provider, f"{source}net-edge")
        internet.source(source, f"{source}net-access", host="site" if source in UPLINKS else None)
    internet.transit(TRANSIT_ROUTER, "ltenet-edge", is_backup=True)


def _add_destinations(internet: Internet) -> None:
    internet.system("shop", [("left", "core"), ("right", "core"), ("core", "access")])
    internet.transit("alpha-east", "shop-left")
    internet.transit("beta-east", "shop-right")
    providers = {
        "bank": ["alpha"],
        "news": ["gamma"],
        "mail": ["region3"],
        "cdn": [internet.chance.choice(_CARRIERS)],
        "games": ["region4", internet.chance.choice(_CARRIERS)],
        "video": internet.chance.sample(_REGIONS, 2),
    }
    for name, sellers in providers.items():
        internet.system(name, _STUB, announces_links=internet.chance.random() < 0.5)
        for seller in sellers:
            internet.transit(_somewhere_in(internet, seller), f"{name}-edge")
