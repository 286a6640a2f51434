"""Prints the Grafana dashboard: `python config/grafana/generate.py > config/grafana/monitord.json`."""

from __future__ import annotations

import json
from typing import Any

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import BigValueGraphMode, VisibilityMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATASOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
DAEMON = 'instance=~"$instance"'
SOURCE = f'{DAEMON},source=~"$source"'
RECEIVER = f'{DAEMON},receiver=~"$receiver"'
PAIR = f'{SOURCE},receiver=~"$receiver"'
ON_PAIR = "on (instance, source, receiver)"
PAIR_LEGEND = "{{source}} → {{receiver}}"
MOST_PAIRS = 25
SHARED = 'standing="shared"'


def query(expr: str, legend: str = "") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(DATASOURCE).expr(expr).legend_format(legend).range()


def filled(panel: Any, title: str, description: str, *queries: prometheus.Dataquery) -> Any:
    targets = [each.ref_id(chr(ord("A") + place)) for place, each in enumerate(queries)]
    return panel.title(title).description(description).datasource(DATASOURCE).targets(targets).height(8)


def figure(title: str, description: str, expr: str, colour: str | None = None) -> stat.Panel:
    """One number, which turns `colour` from 1 up."""
    steps = [model.Threshold(color="green"), model.Threshold(1, colour)] if colour else []
    thresholds = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE)
    return (
        filled(stat.Panel(), title, description, query(expr).instant())
        .thresholds(thresholds.steps(steps or [model.Threshold(color="text")]))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(BigValueGraphMode.NONE)
        .decimals(0)
        .span(4)
        .height(4)
    )


def graph(title: str, description: str, *queries: prometheus.Dataquery, unit: str = "short") -> Any:
    legend = common.VizLegendOptions().show_legend(True)
    return filled(timeseries.Panel(), title, description, *queries).legend(legend).unit(unit).min(0).span(8)


def listing(title: str, description: str, expr: str, value: str) -> table.Panel:
    columns = {"excludeByName": {"Time": True}, "renameByName": {"Value": value}}
    return (
        filled(table.Panel(), title, description, query(expr).instant().format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig("organize", options=columns))
        .sort_by([common.TableSortByFieldState().display_name(value).desc(True)])
    )


def overview() -> list[Any]:
    return [
        figure("Joins", "Pairs of a source and a receiver.", f"count(monitord_join_info{{{PAIR}}})"),
        figure(
            "Joins that moved",
            "In the chosen time range.",
            f"sum(monitord_join_last_change_timestamp_seconds{{{PAIR}}} > bool time() - $__range_s)",
            "orange",
        ),
        figure(
            "Broken expectations",
            "Counted once for each receiver.",
            f"sum(monitord_expectation_broken{{{RECEIVER}}}) or 0 * count(monitord_build_info{{{DAEMON}}})",
            "red",
        ),
        figure(
            "Exposed receivers",
            "Those with a router that every source is proven to cross. There may be more.",
            f"sum(monitord_receiver_single_points_of_failure{{{RECEIVER}}} > bool 0)",
        ),
        figure("Sources down", "They cannot probe.", f"sum(1 - monitord_source_up{{{SOURCE}}})", "red"),
        figure(
            "Unreachable pairs",
            "The receiver did not answer the source.",
            f"sum(1 - monitord_receiver_reachable{{{PAIR}}})",
            "orange",
        ),
    ]


def of_either_source(metric: str, *matchers: str) -> str:
    """A pair of sources is chosen if either of the two is."""
    rest = ",".join((RECEIVER, *matchers))
    return f'({metric}{{{rest},source=~"$source"}} or {metric}{{{rest},other=~"$source"}})'


def pairs_of_sources() -> list[Any]:
    two, legend = "instance, source, other", "{{other}} and {{source}}"
    standings = of_either_source("monitord_pair_standing")
    shared = f"sum by ({two}) ({of_either_source('monitord_pair_standing', SHARED)})"
    confirmed = f"count by ({two}) ({of_either_source('monitord_pair_shared_since_timestamp_seconds')})"
    networks = of_either_source("monitord_pair_shared_network_info")
    return [
        figure(
            "Pairs that now share",
            "They were confirmed to have started to share, and are not yet confirmed to be apart again.",
            f"count({confirmed}) or 0 * count({standings})",
            "red",
        ).height(8),
        listing(
            "Standings now",
            "Of the last round. With more than ten sources, only pairs with the primary and those that an "
            "expectation names are judged, so a missing pair is no all-clear.",
            f"sum by ({two}, standing) ({standings}) > 0",
            "receivers",
        ).span(10),
        listing(
            "What they share",
            "A row with no network is a pair that shares a router or an uplink.",
            f"count by ({two}, asn, name) ({networks}) or on ({two}) {shared} > 0",
            "receivers",
        ).span(10),
        graph(
            "Receivers toward which a pair now shares",
            "Only confirmed changes count, as for the alert.",
            query(f"{confirmed} or 0 * {shared}", legend),
        ).span(12),
        graph(
            "Standings over time",
            "Each pair of sources counts once for each receiver. Unknown is no all-clear.",
            query(f"sum by (standing) ({standings})", "{{standing}}"),
        ).span(12),
    ]


def troubles() -> list[Any]:
    rtt = f"monitord_path_rtt_seconds{{{PAIR}}}"

    def loss(span: str, by: str) -> str:
        lost, sent = (
            f"sum by ({by}) (increase(monitord_path_{name}_total{{{PAIR}}}{span}))"
            for name in ("lost_probes", "probes")
        )
        return f"{lost} / ({sent} > 0)"

    pair = "instance, source, receiver"
    lossiest = f"topk({MOST_PAIRS}, {loss('[${__range_s}s] @ end()', pair)})"
    hurt = f"monitord_trouble_pairs{{{DAEMON}}}"
    return [
        listing(
            "Troubles now",
            "Loss, added delay and outages, of all sources and receivers.",
            f"max by (trouble, kind, place, consequences) (monitord_trouble_info{{{DAEMON}}} "
            f"* on (job, instance, trouble) group_left {hurt})",
            "pairs",
        ).span(16),
        graph("Pairs that are hurt", "By each trouble.", query(hurt, "{{kind}} {{trouble}}")),
        graph(
            "Round trips",
            f"Of the {MOST_PAIRS} slowest pairs. A gap is a round with no answer.",
            query(
                f"{rtt} and topk({MOST_PAIRS}, max_over_time({rtt}[${{__range_s}}s] @ end()))", PAIR_LEGEND
            ),
            unit="s",
        ),
        graph(
            "Loss",
            f"Over 15 minutes, of the {MOST_PAIRS} pairs that lost most. A round adds one probe to a pair.",
            query(f"{loss('[15m]', pair)} and {lossiest}", PAIR_LEGEND),
            unit="percentunit",
        ),
        graph(
            "Loss by source",
            "Over 15 minutes, toward all chosen receivers.",
            query(loss("[15m]", "source"), "{{source}}"),
            unit="percentunit",
        ),
    ]


def joins() -> list[Any]:
    info, hops = f"monitord_join_info{{{PAIR}}}", f"monitord_join_shared_hops{{{PAIR}}}"
    # Chosen once for the whole range, so that the rows do not change from step to step.
    latest = f"topk({MOST_PAIRS}, monitord_join_last_change_timestamp_seconds{{{PAIR}}} @ end())"
    timeline = query(
        f"max by (source, receiver, router) ({info} and {ON_PAIR} {latest})", PAIR_LEGEND + " at {{router}}"
    )
    return [
        filled(
            statetimeline.Panel(),
            "Joining router over time",
            f"A row for each router of the {MOST_PAIRS} pairs that moved last.",
            timeline,
        )
        .show_value(VisibilityMode.NEVER)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(common.VizLegendOptions().show_legend(False))
        .span(24)
        .height(12),
        listing(
            "Joins now",
            "Where each source most likely joins the primary. Unknown joins are left out.",
            f"max by (source, receiver, router, status) ({info} * ignoring (router, link, status) "
            f"group_left {hops})",
            "shared hops",
        ).span(16),
        listing(
            "Routers with the most joins",
            "A fault here reaches both the primary and the joining source.",
            f'topk({MOST_PAIRS}, count by (router) (monitord_join_info{{{PAIR},router!=""}}))',
            "joins",
        ).span(8),
        graph(
            "Shared hops",
            f"From the likeliest join on, of the {MOST_PAIRS} pairs that moved last.",
            query(f"{hops} and {ON_PAIR} {latest}", PAIR_LEGEND),
        ),
        graph(
            "Mean shared hops",
            "With the primary, and with any source listed earlier.",
            query(f"avg by (source) ({hops})", "{{source}} with the primary"),
            query(f"avg by (source) (monitord_merge_shared_hops{{{PAIR}}})", "{{source}} with any"),
        ),
        graph(
            "Joins by status",
            "A stale join is the last known one, and is also counted under its status.",
            query(f"count by (status) ({info})", "{{status}}"),
            query(f"sum(monitord_join_stale{{{PAIR}}})", "stale"),
        ),
    ]


def sharing() -> list[Any]:
    proven = f"monitord_join_shared_routers{{{PAIR}}}"
    most = f"topk({MOST_PAIRS}, {proven} @ end())"
    return [
        graph(
            "Shared routers",
            f"Proven, anywhere on the path, of the {MOST_PAIRS} pairs that share most. There may be more.",
            query(f"{proven} and {ON_PAIR} {most}", PAIR_LEGEND),
        ),
        graph(
            "Pairs that may share more",
            "Some router is only possibly shared, or part of a path is unseen.",
            query(
                f"count by (source) (monitord_join_unproven_routers{{{PAIR}}}) "
                f"or 0 * count by (source) ({proven})",
                "{{source}}",
            ),
        ),
        graph(
            "Sharing changes",
            "Confirmed changes in the routers shared above a join that stayed, so far.",
            query(f"sum by (source) (monitord_sharing_changes_total{{{PAIR}}})", "{{source}}"),
        ),
    ]


def rate(metric: str, selector: str, by: str) -> str:
    return f"sum by ({by}) (rate(monitord_{metric}_total{{{selector}}}[$__rate_interval]))"


def of_daemon(metric: str, legend: str) -> prometheus.Dataquery:
    # Other programs export process metrics too.
    return query(f"{metric}{{{DAEMON}}} and monitord_interval_seconds", "{{instance}} " + legend)


def cost() -> list[Any]:
    pairs = f"count by (instance) (monitord_receiver_reachable{{{DAEMON}}})"
    return [
        graph(
            "Probes", "Packets sent.", query(rate("probes_sent", SOURCE, "source"), "{{source}}"), unit="pps"
        ),
        graph(
            "Probes for each pair",
            "In one round. It rises when paths are traced again.",
            query(f"sum by (instance) (monitord_round_probes{{{DAEMON}}}) / {pairs}", "{{instance}}"),
        ),
        graph(
            "Quartet queries",
            "By their answer.",
            query(rate("quartet_queries", DAEMON, "type"), "{{type}}"),
            unit="ops",
        ),
    ]


def health() -> list[Any]:
    return [
        graph(
            "Round duration",
            "Rounds are skipped while one takes longer than the interval.",
            of_daemon("monitord_round_duration_seconds", "round"),
            of_daemon("monitord_interval_seconds", "interval"),
            unit="s",
        ),
        graph(
            "Rounds",
            "By result.",
            query(f"60 * {rate('rounds', DAEMON, 'result')}", "{{result}}"),
            unit="opm",
        ),
        graph(
            "Lost replies",
            "Strays match no probe. Drops overflowed a receive buffer.",
            query(rate("stray_replies", SOURCE, "source"), "{{source}} strays"),
            query(rate("dropped_replies", SOURCE, "source"), "{{source}} drops"),
            unit="pps",
        ),
        graph(
            "Faults",
            "All are 0 when the daemon is well.",
            of_daemon("1 - monitord_config_last_reload_successful", "reload failed"),
            of_daemon("1 - monitord_state_last_write_successful", "state not written"),
            of_daemon("monitord_outbox_notifications", "undelivered"),
        ),
        graph("Memory", "Resident.", of_daemon("process_resident_memory_bytes", ""), unit="bytes"),
        graph("Open files", "Sockets included.", of_daemon("process_open_fds", "")),
    ]


def variable(name: str, series: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .id(name)
        .label(name.capitalize())
        .datasource(DATASOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .current(model.VariableOption(text="All", value="$__all"))
        .multi(True)
        .include_all(True)
        .all_value(".*")
    )


def change_marks(kind: str, colour: str, title: str) -> dict[str, Any]:
    """The SDK has no builder for the Prometheus data source's own annotation fields."""
    moved = f"monitord_{kind}_last_change_timestamp_seconds{{{PAIR}}}"
    # Grafana puts each mark at the value, in milliseconds. One round's moves share a time, so they merge.
    expr = f"1000 * max by (source) ({moved} > time() - $__range_s)"
    marks = dashboard.AnnotationQuery().name(f"{kind.capitalize()} changes").datasource(DATASOURCE)
    return {
        **marks.enable(True).icon_color(colour).expr(expr).build().to_json(),
        "useValueForTime": True,
        "titleFormat": title,
    }


def dashboard_json() -> str:
    datasource = dashboard.DatasourceVariable("datasource").id("datasource").type("prometheus")
    board = (
        dashboard.Dashboard("monitord")
        .uid("monitord")
        .description("Where the paths from your sources merge, and when that changes.")
        .tags(["monitord", "network"])
        .time("now-6h", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(datasource)
        .with_variable(variable("instance", "monitord_build_info"))
        .with_variable(variable("source", f"monitord_source_up{{{DAEMON}}}"))
        .with_variable(variable("receiver", f"monitord_receiver_resolved{{{DAEMON}}}"))
    )
    rows = {
        "Overview": overview(),
        "Pairs of sources": pairs_of_sources(),
        "Troubles": troubles(),
        "Joins": joins(),
        "Shared routers": sharing(),
        "Probe cost": cost(),
        "Health": health(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    document = board.build().to_json()
    for number, panel in enumerate(document["panels"], 1):
        panel.id_val = number
    marks = [
        change_marks("join", "orange", "A join of {{source}} moved"),
        change_marks("merge", "purple", "A merge of {{source}} moved"),
        change_marks("sharing", "blue", "What {{source}} shares above a join changed"),
    ]
    document["annotations"] = {"list": marks}
    return json.dumps(document, cls=JSONEncoder, indent=2, sort_keys=True)


if __name__ == "__main__":
    print(dashboard_json())
