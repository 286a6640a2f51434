# One routing change moves many joins, or changes what many pairs share. This makes one notification of each kind.
route:
  receiver: network-team
  group_by: [alertname, instance]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    - matchers: [severity="info"]
      receiver: nobody
    # Sent by monitord itself, under `notify`. Each is already a whole incident.
    - matchers: [alertname="MonitordIncident"]
      group_by: [alertname, instance, incident]
    - matchers: [alertname="MonitordPathsNowShared"]
      group_by: [alertname, instance, began]
    # From the rules, or from monitord itself. Each is already a whole trouble.
    - matchers: [alertname=~"MonitordTrouble|MonitordMinorTrouble"]
      group_by: [alertname, instance, trouble]

# A move never inhibits MonitordSharingChanged: monitord reports a change as one or the other, never as both.
inhibit_rules:
  # One reroute pages once: as a broken expectation, or else as two sources that now share, or else as a move.
  - source_matchers: [alertname="MonitordSameReroute", mutes="sharing"]
    target_matchers: [alertname="MonitordSourcesShare"]
    equal: [instance, source, other]
  - source_matchers: [alertname="MonitordSameReroute", mutes="moves"]
    target_matchers: [alertname=~"MonitordJoinChanged|MonitordSharingChanged|MonitordMergeChanged"]
    equal: [instance, source, receiver]
  - source_matchers: [alertname="MonitordTrouble"]
    target_matchers: [alertname="MonitordMinorTrouble"]
    equal: [instance, trouble, began]
  - source_matchers: [alertname=~"MonitordJoinChanged|MonitordJoinFlapping"]
    target_matchers: [alertname="MonitordMergeChanged"]
    equal: [instance, source, receiver]
  - source_matchers: [alertname="MonitordJoinFlapping"]
    target_matchers: [alertname="MonitordJoinChanged"]
    equal: [instance, source, receiver]
  - source_matchers: [alertname="MonitordSourceDown"]
    target_matchers: [alertname="MonitordJoinsUnknown"]
    equal: [instance, source]

receivers:
  - name: network-team
    webhook_configs:
      - url: http://127.0.0.1:5001/  # or your pager, chat or mail
        send_resolved: true
  - name: nobody
