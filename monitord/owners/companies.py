"""Which autonomous systems are one carrier, since one company holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from monitord.model.networks import Company, Network
from monitord.owners.as2org import Organisations
from monitord.owners.names import are_alike

WELL_KNOWN = {
    "Akamai": (16625, 20940),
    "Amazon": (7224, 8987, 14618, 16509),
    "AT&T": (2685, 2686, 2687, 2688, 6389, 7018, 7132, 20057),
    "Bharti Airtel": (9498, 24560, 45609),
    "BT": (2856, 5400),
    "Charter": (7843, 10796, 11351, 11426, 11427, 12271, 20001, 20115, 33363),
    "China Mobile": (9808, 58453),
    "China Telecom": (4134, 4809, 4812, 23764),
    "China Unicom": (4808, 4837, 9929, 10099),
    "Cogent": (174, 1239, 2149),
    "Comcast": (7015, 7016, 7725, 7922, 13367, 20214, 33287, 33490, 33491, 33650, 33651, 33657, 33668),
    "Google": (15169, 19527, 36040, 36492, 43515, 396982),
    "GTT": (3257, 4436),
    "Lumen": (209, 3356, 3549, 3561, 4323, 22561),
    "Microsoft": (8068, 8069, 8075),
    "NTT": (2914, 4713),
    "Orange": (3215, 5511),
    "Singtel": (3758, 7473, 9506),
    "Tata Communications": (4755, 6453),
    "Telefónica": (3352, 12956),
    "Telstra": (1221, 4637),
    "Verizon": (701, 702, 703, 2828, 6167, 22394),
    "Vodafone": (1273, 3209),
    "Zayo": (6461, 8218),
}


class Companies:
    """The operator's word comes first. The well-known carriers join up the registries' organisations."""

    def __init__(
        self,
        declared: Mapping[str, Sequence[int]] = MappingProxyType({}),
        organisations: Organisations | None = None,
    ) -> None:
        self._organisations = organisations or Organisations({}, {})
        self._well_known: dict[str | int, Company] = {}
        for name, asns in WELL_KNOWN.items():
            holders = [self._holder(asn) for asn in asns]
            company = next(filter(None, map(self._well_known.get, holders)), Company(name, name))
            self._well_known |= dict.fromkeys(holders, company)
        self._declared = {
            asn: Company(name, name, is_declared=True) for name, asns in declared.items() for asn in asns
        }
        claims: dict[Company | None, set[Company]] = {}
        for asn, company in self._declared.items():
            claims.setdefault(self._on_record(asn), set()).add(company)
        # A list that adds a number to a company must not part it from those that the list leaves out.
        self._extended = {
            known: company
            for known, (company, *rivals) in claims.items()
            if known and not rivals and len(set(declared[company.id])) > 1
        }

    def with_company(self, network: Network) -> Network:
        """Only networks that have come through here are equal to the others of their company."""
        if network.asn is None:
            return network
        known = self._on_record(network.asn)
        company = self._declared.get(network.asn) or (known and self._extended.get(known, known))
        return network._replace(name=network.name or company.name, company=company) if company else network

    def _on_record(self, asn: int) -> Company | None:
        holder = self._holder(asn)
        if company := self._well_known.get(holder):
            return company
        return Company(holder, self._organisations.names.get(holder)) if isinstance(holder, str) else None

    def _holder(self, asn: int) -> str | int:
        return self._organisations.by_asn.get(asn, asn)


BUILT_IN = Companies()


def alike_names(one: Network, other: Network) -> tuple[str, str] | None:
    if all(each.company and each.company.is_declared for each in (one, other)):
        return None
    ours, theirs = ([name for name in (each.name, each.carrier_name) if name] for each in (one, other))
    return next(((a, b) for a in ours for b in theirs if are_alike(a, b)), None)
