"""The rules, the most trusted first. A claim that contradicts those before it is dropped."""

from probes.routers.evidence import guesses, names, neighbours, probed, site_local, stated
from probes.routers.evidence.case import Rule

PROOFS: tuple[Rule, ...] = (
    stated.one_path,
    stated.operator,
    stated.one_gateway,  # before the probes, since a router's VRFs pass on those for each other's addresses
    probed.forwarded,
    stated.rfc5837,
    probed.facts,
    site_local.one_address_plan,
    site_local.owning_one_address,
    probed.subnet_mate,
    probed.return_distances,
    stated.initial_ttls,
    probed.incoming_link,
    probed.ignored_mate,
    names.router_names,
)
# From here on the rules of a list build on each other, so they run in turn until they find no more.
CONSEQUENCES: tuple[Rule, ...] = (
    site_local.before_one_interface,
    site_local.after_one_router,
    probed.same_near_end,
)
# These count as proof too, but a test is still asked for where one can be made.
INFERENCES: tuple[Rule, ...] = (
    *CONSEQUENCES,
    neighbours.onward_routers,
    neighbours.far_end,
    neighbours.alignment,
    probed.separate_branches,
)
GUESSES: tuple[Rule, ...] = (
    guesses.one_route_per_source,
    guesses.ambiguous_siblings,
    guesses.hop_before,
    guesses.silent_last_hops,
    guesses.silent_siblings,
)
