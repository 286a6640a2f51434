"""Taking out what a monitor remembers, and putting it back.

Trees and settled joins are left out: they follow from the paths and the alias facts.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from monitord.changes.joins import PendingChange
from monitord.model.memory import Memory
from monitord.model.report import Vitals
from monitord.round.health_memory import capture_health, restore_health
from monitord.round.monitor import Monitor
from monitord.round.report_memory import capture_round
from probes.requests import Tunnel
from probes.tracing import Path


def capture(monitor: Monitor, vitals: Vitals, moment: float) -> Memory:
    analyzer = monitor.analyzer
    return {
        "meta": {
            "round": monitor.round_number,
            "time": moment,
            "primary": next(iter(monitor.vantage_points)),
            "next_event": analyzer.incidents.next_id,
            "tree_changes": analyzer.drift.total,
            "rounds": dict(vitals.rounds),
            "quartets": dict(vitals.quartets),
            "last_success": vitals.last_success,
            "standings": {name: each.state for name, each in monitor.vantage_points.items()},  # may be absent
            "next_change": analyzer.recorder.next_id,  # so may this
            "next_trouble": monitor.finder.register.next_id,  # so may this
        },
        **capture_health(monitor.finder),
        **capture_round(monitor),
        "source": {
            name: (each.route_selectors, each.prober.stats.sent)
            for name, each in monitor.vantage_points.items()
        },
        "path": {
            (name, *key): (path.trace, path.born)
            for name, vantage_point in monitor.vantage_points.items()
            for key, path in vantage_point.paths.items()
            if path.trace
        },
        "ways": {
            (name, *key): (path.ecmp_paths, path.is_explored)
            for name, vantage_point in monitor.vantage_points.items()
            for key, path in vantage_point.paths.items()
            if path.trace and (path.ecmp_paths or path.is_explored)
        },
        "borrowed": {
            (name, flow): masks
            for name, vantage_point in monitor.vantage_points.items()
            for flow, masks in _stop_set_masks_by_flow(vantage_point.paths).items()
        },
        "address": dict(monitor.resolver.known),
        "fact": dict(analyzer.alias_cache.facts),
        "test": dict(analyzer.alias_cache.results),
        "echo": dict(analyzer.alias_cache.echoes),
        "tunnel": dict(analyzer.alias_cache.tunnels),
        "states": dict(analyzer.recorder.states.confirmed),
        "paths-before": analyzer.recorder.states.paths_to_keep(analyzer.traces),
        "last-known": dict(analyzer.recorder.last_known),
        "breach": dict(analyzer.breaches.breaches),
        "baseline": {
            key: analyzer.joins.baselines[key]
            for key, change in analyzer.joins.pending.items()
            if not change.is_faint
        },
        "drift": {receiver: analyzer.drift.confirmed[receiver] for receiver in analyzer.drift.streaks},
        "changes": {
            (kind, *pair): each for kind, by_pair in analyzer.moves.items() for pair, each in by_pair.items()
        },
    }


def _stop_set_masks_by_flow(paths: Mapping[tuple[str, int], Path]) -> dict[int, dict[str, int]]:
    """Few rows, as the refresh changes most of these masks in every round."""
    found: dict[int, dict[str, int]] = {}
    for (receiver, flow), path in paths.items():
        if path.from_stop_set:
            found.setdefault(flow, {})[receiver] = path.from_stop_set
    return found


def restore(memory: Memory, monitor: Monitor, vitals: Vitals) -> float | None:
    """Put it all into a configured monitor, and give the time of its last round, if there was one."""
    meta, analyzer = memory["meta"], monitor.analyzer
    if not meta:
        return None
    monitor.round_number = meta["round"]
    analyzer.incidents.next_id, analyzer.drift.total = meta["next_event"], meta["tree_changes"]
    vitals.rounds, vitals.quartets = Counter(meta["rounds"]), Counter(meta["quartets"])
    vitals.last_success = meta["last_success"]
    unmoved = {}
    for name, (route_selectors, sent) in memory["source"].items():
        if vantage_point := monitor.vantage_points.get(name):
            vantage_point.prober.stats.sent = sent
            if vantage_point.route_selectors == route_selectors:
                unmoved[name] = vantage_point
    for (name, receiver, slot), (trace, born) in memory["path"].items():
        if name in unmoved:
            path = Path(trace.destination, trace.flow, born, trace, trace.arrived)
            path.from_stop_set = memory["borrowed"].get((name, slot), {}).get(receiver, 0)
            if ecmp_paths := memory["ways"].get((name, receiver, slot)):
                path.ecmp_paths, path.is_explored = ecmp_paths
            unmoved[name].paths[receiver, slot] = path
    for name, vantage_point in unmoved.items():
        vantage_point.resume(meta.get("standings", {}).get(name, {}))
    restore_health(memory, monitor.finder, unmoved)
    monitor.resolver.known = dict(memory["address"])
    analyzer.alias_cache.restore(dict(memory["fact"]), dict(memory["test"]), dict(memory["echo"]))
    analyzer.alias_cache.tunnels = {Tunnel(*key): result for key, result in memory["tunnel"].items()}
    analyzer.recorder.next_id = meta.get("next_change", 1)
    analyzer.recorder.states.restore(memory["states"], memory["paths-before"])
    analyzer.recorder.last_known = dict(memory["last-known"])
    analyzer.breaches.breaches = dict(memory["breach"])
    analyzer.joins.baselines = dict(memory["baseline"])
    analyzer.joins.pending = {key: PendingChange() for key in memory["baseline"]}
    if meta["primary"] == next(iter(monitor.vantage_points)):
        analyzer.drift.confirmed = dict(memory["drift"])
    for (kind, source, receiver), changes in memory["changes"].items():
        analyzer.moves[kind][source, receiver] = changes
    return float(meta["time"])
