# promtool test rules alerts_test.yml
# Samples are a minute apart, from time 0. `stale` and `_` are a daemon that is away.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a pair's first ever change fires, names both routers, pages once, and resolves
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x19 1x20}
      - {series: 'monitord_join_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: 0x19 1190x20}
      - {series: 'monitord_merge_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: _x20 1190 1250x19}
      - {series: 'monitord_join_shared_hops{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.1"}', values: 1x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.9"}', values: _x20 1x20}
    alert_rule_test:
      - {eval_time: 19m, alertname: MonitordJoinChanged}
      - eval_time: 20m
        alertname: MonitordJoinChanged
        exp_alerts: &moved
          - exp_labels: &pair {severity: warning, source: ams, receiver: shop}
            exp_annotations:
              summary: 'Redundancy lost: toward shop, ams now shares more routers with the primary.'
              description: >-
                Toward shop, the join of ams with the primary moved from 192.0.2.1 to 192.0.2.9.
                Shared hops: 4, before: 1.
              runbook: docs/runbook.md#monitordjoinchanged
      - {eval_time: 28m, alertname: MonitordJoinChanged, exp_alerts: *moved}
      - {eval_time: 31m, alertname: MonitordJoinChanged}
      - {eval_time: 21m, alertname: MonitordMergeChanged}
      - {eval_time: 21m, alertname: MonitordJoinFlapping}

  - name: a move confirmed before the first scrape after a long outage fires
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x4 stale _x34 1x5}
      - series: monitord_join_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: 0x4 stale _x34 2390x5
      - {series: 'monitord_join_shared_hops{source="ams",receiver="shop"}', values: 1x4 stale _x34 4x5}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x4 stale _x34 4x5}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.1"}', values: 1x4 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.9"}', values: _x40 1x5}
    alert_rule_test:
      - {eval_time: 39m, alertname: MonitordJoinChanged}
      - {eval_time: 40m, alertname: MonitordJoinChanged, exp_alerts: *moved}

  - name: a move to a router that is not proven says so
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x19 1x20}
      - {series: 'monitord_join_shared_hops{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_unproven_routers{source="ams",receiver="shop"}', values: _x20 +Inf +Inf}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.1"}', values: 1x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.9"}', values: _x20 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MonitordJoinChanged
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: 'Redundancy lost: toward shop, ams now shares more routers with the primary.'
              description: >-
                Toward shop, the join of ams with the primary moved from 192.0.2.1 to probably 192.0.2.9.
                Shared hops: probably 4, before: 1.
              runbook: docs/runbook.md#monitordjoinchanged

  - name: a move from a router that was not proven says so
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x19 1x20}
      - {series: 'monitord_join_shared_hops{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_unproven_routers{source="ams",receiver="shop"}', values: 3x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.1"}', values: 1x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.9"}', values: _x20 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MonitordJoinChanged
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: 'Redundancy may have changed: toward shop, ams now shares other routers with the primary.'
              description: >-
                Toward shop, the join of ams with the primary moved from probably 192.0.2.1 to 192.0.2.9.
                Shared hops: 4, before: probably 1.
              runbook: docs/runbook.md#monitordjoinchanged

  - name: doubt that was settled before the move is not mentioned
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x19 1x20}
      - {series: 'monitord_join_shared_hops{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 4x20}
      - {series: 'monitord_join_unproven_routers{source="ams",receiver="shop"}', values: 2x5 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.1"}', values: 1x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",router="192.0.2.9"}', values: _x20 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: MonitordJoinChanged
        exp_alerts: *moved

  - name: a pair's first change above its join fires with both counts, and resolves
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="ams",receiver="shop"}', values: 0x40}
      - {series: 'monitord_sharing_changes_total{source="ams",receiver="shop"}', values: 0x19 1x20}
      - {series: 'monitord_sharing_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: _x20 1190x20}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 3x20}
    alert_rule_test:
      - {eval_time: 19m, alertname: MonitordSharingChanged}
      - eval_time: 20m
        alertname: MonitordSharingChanged
        exp_alerts: &sharing
          - exp_labels: *pair
            exp_annotations:
              summary: 'Redundancy lost: toward shop, ams now shares more routers with the primary.'
              description: >-
                Toward shop, the routers that ams shares with the primary above their join changed, while the
                join stayed. Routers proven to be shared: 3, before: 1. `monitord events` names them.
              runbook: docs/runbook.md#monitordsharingchanged
      - {eval_time: 28m, alertname: MonitordSharingChanged, exp_alerts: *sharing}
      - {eval_time: 31m, alertname: MonitordSharingChanged}
      - {eval_time: 21m, alertname: MonitordJoinChanged}

  - name: a change above the join fires in the first scrape after a long outage
    interval: 1m
    input_series:
      - {series: 'monitord_sharing_changes_total{source="ams",receiver="shop"}', values: 0x4 stale _x34 1x5}
      - {series: 'monitord_sharing_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: _x40 2390x5}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x4 stale _x34 3x5}
    alert_rule_test:
      - {eval_time: 39m, alertname: MonitordSharingChanged}
      - {eval_time: 40m, alertname: MonitordSharingChanged, exp_alerts: *sharing}

  - name: fewer shared routers are a gain only once no more may be shared
    interval: 1m
    input_series:
      - {series: 'monitord_sharing_changes_total{source="ams",receiver="shop"}', values: 0x19 1x5}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 3x19 1x5}
      - {series: 'monitord_join_unproven_routers{source="ams",receiver="shop"}', values: _x20 +Inf +Inf stale}
    alert_rule_test:
      - eval_time: 21m
        alertname: MonitordSharingChanged
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: 'Redundancy may have changed: toward shop, ams now shares other routers with the primary.'
              description: &fewer >-
                Toward shop, the routers that ams shares with the primary above their join changed, while the
                join stayed. Routers proven to be shared: 1, before: 3. `monitord events` names them.
              runbook: docs/runbook.md#monitordsharingchanged
      - eval_time: 23m
        alertname: MonitordSharingChanged
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: 'Redundancy gained: toward shop, ams now shares fewer routers with the primary.'
              description: *fewer
              runbook: docs/runbook.md#monitordsharingchanged

  - name: a change above the join fires with a slow clock
    interval: 1m
    input_series:
      - {series: 'monitord_sharing_changes_total{source="ams",receiver="shop"}', values: 0x19 1x5}
      - {series: 'monitord_sharing_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: _x20 1x5}
      - {series: 'monitord_join_shared_routers{source="ams",receiver="shop"}', values: 1x19 3x5}
    alert_rule_test:
      - {eval_time: 20m, alertname: MonitordSharingChanged, exp_alerts: *sharing}

  - name: a move back from a silent router fires with a slow clock, and with quotes in a name
    interval: 1m
    input_series:
      - {series: 'monitord_join_changes_total{source="a\"}",receiver="shop"}', values: 0x9 1x19 2x5}
      - {series: 'monitord_join_last_change_timestamp_seconds{source="a\"}",receiver="shop"}', values: 0x9 1x19 2x5}
      - {series: 'monitord_join_info{source="a\"}",receiver="shop",router="192.0.2.1"}', values: 1x9 stale _x19 1x5}
      - {series: 'monitord_join_info{source="a\"}",receiver="shop"}', values: _x10 1x19 stale}
    alert_rule_test:
      - eval_time: 31m
        alertname: MonitordJoinChanged
        exp_alerts:
          - exp_labels: {severity: warning, source: 'a"}', receiver: shop}
            exp_annotations:
              summary: 'Redundancy may have changed: toward shop, a"} now shares other routers with the primary.'
              description: Toward shop, the join of a"} with the primary moved from a silent router to 192.0.2.1.
              runbook: docs/runbook.md#monitordjoinchanged

  - name: restarts page nobody, whether the state is kept (at 20m) or lost (at 33m)
    interval: 1m
    input_series:
      - {series: 'up{job="monitord"}', values: 1x19 0 0 1x10 0 1x10}
      - series: monitord_join_changes_total{source="ams",receiver="shop"}
        values: 7x19 stale _ 7x10 stale 0x10
      - series: monitord_join_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: 1x19 stale _ 1x10 stale 0x10
      - series: monitord_merge_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: 200x19 stale _ 200x10 stale
      - series: monitord_sharing_changes_total{source="ams",receiver="shop"}
        values: 2x19 stale _ 2x10 stale 0x10
      - series: monitord_sharing_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: 100x19 stale _ 100x10 stale
      - {series: monitord_tree_changes_total, values: 3x19 stale _ 3x10 stale 0x10}
      - {series: monitord_last_success_timestamp_seconds, values: 0+60x19 stale _ 0 1380+60x9 stale 0 2100+60x9}
      - {series: process_start_time_seconds, values: 0x19 stale _ 1300x10 stale 2000x10}
      - {series: monitord_interval_seconds, values: 60x19 stale _ 60x10 stale 60x10}
    promql_expr_test:
      - {eval_time: 44m, expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', exp_samples: []}

  - name: a restart does not make firing alerts resolve and page again
    interval: 1m
    input_series:
      - {series: 'up{job="monitord"}', values: 1x21 0 0 1x10}
      - series: monitord_join_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: 0x19 1190 1190 stale _ 1190x10
      - series: monitord_sharing_last_change_timestamp_seconds{source="ams",receiver="shop"}
        values: _x20 1190 1190 stale _ 1190x10
      - {series: 'monitord_expectation_broken{expectation="diverse",receiver="shop"}', values: 1x21 stale _ 1x10}
    promql_expr_test:
      - eval_time: 26m
        expr: sum by (alertname) (count_over_time(ALERTS{alertstate="firing"}[5m30s]))
        exp_samples:
          - {labels: '{alertname="MonitordJoinChanged"}', value: 6}
          - {labels: '{alertname="MonitordSharingChanged"}', value: 6}
          - {labels: '{alertname="MonitordExpectationBroken"}', value: 6}

  - name: a merge moves by itself, and a join flaps
    interval: 1m
    input_series:
      - {series: 'monitord_join_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: 0x40}
      - {series: 'monitord_merge_last_change_timestamp_seconds{source="ams",receiver="shop"}', values: _x20 1190x20}
      - {series: 'monitord_join_changes_total{source="lte",receiver="shop"}', values: 0x9 1x9 2x9 3x9 4x9}
    alert_rule_test:
      - {eval_time: 19m, alertname: MonitordMergeChanged}
      - eval_time: 20m
        alertname: MonitordMergeChanged
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: Toward shop, ams now meets another source somewhere else.
              description: >-
                Toward shop, ams now merges with another source at another router, while its join with the
                primary stayed. `monitord events` names both routers.
              runbook: docs/runbook.md#monitordmergechanged
      - {eval_time: 31m, alertname: MonitordMergeChanged}
      - {eval_time: 39m, alertname: MonitordJoinFlapping}
      - eval_time: 40m
        alertname: MonitordJoinFlapping
        exp_alerts:
          - exp_labels: {severity: warning, source: lte, receiver: shop}
            exp_annotations:
              summary: Toward shop, where lte meets the primary keeps changing.
              description: It moved 4 times in the last hour.
              runbook: docs/runbook.md#monitordjoinflapping

  - name: the network goes wrong at 20m, after a blip at 10m
    interval: 1m
    input_series:
      - {series: 'monitord_expectation_broken{expectation="diverse",receiver="shop"}', values: 0x9 1 0x8 1x20}
      - {series: 'monitord_receiver_single_points_of_failure{receiver="shop"}', values: 0x19 3x20}
      - {series: 'monitord_tree_changes_total{instance="mon"}', values: 0x19 1x20}
      - {series: 'monitord_tree_departures{instance="mon"}', values: 0x9 1 0x8 2x20}
      - {series: 'monitord_source_up{instance="mon",source="lte"}', values: 1x9 0 1x8 0x20}
      - {series: 'monitord_receiver_reachable{instance="mon",source="lte",receiver="shop"}', values: 1x19 0x20}
      - {series: 'monitord_receiver_reachable{source="ams",receiver="shop"}', values: 1x9 0 1x8 0x20}
      - {series: 'monitord_join_info{source="ams",receiver="shop",status="exact"}', values: 1x19 stale}
      - {series: 'monitord_join_info{source="ams",receiver="shop",status="unknown"}', values: _x20 1x20}
      - {series: 'monitord_join_info{source="ams",receiver="mail",status="exact"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 11m, alertname: MonitordExpectationBroken}
      - {eval_time: 19m, alertname: MonitordTreeChanged}
      - {eval_time: 29m, alertname: MonitordTreeDeparted}
      - {eval_time: 24m, alertname: MonitordSourceDown}
      - {eval_time: 29m, alertname: MonitordReceiverUnreachable}
      - {eval_time: 34m, alertname: MonitordJoinsUnknown}
      - eval_time: 22m
        alertname: MonitordExpectationBroken
        exp_alerts:
          - exp_labels: {severity: critical, expectation: diverse, receiver: shop}
            exp_annotations:
              summary: The expectation diverse is broken toward shop.
              description: "The paths toward shop are not as diverse requires. Routers that every source crosses: 3."
              runbook: docs/runbook.md#monitordexpectationbroken
      - eval_time: 20m
        alertname: MonitordTreeChanged
        exp_alerts:
          - exp_labels: {severity: info, instance: mon}
            exp_annotations:
              summary: The primary's tree changed.
              description: The paths from the primary of mon branch differently than before.
              runbook: docs/runbook.md#monitordtreechanged
      - eval_time: 30m
        alertname: MonitordTreeDeparted
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon}
            exp_annotations:
              summary: The network departs from the pinned tree.
              description: "Receivers of mon whose paths do not fit tree_file: 2."
              runbook: docs/runbook.md#monitordtreedeparted
      - eval_time: 25m
        alertname: MonitordSourceDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon, source: lte}
            exp_annotations:
              summary: The source lte is down.
              description: mon cannot probe from lte, so it would miss a move of its joins.
              runbook: docs/runbook.md#monitordsourcedown
      - eval_time: 30m
        alertname: MonitordReceiverUnreachable
        exp_alerts:  # and none for lte, which is down
          - exp_labels: *pair
            exp_annotations:
              summary: shop does not answer ams.
              description: ams is up, but its probes get no answer from shop.
              runbook: docs/runbook.md#monitordreceiverunreachable
      - eval_time: 35m
        alertname: MonitordJoinsUnknown
        exp_alerts:
          - exp_labels: {severity: warning, source: ams}
            exp_annotations:
              summary: Many joins of ams are unknown.
              description: 50% of the joins of ams cannot be placed.
              runbook: docs/runbook.md#monitordjoinsunknown

  - name: the primary's cable is pulled at 20m, and rounds stop at 50m
    interval: 1m
    input_series:
      - {series: 'monitord_source_up{instance="mon",source="fibre"}', values: 1x19 0x50}
      - {series: 'monitord_source_info{instance="mon",source="fibre",role="primary",interface="eth0"}', values: 1x70}
      - {series: 'monitord_source_info{instance="mon",source="lte",role="other",interface="wwan0"}', values: 1x70}
      - {series: 'monitord_receiver_reachable{instance="mon",source="fibre",receiver="shop"}', values: 1x19 0x50}
      - {series: 'monitord_receiver_reachable{instance="mon",source="fibre",receiver="mail"}', values: 0x70}
      - {series: 'monitord_join_info{instance="mon",source="lte",receiver="new",status="unknown"}', values: _x20 1x50}
      - {series: 'monitord_last_success_timestamp_seconds{instance="mon"}', values: 0+60x19 1200x50}
      - {series: 'monitord_last_round_timestamp_seconds{instance="mon"}', values: 0+60x49 3000x20}
      - {series: 'monitord_interval_seconds{instance="mon"}', values: 60x70}
    alert_rule_test:
      - {eval_time: 50m, alertname: MonitordRoundsStale}
      - {eval_time: 50m, alertname: MonitordJoinsUnknown}
      - eval_time: 25m
        alertname: MonitordSourceDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon, source: fibre}
            exp_annotations:
              summary: The source fibre is down.
              description: >-
                mon cannot probe from fibre, so it would miss a move of its joins. Its uplink is eth0.
                It is the primary, so every join is stale.
              runbook: docs/runbook.md#monitordsourcedown
      - eval_time: 50m
        alertname: MonitordReceiverUnreachable
        exp_alerts:  # it fired before, and there is none for shop
          - exp_labels: {severity: warning, instance: mon, source: fibre, receiver: mail}
            exp_annotations:
              summary: mail does not answer fibre.
              description: fibre is up, but its probes get no answer from mail.
              runbook: docs/runbook.md#monitordreceiverunreachable
      - eval_time: 62m
        alertname: MonitordRoundsStale
        exp_alerts:
          - exp_labels: {severity: critical, instance: mon}
            exp_annotations:
              summary: monitord's rounds give no result.
              description: No round of mon has succeeded for 42m 0s.
              runbook: docs/runbook.md#monitordroundsstale

  - name: the daemon goes wrong at 20m
    interval: 1m
    input_series:
      - {series: 'up{job="monitord",instance="gone"}', values: 1x19 0x20}
      - {series: 'monitord_last_success_timestamp_seconds{instance="mon"}', values: 0+60x19 1200x20}
      - {series: 'monitord_interval_seconds{instance="mon"}', values: 60x40}
      - {series: 'process_start_time_seconds{instance="mon"}', values: 0x40}
      - {series: 'process_start_time_seconds{instance="another-program"}', values: 0x40}
      - {series: 'monitord_config_last_reload_successful{instance="mon"}', values: 1x19 0x20}
      - {series: 'monitord_state_last_write_successful{instance="mon"}', values: 1x19 0x20}
      - {series: 'monitord_outbox_notifications{instance="mon"}', values: 0x9 1 0x8 3x20}
    alert_rule_test:
      - {eval_time: 24m, alertname: MonitordDown}
      - {eval_time: 30m, alertname: MonitordRoundsStale}
      - {eval_time: 24m, alertname: MonitordReloadFailed}
      - {eval_time: 29m, alertname: MonitordStateNotWritten}
      - {eval_time: 34m, alertname: MonitordOutboxStuck}
      - eval_time: 25m
        alertname: MonitordDown
        exp_alerts:
          - exp_labels: {severity: critical, job: monitord, instance: gone}
            exp_annotations:
              summary: monitord is down.
              description: Prometheus cannot scrape gone.
              runbook: docs/runbook.md#monitorddown
      - eval_time: 31m
        alertname: MonitordRoundsStale
        exp_alerts: &stale
          - exp_labels: {severity: critical, instance: mon}
            exp_annotations:
              summary: monitord's rounds give no result.
              description: No round of mon has succeeded for 11m 0s.
              runbook: docs/runbook.md#monitordroundsstale
      - eval_time: 25m
        alertname: MonitordReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon}
            exp_annotations:
              summary: monitord refused its new config.
              description: mon still runs with the old config, and would not start with the new.
              runbook: docs/runbook.md#monitordreloadfailed
      - eval_time: 30m
        alertname: MonitordStateNotWritten
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon}
            exp_annotations:
              summary: monitord cannot write its state.
              description: If mon restarts now, it forgets what it learned since the last write.
              runbook: docs/runbook.md#monitordstatenotwritten
      - eval_time: 35m
        alertname: MonitordOutboxStuck
        exp_alerts:
          - exp_labels: {severity: warning, instance: mon}
            exp_annotations:
              summary: monitord cannot deliver its notifications.
              description: "Notifications that wait in the outbox of mon: 3."
              runbook: docs/runbook.md#monitordoutboxstuck

  - name: no round ever succeeds, and the job has another name
    interval: 1m
    input_series:
      - {series: 'monitord_last_success_timestamp_seconds{instance="mon"}', values: _x20 0x20}
      - {series: 'monitord_interval_seconds{instance="mon"}', values: _x20 60x20}
      - {series: 'process_start_time_seconds{instance="mon"}', values: _x20 1200x20}
    alert_rule_test:
      - {eval_time: 30m, alertname: MonitordRoundsStale}
      - {eval_time: 31m, alertname: MonitordRoundsStale, exp_alerts: *stale}
      - eval_time: 5m
        alertname: MonitordDown
        exp_alerts:
          - exp_labels: {severity: critical, job: monitord}
            exp_annotations:
              summary: monitord is down.
              description: Prometheus cannot scrape any target of the job monitord.
              runbook: docs/runbook.md#monitorddown

  - name: a trouble is one alert while its place, size and severity are revised, and resolves as it ends
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 0+60x40}
      - {series: 'monitord_trouble_critical{trouble="7",kind="loss"}', values: _x5 1x4 0x14 stale}
      - {series: 'monitord_trouble_loss_ratio{trouble="7",kind="loss"}', values: _x5 0.2x4 0.0712x14 stale}
      - series: monitord_trouble_info{trouble="7",kind="loss",place="stretch of 2 links from a to c",consequences="One."}
        values: _x5 1x4 stale
      - series: monitord_trouble_info{trouble="7",kind="loss",place="link from b to c",consequences="Two."}
        values: _x10 1x14 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: MonitordTrouble}
      - eval_time: 5m
        alertname: MonitordTrouble
        exp_alerts:
          - exp_labels: &loss {severity: critical, trouble: 7, kind: loss}
            exp_annotations:
              summary: The stretch of 2 links from a to c drops 20% of round trips. One.
              runbook: docs/runbook.md#monitordtrouble
      - eval_time: 10m
        alertname: MonitordTrouble
        exp_alerts: &narrowed
          - exp_labels: *loss
            exp_annotations:
              summary: The link from b to c drops 7.1% of round trips. Two.
              runbook: docs/runbook.md#monitordtrouble
      - {eval_time: 24m, alertname: MonitordTrouble, exp_alerts: *narrowed}
      - {eval_time: 24m, alertname: MonitordMinorTrouble}
      - {eval_time: 25m, alertname: MonitordTrouble}
      - {eval_time: 31m, alertname: MonitordMinorTrouble}

  - name: a trouble fires on, with its last text, for an hour of a daemon that is away
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 0+60x9 stale}
      - {series: 'monitord_trouble_critical{trouble="6",kind="outage"}', values: 1x4 stale}
      - {series: 'monitord_trouble_critical{trouble="7",kind="loss"}', values: 1x9 stale}
      - {series: 'monitord_trouble_loss_ratio{trouble="7",kind="loss"}', values: 0.2x4 0.0712x4 stale}
      - {series: 'monitord_trouble_info{trouble="7",kind="loss",place="a",consequences="One."}', values: 1x4 stale}
      - series: monitord_trouble_info{trouble="7",kind="loss",place="link from b to c",consequences="Two."}
        values: _x5 1x4 stale
    alert_rule_test:
      - {eval_time: 10m, alertname: MonitordTrouble, exp_alerts: *narrowed}
      - {eval_time: 65m, alertname: MonitordTrouble, exp_alerts: *narrowed}
      - {eval_time: 70m, alertname: MonitordTrouble}

  - name: a delay is a warning after 5 minutes, which a restart neither puts off nor resolves
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 1 1 stale _ 1x3 stale _x9 1x9}
      - {series: 'monitord_trouble_critical{trouble="8",kind="delay"}', values: 0 0 stale _ 0x3 stale _x9 0 0 stale}
      - {series: 'monitord_trouble_delay_seconds{trouble="8",kind="delay"}', values: 0.0234x7 stale}
      - series: monitord_trouble_info{trouble="8",kind="delay",place="link from b to c",consequences="Two."}
        values: 1x7 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: MonitordMinorTrouble}
      - eval_time: 5m
        alertname: MonitordMinorTrouble
        exp_alerts: &slow
          - exp_labels: {severity: warning, trouble: 8, kind: delay}
            exp_annotations:
              summary: The link from b to c adds 23.4 ms to each round trip. Two.
              runbook: docs/runbook.md#monitordminortrouble
      - {eval_time: 5m, alertname: MonitordTrouble}
      - {eval_time: 17m, alertname: MonitordMinorTrouble, exp_alerts: *slow}
      - {eval_time: 19m, alertname: MonitordMinorTrouble, exp_alerts: *slow}
      - {eval_time: 20m, alertname: MonitordMinorTrouble}

  - name: an outage that turns critical gives no all-clear, and its pairs get no alerts of their own
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 0+60x40}
      - {series: 'monitord_trouble_critical{trouble="9",kind="outage"}', values: 0x9 1x10 stale}
      - series: monitord_trouble_info{trouble="9",kind="outage",place="link from b to c",consequences="Two."}
        values: 1x20 stale
      - {series: 'monitord_path_trouble_info{trouble="9",kind="outage",source="ams",receiver="shop"}', values: 1x20 stale}
      - {series: 'monitord_trouble_loss_ratio{trouble="9",kind="outage"}', values: 1x20 stale}
      - {series: 'monitord_path_trouble_info{trouble="3",kind="loss",source="ams",receiver="shop"}', values: 1x40}
      - {series: 'monitord_trouble_loss_ratio{trouble="3",kind="loss"}', values: 0.1x40}
      - {series: 'monitord_receiver_reachable{source="ams",receiver="shop"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 9m, alertname: MonitordTrouble}
      - eval_time: 10m
        alertname: MonitordTrouble
        exp_alerts:
          - exp_labels: {severity: critical, trouble: 9, kind: outage}
            exp_annotations:
              summary: The link from b to c lets nothing through. Two.
              runbook: docs/runbook.md#monitordtrouble
      - eval_time: 20m
        alertname: MonitordMinorTrouble
        exp_alerts:
          - exp_labels: {severity: warning, trouble: 9, kind: outage}
            exp_annotations:
              summary: The link from b to c lets nothing through. Two.
              runbook: docs/runbook.md#monitordminortrouble
      - {eval_time: 20m, alertname: MonitordReceiverUnreachable}
      - {eval_time: 21m, alertname: MonitordTrouble}
      - {eval_time: 21m, alertname: MonitordMinorTrouble}
      - eval_time: 35m
        alertname: MonitordReceiverUnreachable
        exp_alerts:
          - exp_labels: *pair
            exp_annotations:
              summary: shop does not answer ams.
              description: ams is up, but its probes get no answer from shop.
              runbook: docs/runbook.md#monitordreceiverunreachable

  - name: two sources that start to share are one alert, which outlasts a doubt and a restart
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 1x29 stale _x9 1x20}
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="shop"}
        values: _x10 590x19 stale _x9 590x9 stale
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="mail"}
        values: _x10 590x19 stale _x9 590x9 stale
      - series: monitord_pair_standing{source="lte",other="fibre",receiver="shop",standing="shared"}
        values: 0x4 1 0x2 1x10 0x9 stale _x9 1x9 0x10
      - series: monitord_pair_shared_network_info{source="lte",other="fibre",receiver="shop",asn="64500",name="Carrier"}
        values: _x5 1 stale _x2 1x10 stale _x19 1x9 stale
      - series: monitord_pair_shared_network_info{source="lte",other="fibre",receiver="always",asn="64501"}
        values: 1x60
    alert_rule_test:
      - {eval_time: 5m, alertname: MonitordSourcesShare}
      - eval_time: 10m
        alertname: MonitordSourcesShare
        exp_alerts: &now_share
          - exp_labels: &two_sources {severity: warning, source: lte, other: fibre}
            exp_annotations:
              summary: fibre and lte now share Carrier (AS 64500), toward 2 receivers.
              description: &one_fault >-
                One fault can cut off both fibre and lte. `monitord events` names the receivers and the routers,
                and says whose path moved.
              runbook: docs/runbook.md#monitordsourcesshare
      - {eval_time: 28m, alertname: MonitordSourcesShare, exp_alerts: *now_share}
      - {eval_time: 39m, alertname: MonitordSourcesShare, exp_alerts: *now_share}
      - {eval_time: 50m, alertname: MonitordSourcesShare}

  - name: two sources that share no known network say so, and do not fire again when the daemon goes away
    interval: 1m
    input_series:
      - {series: monitord_last_round_timestamp_seconds, values: 1x19 stale}
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="shop"}
        values: 0x9 stale
    alert_rule_test:
      - eval_time: 5m
        alertname: MonitordSourcesShare
        exp_alerts:
          - exp_labels: *two_sources
            exp_annotations:
              summary: fibre and lte now share a router or an uplink, toward 1 receiver.
              description: *one_fault
              runbook: docs/runbook.md#monitordsourcesshare
      - {eval_time: 25m, alertname: MonitordSourcesShare}

  - name: moves are muted only while the pair's alert is new, so a later reroute still pages
    interval: 1m
    input_series:
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="shop"}
        values: _x10 590x40
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="mail"}
        values: _x30 1790x20
    alert_rule_test:
      - {eval_time: 9m, alertname: MonitordSameReroute}
      - eval_time: 10m
        alertname: MonitordSameReroute
        exp_alerts: &muted_moves
          - exp_labels: {severity: info, mutes: moves, source: lte, receiver: shop}
            exp_annotations: &told_of_lte
              summary: Another alert already tells of this reroute of lte.
              runbook: docs/runbook.md#monitordsamereroute
          - exp_labels: {severity: info, mutes: moves, source: fibre, receiver: shop}
            exp_annotations:
              summary: Another alert already tells of this reroute of fibre.
              runbook: docs/runbook.md#monitordsamereroute
      - {eval_time: 21m, alertname: MonitordSameReroute, exp_alerts: *muted_moves}
      - {eval_time: 22m, alertname: MonitordSameReroute}
      - {eval_time: 30m, alertname: MonitordSameReroute}

  - name: an expectation mutes a pair only if it broke at that time, toward all their receivers, and is still broken
    interval: 1m
    input_series:
      - {series: 'monitord_expectation_broken{expectation="apart",receiver="shop"}', values: 0x19 1x29 0x10}
      - {series: 'monitord_expectation_broken{expectation="old",receiver="mail"}', values: 1x60}
      - series: monitord_pair_shared_since_timestamp_seconds{source="lte",other="fibre",receiver="shop"}
        values: _x20 1190x40
      - series: monitord_pair_shared_since_timestamp_seconds{source="dsl",other="fibre",receiver="shop"}
        values: _x20 1190x40
      - series: monitord_pair_shared_since_timestamp_seconds{source="dsl",other="fibre",receiver="mail"}
        values: _x20 1190x40
    promql_expr_test:
      - expr: count by (source) (ALERTS{alertname="MonitordSameReroute", mutes="sharing"})
        eval_time: 20m
        exp_samples: [{labels: '{source="lte"}', value: 1}]
    alert_rule_test:
      - eval_time: 45m
        alertname: MonitordSameReroute
        exp_alerts:
          - exp_labels: {severity: info, mutes: sharing, source: lte, other: fibre}
            exp_annotations: *told_of_lte
      - {eval_time: 51m, alertname: MonitordSameReroute}
