"""The series that there is one of for each pair or receiver, as exposition text.

They are written here because prometheus-client builds, sorts and escapes a label set for every sample,
which takes too long for a scrape of tens of thousands of pairs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain, islice, product, repeat, starmap

from monitord.model.networks import Network
from monitord.model.pairs import ReceiverResult, Sources, Standing
from monitord.model.report import Changes, Pair, Report, Topology
from probes.match import OPEN

_LINES_PER_CHUNK = 8192
_UNCHANGED = Changes()

_Samples = Iterable[tuple[str, float | str]]  # (labels, value)
_Family = tuple[str, str, _Samples]  # (name, meaning, samples)


def series_text(report: Report, with_hops: bool = False) -> Iterator[bytes]:
    """In chunks, so that the whole text is never in memory."""
    families = chain(_families(report), _of_paths(report), _of_hops(report) if with_hops else ())
    for name, meaning, samples in families:
        yield _heading(name, meaning)
        lines = (f"monitord_{name}{{{labels}}} {value}\n" for labels, value in samples)
        while chunk := "".join(islice(lines, _LINES_PER_CHUNK)):
            yield chunk.encode(errors="replace")
    for name, meaning, samples_of in _OF_RESULTS:
        yield _heading(name, meaning)
        yield from _for_each_receiver(name, samples_of, report.topology)


def _heading(name: str, meaning: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP monitord_{name} {meaning}\n# TYPE monitord_{name} {kind}\n".encode()


def _for_each_receiver(
    name: str, samples_of: Callable[[ReceiverResult], _Samples], topology: Topology
) -> Iterator[bytes]:
    """Receivers that are reached alike share one result, so its labels are written only once."""
    alike: dict[int, list[str]] = {}
    for receiver in topology.receivers:
        alike.setdefault(id(topology.results[receiver]), []).append(receiver)
    for receivers in alike.values():
        samples = samples_of(topology.results[receivers[0]])
        ends = [f",{labels}}} {value}\n".encode(errors="replace") for labels, value in samples]
        for receiver in receivers if ends else ():
            start = f'monitord_{name}{{receiver="{_escaped(receiver)}"'.encode(errors="replace")
            yield start + start.join(ends)


def _standings(result: ReceiverResult) -> _Samples:
    for pair, each in result.pairs.items():
        sources = _sources_labels(pair)
        for standing in Standing:
            yield f'{sources},standing="{standing!s}"', int(standing is each.verdict.standing)


def _shared_networks(result: ReceiverResult) -> _Samples:
    for pair, each in result.pairs.items():
        for labels in _networks_labels(each.verdict.networks):
            yield f"{_sources_labels(pair)},{labels}", 1


def _path_networks(result: ReceiverResult) -> _Samples:
    for source, networks in result.networks.items():
        for labels in _networks_labels(networks):
            yield f'source="{_escaped(source)}",{labels}', 1


_OF_RESULTS = (
    ("pair_standing", "Whether this is the last round's verdict on the two sources.", _standings),
    (
        "pair_shared_network_info",
        "A network, not the receiver's own, that both sources are proven to cross. Always 1.",
        _shared_networks,
    ),
    ("path_network_info", "A network that the path is proven to cross. Always 1.", _path_networks),
)


def _sources_labels(pair: Sources) -> str:
    return f'source="{_escaped(pair[0])}",other="{_escaped(pair[1])}"'


def _networks_labels(networks: Iterable[Network]) -> Iterable[str]:
    """Each once, since Prometheus refuses a series that is repeated."""
    systems = (each for network in networks for each in network.systems)
    return dict.fromkeys(
        f'asn="{each.asn or ""}",name="{_escaped(each.carrier_name or "")}"' for each in systems
    )


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")


def _pair_labeller() -> Callable[[str, str], str]:
    escaped = cache(_escaped)
    return lambda source, receiver: f'receiver="{escaped(receiver)}",source="{escaped(source)}"'


def _of_paths(report: Report) -> Iterator[_Family]:
    labelled = _pair_labeller()
    labels, paths = list(starmap(labelled, report.paths)), report.paths.values()
    yield (
        "path_rtt_seconds",
        "The last round's round trip. Absent if no probe came back.",
        ((pair, f"{each.rtt:.6f}") for pair, each in zip(labels, paths, strict=True) if each.rtt is not None),
    )
    yield (
        "path_probes_total",
        "Probes that measured the path's loss. Kept over restarts.",
        zip(labels, (each.probes for each in paths), strict=True),
    )
    yield (
        "path_lost_probes_total",
        "Those of them that got no answer. Kept over restarts.",
        zip(labels, (each.lost for each in paths), strict=True),
    )
    yield (
        "path_trouble_info",
        "A trouble that hurts the path. Always 1.",
        (
            (f'kind="{trouble.kind!s}",{labelled(*pair)},trouble="{trouble.id}"', 1)
            for trouble in report.troubles
            for pair in trouble.pairs
        ),
    )


def _of_hops(report: Report) -> Iterator[_Family]:
    hops = [
        (f'address="{_escaped(address)}",source="{_escaped(source)}"', each)
        for (source, address), each in report.hops.items()
    ]
    yield (
        "hop_rtt_seconds",
        "The median time of the router's own recent replies. Absent if none came.",
        ((labels, f"{each.rtt:.6f}") for labels, each in hops if each.rtt is not None),
    )
    yield (
        "hop_unanswered_ratio",
        "The share of recent probes that the router did not answer, which is not loss on the path.",
        ((labels, f"{each.lost / each.probes:.4f}") for labels, each in hops if each.probes),
    )


def _families(report: Report) -> Iterator[_Family]:
    topology, escaped, labelled = report.topology, cache(_escaped), _pair_labeller()
    joins = topology.joins.values()
    labels = list(starmap(labelled, topology.joins))

    def changes(counts: Mapping[Pair, Changes]) -> Iterator[tuple[str, Changes]]:
        return zip(labels, map(counts.get, topology.joins, repeat(_UNCHANGED)), strict=True)

    yield (
        "join_info",
        "Where the source's path joins the primary's. Always 1.",
        (
            (
                f'link="{escaped(join.link or "")}",{pair},router="{escaped(join.address or "")}",'
                f'status="{join.status!s}"',
                1,
            )
            for pair, join in zip(labels, joins, strict=True)
        ),
    )
    yield (
        "join_changes_total",
        "Confirmed moves of the join. Kept over restarts.",
        ((pair, each.total) for pair, each in changes(report.join_changes)),
    )
    yield (
        "join_last_change_timestamp_seconds",
        "When the join's last move was confirmed, or 0 if it never moved.",
        ((pair, each.last_time or 0) for pair, each in changes(report.join_changes)),
    )
    yield (
        "join_shared_hops",
        "Routers on both the source's path and the primary's, from the likeliest join on.",
        ((pair, join.match.likeliest) for pair, join in zip(labels, joins, strict=True) if join.match),
    )
    ranges = [
        (pair, bounds) for pair, join in zip(labels, joins, strict=True) if (bounds := join.shared_range)
    ]
    yield (
        "join_shared_routers",
        "Routers proven to be on both the source's path and the primary's, anywhere along them.",
        ((pair, least) for pair, (least, _) in ranges),
    )
    yield (
        "join_unproven_routers",
        "Further routers that the two paths may share; +Inf where part of a path is unseen. Absent if none.",
        ((pair, "+Inf" if most == OPEN else most - least) for pair, (least, most) in ranges if most > least),
    )
    yield (
        "sharing_changes_total",
        "Confirmed changes in the routers shared above a join that stayed. Kept over restarts.",
        ((pair, each.total) for pair, each in changes(report.sharing_changes)),
    )
    yield (
        "sharing_last_change_timestamp_seconds",
        "When the last change above the join was confirmed. Absent if there was none.",
        ((pair, each.last_time) for pair, each in changes(report.sharing_changes) if each.last_time),
    )
    yield (
        "join_stale",
        "Whether the join is the last known one, which the last round could not check.",
        ((pair, int(join.stale)) for pair, join in zip(labels, joins, strict=True)),
    )
    yield (
        "merge_changes_total",
        "Confirmed moves of the first merge with any source listed earlier. Kept over restarts.",
        ((pair, each.total) for pair, each in changes(report.merge_changes)),
    )
    yield (
        "merge_last_change_timestamp_seconds",
        "When the first merge's last move was confirmed. Absent if it never moved.",
        ((pair, each.last_time) for pair, each in changes(report.merge_changes) if each.last_time),
    )
    yield (
        "merge_shared_hops",
        "Routers shared with any source listed earlier, from the first merge on.",
        (
            (pair, join.first_merge.match.likeliest)
            for pair, join in zip(labels, joins, strict=True)
            if join.first_merge
        ),
    )
    yield (
        "pair_shared_since_timestamp_seconds",
        "When the two sources were confirmed to have started to share. Absent once they are confirmed apart.",
        (
            (f'receiver="{escaped(receiver)}",{_sources_labels(pair)}', since)
            for (pair, receiver), since in report.shared_since.items()
        ),
    )
    yield (
        "receiver_reachable",
        "Whether the receiver answered the source in the last round.",
        (
            (labelled(*pair), int(pair in report.reachable and pair[0] not in report.down))
            for pair in product(topology.sources, topology.receivers)
        ),
    )
    yield (
        "receiver_resolved",
        "Whether the receiver has an address, and its last look-up succeeded.",
        (
            (f'receiver="{escaped(name)}"', int(address is not None and name not in report.unresolved))
            for name, address in topology.receivers.items()
        ),
    )
    yield (
        "receiver_single_points_of_failure",
        "Routers that every source crosses toward the receiver. Absent while that cannot be told.",
        (
            (f'receiver="{escaped(name)}"', len(each.routers))
            for name, each in topology.points_of_failure.items()
        ),
    )
    yield (
        "expectation_broken",
        "Whether the expectation is broken for the receiver, until proven mended. Absent while unsettled.",
        (
            (f'expectation="{escaped(each.expectation)}",receiver="{escaped(each.receiver)}"', int(broken))
            for each in report.outcomes
            if (broken := each.broken) is not None
        ),
    )
