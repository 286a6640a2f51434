# While monitord restarts, its series are gone. The rules read ranges, such as last_over_time(...[3m]),
# so that a firing alert does not resolve and page again. They assume a scrape at least once a minute.
groups:
  # A trouble's alert has only the labels that never change: `trouble` and `kind`. Once it fires, it does so
  # until monitord says that the trouble has ended, or has not been scraped for an hour.
  - name: monitord-troubles
    rules:
      - alert: MonitordTrouble
        expr: |
          monitord_trouble_critical == 1
          or (
            monitord_trouble_critical
            or last_over_time(monitord_trouble_critical[1h]) unless on (job, instance) monitord_last_round_timestamp_seconds
          ) and on (job, instance, trouble, kind) ALERTS{alertname="MonitordTrouble", alertstate="firing"}
        for: 0m  # monitord has already confirmed it
        labels: {severity: critical}
        annotations:
          summary: &trouble_summary >-
            {{ $own := printf "{job=%q,instance=%q,trouble=%q}" $labels.job $labels.instance $labels.trouble -}}
            {{ $info := printf "monitord_trouble_info%s" $own -}}
            {{ $place := "path" }}{{ $consequences := "" -}}
            {{ with printf "%s or on () topk(1, max_over_time(timestamp(%s)[1h:15s]))" $info $info | query -}}
            {{ $place = (first .).Labels.place }}{{ $consequences = (first .).Labels.consequences }}{{ end -}}
            The {{ $place }}
            {{- if eq $labels.kind "outage" }} lets nothing through
            {{- else if eq $labels.kind "loss" }} drops
            {{ with printf "round(100 * last_over_time(monitord_trouble_loss_ratio%s[1h]), 0.1)" $own | query -}}
            {{ first . | value | printf "%.3g" }}%{{ end }} of round trips
            {{- else }} adds
            {{ with printf "round(1000 * last_over_time(monitord_trouble_delay_seconds%s[1h]), 0.1)" $own | query -}}
            {{ first . | value | printf "%.4g" }} ms{{ end }} to each round trip
            {{- end }}. {{ $consequences }}
          runbook: docs/runbook.md#monitordtrouble

      - alert: MonitordMinorTrouble
        # If the trouble turns critical, this goes on, since its end would read as an all-clear.
        expr: |
          (
            monitord_trouble_critical
            or last_over_time(monitord_trouble_critical[3m]) unless on (job, instance) monitord_last_round_timestamp_seconds
          ) == 0 unless on (job, instance, trouble, kind) ALERTS{alertname="MonitordTrouble"}
          or (
            monitord_trouble_critical
            or last_over_time(monitord_trouble_critical[1h]) unless on (job, instance) monitord_last_round_timestamp_seconds
          ) and on (job, instance, trouble, kind) ALERTS{alertname="MonitordMinorTrouble", alertstate="firing"}
        for: 5m  # longer than a receiver takes to reboot
        labels: {severity: warning}
        annotations:
          summary: *trouble_summary
          runbook: docs/runbook.md#monitordminortrouble

  - name: monitord-routes
    rules:
      - alert: MonitordSameReroute
        # It pages nobody. The alerts of one reroute lack a common label, so alertmanager.yml mutes them by this:
        # here the joins of two sources toward the receivers that they now share. It comes first, to arrive first.
        expr: |
          group by (job, instance, source, receiver) (
            label_replace(
              group by (job, instance, other, receiver) (
                last_over_time(monitord_pair_shared_since_timestamp_seconds[3m])
                unless on (job, instance, source, other) ALERTS{alertname="MonitordSourcesShare"} offset 12m
              ),
              "source", "$1", "other", "(?s)(.*)"
            )
          )
          or group by (job, instance, source, receiver) (
            last_over_time(monitord_pair_shared_since_timestamp_seconds[3m])
            unless on (job, instance, source, other) ALERTS{alertname="MonitordSourcesShare"} offset 12m
          )
        for: 0m
        labels: {severity: info, mutes: moves}
        annotations:
          summary: Another alert already tells of this reroute of {{ $labels.source }}.
          runbook: docs/runbook.md#monitordsamereroute

      - alert: MonitordJoinChanged
        # The timestamp shows a move even in the first scrape after an outage.
        # The counter shows it even when monitord's clock is behind.
        expr: |
          time() - (max_over_time(monitord_join_last_change_timestamp_seconds[10m]) > 0) < 10 * 60
          or delta(monitord_join_changes_total[10m]) > 0
        for: 0m  # monitord has already confirmed it
        labels: {severity: warning}
        annotations:
          # One count of shared routers is larger only if the smaller one has no unproven routers beside it.
          summary: &route_summary >-
            {{ $pair := printf "{job=%q,instance=%q,source=%q,receiver=%q}"
                 $labels.job $labels.instance $labels.source $labels.receiver -}}
            {{ $now := printf "monitord_join_shared_routers%s" $pair -}}
            {{ $whole := printf "(%s unless monitord_join_unproven_routers%s)" $now $pair -}}
            {{ $doubt := printf "(monitord_join_unproven_routers%s or 0 * %s)" $pair $now -}}
            {{ $before := printf "last_over_time(%s[2h] offset 10m)" $now -}}
            {{ $most_before := printf "last_over_time((%s + %s)[2h:15s] offset 10m)" $now $doubt -}}
            {{ if printf "%s > %s" $now $most_before | query -}}
            Redundancy lost: toward {{ $labels.receiver }}, {{ $labels.source }} now shares more routers
            {{- else if printf "%s < %s" $whole $before | query -}}
            Redundancy gained: toward {{ $labels.receiver }}, {{ $labels.source }} now shares fewer routers
            {{- else -}}
            Redundancy may have changed: toward {{ $labels.receiver }}, {{ $labels.source }} now shares other routers
            {{- end }} with the primary.
          # $routers is the pair's routers, the one seen last first. Each has the label `doubt` if, when it
          # was last seen, not all that the paths share was proven.
          description: >-
            {{ $pair := printf "job=%q,instance=%q,source=%q,receiver=%q"
                 $labels.job $labels.instance $labels.source $labels.receiver -}}
            {{ $unproven := printf "monitord_join_unproven_routers{%s}" $pair -}}
            {{ $hops := printf "monitord_join_shared_hops{%s}" $pair -}}
            {{ $info := printf "timestamp(monitord_join_info{%s,status!='unknown'})" $pair -}}
            {{ $doubted := printf "label_replace(%s and on () %s, 'doubt', 'probably ', '', '')" $info $unproven -}}
            {{ $seen := printf "(%s or on (router) %s)" $doubted $info -}}
            {{ $routers := printf "sort_desc(topk by (router) (1, %s or max_over_time(%s[2h:15s])))"
                 $seen $seen | query -}}
            Toward {{ $labels.receiver }}, the join of {{ $labels.source }} with the primary moved
            {{- if gt (len $routers) 1 }}{{ with (index $routers 1).Labels }}
            from {{ .doubt }}{{ or .router "a silent router" }}{{ end }}{{ end }}
            {{- with $routers }}{{ with (first .).Labels }} to {{ .doubt }}{{ or .router "a silent router" }}{{ end }}{{ end }}.
            {{- with printf "last_over_time(%s[10m])" $hops | query }}
            Shared hops: {{ with $routers }}{{ (first .).Labels.doubt }}{{ end }}{{ first . | value }}
            {{- with printf "last_over_time(%s[2h] offset 10m)" $hops | query -}}
            , before: {{ if printf "last_over_time(max(%s or 0 * %s)[2h:15s] offset 10m) > 0"
                 $unproven $hops | query }}probably {{ end }}{{ first . | value }}{{ end }}.{{ end }}
          runbook: docs/runbook.md#monitordjoinchanged

      - alert: MonitordSharingChanged
        expr: |
          time() - max_over_time(monitord_sharing_last_change_timestamp_seconds[10m]) < 10 * 60
          or delta(monitord_sharing_changes_total[10m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: *route_summary
          description: >-
            {{ $shared := printf "monitord_join_shared_routers{job=%q,instance=%q,source=%q,receiver=%q}"
                 $labels.job $labels.instance $labels.source $labels.receiver -}}
            Toward {{ $labels.receiver }}, the routers that {{ $labels.source }} shares with the primary above
            their join changed, while the join stayed.
            {{- with printf "last_over_time(%s[10m])" $shared | query }}
            Routers proven to be shared: {{ first . | value }}
            {{- with printf "last_over_time(%s[2h] offset 10m)" $shared | query -}}
            , before: {{ first . | value }}{{ end }}.{{ end }}
            `monitord events` names them.
          runbook: docs/runbook.md#monitordsharingchanged

      - alert: MonitordMergeChanged
        # A merge that moved with the pair's join, or just after it, is left to MonitordJoinChanged.
        expr: |
          time() - (
            max_over_time(monitord_merge_last_change_timestamp_seconds[10m])
            > max_over_time(monitord_join_last_change_timestamp_seconds[10m]) + 3 * 60
          ) < 10 * 60
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Toward {{ $labels.receiver }}, {{ $labels.source }} now meets another source somewhere else.
          description: >-
            Toward {{ $labels.receiver }}, {{ $labels.source }} now merges with another source at another
            router, while its join with the primary stayed. `monitord events` names both routers.
          runbook: docs/runbook.md#monitordmergechanged

      - alert: MonitordJoinFlapping
        expr: changes(monitord_join_changes_total[1h]) >= 4
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Toward {{ $labels.receiver }}, where {{ $labels.source }} meets the primary keeps changing.
          description: It moved {{ $value }} times in the last hour.
          runbook: docs/runbook.md#monitordjoinflapping

      - alert: MonitordExpectationBroken
        expr: last_over_time(monitord_expectation_broken[3m]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The expectation {{ $labels.expectation }} is broken toward {{ $labels.receiver }}.
          description: >-
            The paths toward {{ $labels.receiver }} are not as {{ $labels.expectation }} requires.
            {{- with printf "monitord_receiver_single_points_of_failure{job=%q,instance=%q,receiver=%q}"
            $labels.job $labels.instance $labels.receiver | query }}
            Routers that every source crosses: {{ first . | value }}.{{ end }}
          runbook: docs/runbook.md#monitordexpectationbroken

      - alert: MonitordSourcesShare
        # Like a trouble's, it fires until monitord says otherwise, or has not been scraped for an hour.
        expr: |
          count by (job, instance, source, other) (
            monitord_pair_shared_since_timestamp_seconds
            or (
              last_over_time(monitord_pair_shared_since_timestamp_seconds[1h])
              unless on (job, instance) monitord_last_round_timestamp_seconds
            ) and on (job, instance, source, other) ALERTS{alertname="MonitordSourcesShare", alertstate="firing"}
          )
        for: 0m  # monitord has already confirmed it
        labels: {severity: warning}
        annotations:
          # During a passing doubt no network is proven to be shared, so those of the last hour are named.
          summary: >-
            {{ $pair := printf "job=%q,instance=%q,source=%q,other=%q"
                 $labels.job $labels.instance $labels.source $labels.other -}}
            {{ $info := printf "monitord_pair_shared_network_info{%s}" $pair -}}
            {{ $since := printf "last_over_time(monitord_pair_shared_since_timestamp_seconds{%s}[1h])" $pair -}}
            {{ $shared := printf "monitord_pair_standing{%s,standing='shared'} == 1" $pair -}}
            {{ $known := printf "%s or last_over_time(%s[1h]) unless on (receiver) %s" $info $info $shared -}}
            {{ $networks := printf "topk(3, count by (asn, name) ((%s) and on (receiver) %s))" $known $since | query -}}
            {{ $labels.other }} and {{ $labels.source }} now share
            {{ range $place, $each := sortByLabel "asn" $networks }}{{ if $place }} and {{ end }}{{ with .Labels -}}
            {{ if and .name .asn }}{{ .name }} (AS {{ .asn }}){{ else if .asn }}AS {{ .asn }}{{ else }}{{ or .name "an exchange" }}{{ end -}}
            {{ end }}{{ else }}a router or an uplink{{ end -}}
            , toward {{ $value }} receiver{{ if gt $value 1.0 }}s{{ end }}.
          description: >-
            One fault can cut off both {{ $labels.other }} and {{ $labels.source }}. `monitord events` names the
            receivers and the routers, and says whose path moved.
          runbook: docs/runbook.md#monitordsourcesshare

      - alert: MonitordSameReroute
        # Here it mutes a pair's alert, if toward each of its receivers an expectation broke at the same time.
        expr: |
          group by (job, instance, source, other) (last_over_time(monitord_pair_shared_since_timestamp_seconds[3m]))
          unless on (job, instance, source, other) (
            last_over_time(monitord_pair_shared_since_timestamp_seconds[3m])
            unless abs(
              last_over_time(monitord_pair_shared_since_timestamp_seconds[3m])
              - on (job, instance, receiver) group_left
              max by (job, instance, receiver) (ALERTS_FOR_STATE{alertname="MonitordExpectationBroken"})
            ) < 5 * 60
          )
        for: 0m
        labels: {severity: info, mutes: sharing}
        annotations:
          summary: Another alert already tells of this reroute of {{ $labels.source }}.
          runbook: docs/runbook.md#monitordsamereroute

      - alert: MonitordTreeChanged
        expr: delta(monitord_tree_changes_total[10m]) > 0
        for: 0m
        labels: {severity: info}
        annotations:
          summary: The primary's tree changed.
          description: The paths from the primary of {{ $labels.instance }} branch differently than before.
          runbook: docs/runbook.md#monitordtreechanged

      - alert: MonitordTreeDeparted
        expr: last_over_time(monitord_tree_departures[3m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The network departs from the pinned tree.
          description: "Receivers of {{ $labels.instance }} whose paths do not fit tree_file: {{ $value }}."
          runbook: docs/runbook.md#monitordtreedeparted

  - name: monitord-measurement
    rules:
      - alert: MonitordSourceDown
        expr: last_over_time(monitord_source_up[3m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The source {{ $labels.source }} is down.
          description: >-
            {{ $labels.instance }} cannot probe from {{ $labels.source }}, so it would miss a move of its joins.
            {{- with printf "last_over_time(monitord_source_info{job=%q,instance=%q,source=%q}[3m])"
                 $labels.job $labels.instance $labels.source | query }}{{ with (first .).Labels }}
            {{- with .interface }} Its uplink is {{ . }}.{{ end }}
            {{- if eq .role "primary" }} It is the primary, so every join is stale.{{ end }}{{ end }}{{ end }}
          runbook: docs/runbook.md#monitordsourcedown

      - alert: MonitordReceiverUnreachable
        # A source that is down, or a trouble that loses most probes, starts no such alert, and resolves none.
        expr: |
          last_over_time(monitord_receiver_reachable[3m]) == 0
          unless on (job, instance, source) last_over_time(monitord_source_up[3m]) == 0
          unless on (job, instance, source, receiver) (
            last_over_time(monitord_path_trouble_info[3m])
            and on (job, instance, trouble) last_over_time(monitord_trouble_loss_ratio[3m]) >= 0.5
          )
          or last_over_time(monitord_receiver_reachable[3m]) == 0
          and on (job, instance, source, receiver) ALERTS{alertname="MonitordReceiverUnreachable", alertstate="firing"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.receiver }} does not answer {{ $labels.source }}."
          description: "{{ $labels.source }} is up, but its probes get no answer from {{ $labels.receiver }}."
          runbook: docs/runbook.md#monitordreceiverunreachable

      - alert: MonitordJoinsUnknown
        # Nor does a primary that is down start or resolve this one.
        expr: |
          count by (job, instance, source) (last_over_time(monitord_join_info{status="unknown"}[3m]))
          / count by (job, instance, source) (last_over_time(monitord_join_info[3m])) > 0.25
          unless on (job, instance, source) (
            last_over_time(monitord_source_info[3m]) and on (job, instance) (
              last_over_time(monitord_source_up[3m]) == 0
              and on (job, instance, source) last_over_time(monitord_source_info{role="primary"}[3m])
            )
            unless on (job, instance, source) ALERTS{alertname="MonitordJoinsUnknown", alertstate="firing"}
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Many joins of {{ $labels.source }} are unknown.
          description: "{{ $value | humanizePercentage }} of the joins of {{ $labels.source }} cannot be placed."
          runbook: docs/runbook.md#monitordjoinsunknown

  - name: monitord-daemon
    rules:
      - alert: MonitordDown
        expr: up{job="monitord"} == 0 or absent(up{job="monitord"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: monitord is down.
          description: Prometheus cannot scrape {{ or $labels.instance "any target of the job monitord" }}.
          runbook: docs/runbook.md#monitorddown

      - alert: MonitordRoundsStale
        # Until the first success, count from the start of the process.
        # Rounds that go on while the primary is down are left to MonitordSourceDown.
        expr: |
          time() - (max_over_time(monitord_last_success_timestamp_seconds[1h]) > 0 or process_start_time_seconds)
          > 3 * last_over_time(monitord_interval_seconds[3m]) + 2 * 60
          unless on (job, instance) (
            last_over_time(monitord_source_up[3m]) == 0
            and on (job, instance, source) last_over_time(monitord_source_info{role="primary"}[3m])
            and on (job, instance) time() - last_over_time(monitord_last_round_timestamp_seconds[3m])
            <= 3 * last_over_time(monitord_interval_seconds[3m]) + 2 * 60
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: monitord's rounds give no result.
          description: No round of {{ $labels.instance }} has succeeded for {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#monitordroundsstale

      - alert: MonitordReloadFailed
        expr: last_over_time(monitord_config_last_reload_successful[3m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: monitord refused its new config.
          description: "{{ $labels.instance }} still runs with the old config, and would not start with the new."
          runbook: docs/runbook.md#monitordreloadfailed

      - alert: MonitordStateNotWritten
        expr: last_over_time(monitord_state_last_write_successful[3m]) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: monitord cannot write its state.
          description: If {{ $labels.instance }} restarts now, it forgets what it learned since the last write.
          runbook: docs/runbook.md#monitordstatenotwritten

      - alert: MonitordOutboxStuck
        expr: last_over_time(monitord_outbox_notifications[3m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: monitord cannot deliver its notifications.
          description: "Notifications that wait in the outbox of {{ $labels.instance }}: {{ $value }}."
          runbook: docs/runbook.md#monitordoutboxstuck
