"""Small Internets written as lines of text. `198.18.N.0/24` is announced by AS N, for N below 100."""

from ipaddress import ip_address, ip_network

from monitord.model.networks import Network
from monitord.owners.companies import Companies
from monitord.replay import replay
from monitord.round.analyzer import Options
from tests.support.lab.announcements import Announcement
from tests.support.recordings import sample

NAMES = {7: "Example Internet Exchange", 31: "Twins", 32: "Twins"}
ANNOUNCED = [Announcement(ip_network(f"198.18.{n}.0/24"), n, NAMES.get(n, f"net{n}")) for n in range(1, 100)]


class ThirdOctet:
    def networks_of(self, address):
        found = [each for each in ANNOUNCED if address.startswith(f"198.18.{each.asn}.")]
        return tuple(Network(each.asn, each.name) for each in found)


def carriers_table(network, file):
    """A table for `three_lines`: a node's first letter names its carrier, and receivers are in `edge`'s."""
    asns = {"p": 64500, "a": 64501, "b": 64502, "e": 64510, "r": 64510}
    rows = sorted(
        (ip_address(each), name[0]) for name in network.nodes for each in network.addresses_of(name)
    )
    file.write_text(
        "".join(f"{each}\t{each}\t{asns[key]}\tZZ\tCarrier {key.upper()}\n" for each, key in rows)
    )
    return str(file)


def with_owners(*lines, aliases=(), companies=None):
    """The report of lines for `recordings.sample`."""
    options = Options(aliases=[[f"198.18.{each}" for each in group] for group in aliases])
    return replay(
        [*map(sample, lines)], None, options, database=ThirdOctet(), companies=Companies(companies or {})
    ).report
