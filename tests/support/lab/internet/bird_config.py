"""One router's configuration, in the language of BIRD 2."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from tests.support.lab.internet.plan import Internet, Role, Session
from tests.support.lab.internet.policy import Policy, Prefer, Steer

IGP = "inner"

_FIRST_STEERING_TABLE = 100
_BACKUP_PREFERENCE = Role.PROVIDER.value - 50
_FAVOURITE_PREFERENCE = Role.PROVIDER.value + 50
# Gao and Rexford's rule: peers and providers hear only of a network's own routes and its customers'.
_TO_CUSTOMERS = "source = RTS_STATIC || source = RTS_BGP"
_TO_OTHERS = f"source = RTS_STATIC || (source = RTS_BGP && bgp_local_pref = {Role.CUSTOMER.value})"


def steering_table(internet: Internet, steer: Steer) -> int:
    """The kernel table for what arrives from one neighbour."""
    neighbours = [session.neighbour for session in internet.sessions[steer.router]]
    return _FIRST_STEERING_TABLE + neighbours.index(steer.arriving_from)


def bird_config(internet: Internet, router: str, policies: Collection[Policy]) -> str:
    system = internet.system_of[router]
    aggregates = " ".join(f"route {prefix} blackhole;" for prefix in system.announced)
    ecmp = "yes" if internet.balances else "no"
    parts = [
        f"router id {internet.loopbacks[router]};",
        "log stderr { error, fatal, bug };",
        "protocol device {}",
        "protocol kernel fib { ipv4 { export all; }; }",
        f"protocol static own {{ ipv4; {aggregates} }}",
        f"protocol ospf v2 {IGP} {{ ecmp {ecmp}; area 0 {{ {' '.join(_interfaces(internet, router))} }}; }}",
        f"template bgp eager {{ local as {system.asn};",
        "  connect delay time 1; connect retry time 1; error wait time 1, 1; }",
        *(_internal(internet, router, other) for other in system.routers if other != router),
        *(_external(internet, router, session, policies) for session in internet.sessions[router]),
        *(
            _steering(internet, each)
            for each in policies
            if isinstance(each, Steer) and each.router == router
        ),
    ]
    return "\n".join(parts) + "\n"


def _session_name(neighbour: str) -> str:
    return "to_" + neighbour.replace("-", "_")


def _interfaces(internet: Internet, router: str) -> Iterator[str]:
    node = internet.scenario.nodes[router]
    for segment in node.segments:
        if internet.is_inner(segment):
            options = f"type ptp; hello 1; dead 40; retransmit 2; cost {segment.costs[router]:.0f};"
            yield f'interface "{node.interface(segment)}" {{ {options} }};'
        elif segment not in internet.exchanges:
            yield f'interface "{node.interface(segment)}" {{ stub; }};'


def _internal(internet: Internet, router: str, other: str) -> str:
    """With loopbacks as next hops, BGP breaks ties by the IGP's cost: the hot potato."""
    return f"""protocol bgp {_session_name(other)} from eager {{
  neighbor {internet.loopbacks[other]} internal; source address {internet.loopbacks[router]};
  ipv4 {{ import all; export where source = RTS_BGP; next hop self; }}; }}"""


def _external(internet: Internet, router: str, session: Session, policies: Collection[Policy]) -> str:
    preference = _BACKUP_PREFERENCE if session.is_backup else session.role.value
    if Prefer(router, session.neighbour) in policies:
        preference = _FAVOURITE_PREFERENCE
    return f"""protocol bgp {_session_name(session.neighbour)} from eager {{
  neighbor {session.segment.addresses[session.neighbour]} as {internet.system_of[session.neighbour].asn};
  ipv4 {{
    import filter {{ bgp_local_pref = {preference}; accept; }};
    export where {_TO_CUSTOMERS if session.role is Role.CUSTOMER else _TO_OTHERS};
    next hop self;
  }}; }}"""


def _steering(internet: Internet, steer: Steer) -> str:
    number = steering_table(internet, steer)
    return f"""ipv4 table steered{number};
protocol pipe steer{number} {{ table master4; peer table steered{number};
  import none; export where proto = "{_session_name(steer.neighbour)}"; }}
protocol kernel fib{number} {{ kernel table {number}; ipv4 {{ table steered{number}; export all; }}; }}"""
