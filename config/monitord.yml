# Every option of monitord, with its default. Only `sources` and `receivers` are required.
# Relative paths start at this file's folder. docs/configuration.md has the details.

# Where probes are sent from. The first is the primary, whose tree the others join.
sources:
  - name: local                  # this host, by its default route; with two uplinks, bind both
  # - {name: lte, interface: wwan0}            # or source_address, fwmark, dscp, source_ports, netns
  # - {name: ams, agent: "https://ams.example.net:9972", token_file: ams.token, ca_file: ams.pem}
  # - {name: syd, scamper: /run/scamper/syd-*}

# Where probes are sent to. Replace this with your own destinations.
receivers:
  - 127.0.0.1                    # its name is its address
  # - {name: shop, address: shop.example.com, family: auto}
  # - {name: mail, address: mail.example.com, protocol: tcp, port: 25}   # in place of those under probe
receiver_files: []               # more receivers: one on each line, CSV, or Prometheus file_sd
never_probe: []                  # prefixes that no probe may be addressed to

interval: 60s                    # from the start of one round to the start of the next
deadline: null                   # the longest that a round may probe; null is 120s or more, by the size
confirm_rounds: 2                # rounds in a row before a move is a change
algorithm: rea                   # rea, rea-lean, gbs or gbs-weighted
quiet_rounds: true               # check known joins with a few probes, instead of tracing again
refresh_rounds: 20               # every hop is probed at least once in this many rounds
tree_file: null                  # pin the primary's tree to one that monitord exported

probe:
  protocol: icmp                 # icmp, udp or tcp
  port: null                     # destination port for udp and tcp; null is the protocol's usual one
  rate: 500                      # packets a second, for each source
  timeout: 1s
  max_ttl: 30
  retries: 2                     # further tries of a silent hop
  votes: 3                       # probes of a hop that has changed
  flows: 1                       # for each pair; auto finds all balanced paths, over udp or tcp
  confidence: 0.95               # with flows: auto, that all next hops of a router are found
  flow_budget: 1000              # the most probes for exploring one path

aliases: []                      # lists of addresses that belong to one router
alias_files: []                  # the same, as CAIDA ITDK .nodes files
alias_tests: true                # send probes that test whether two addresses are one router
alias_max_age: 6h                # how long a test's result is trusted
routers: {}                      # your names for routers, such as {core1: [192.0.2.1, 192.0.2.9]}
own: []                          # your own routers and networks, such as [firewall]; verdicts start beyond them
reverse_dns: true                # look up the names of routers
resolve_interval: 5m             # how often receivers' host names are resolved again
asn_database: null               # an IPtoASN table or an MMDB file, for the networks that routers are in
asn_lookup: false                # ask Team Cymru's DNS service for them, which tells it the addresses
as2org_file: null                # CAIDA's AS2Org file, for the AS numbers that are one company's
companies: {}                    # your own word on that, like {Example Telecom: [AS64501, AS64502]}

expectations: []
  # - {name: diverse-uplinks, sources: [local, lte], share_no: router, except: [core1]}
  # - {name: short-tail, sources: [local, lte], max_shared_hops: 2}
  # - {name: ams-via-core, source: ams, joins_at: core1, receivers: [shop]}

notify: []
  # - {alertmanager: "http://127.0.0.1:9093"}
  # - {alertmanager: "https://alerts.example.net", username: monitord, password_file: alerts.password}
  # - {webhook: "https://hooks.example.net/monitord", token_file: hook.token, ca_file: hook.pem}
  # - {webhook: "https://hooks.example.net/all", troubles: true}

troubles:                        # loss, added delay and outages
  enabled: true
  loss: 3%                       # of round trips
  delay: 10ms
  accept_delay_after: 6h
  burst: 1500                    # the most probes that a source spends on them in one round

listen: 127.0.0.1:9971           # metrics, API and web page
hop_metrics: false               # series for each router's own replies
web:
  tls: null                      # {cert_file: web.pem, key_file: web.key, client_ca_file: clients.pem}
  token_file: null               # require this bearer token
  username: null                 # require basic authentication
  password_file: null
  allowed_hosts: []              # other names that clients may know the listener by

state_dir: null                  # null is $STATE_DIRECTORY, else $XDG_STATE_HOME/monitord
events:
  retention: 90d
  limit: 100000
history:                         # past troubles, maps, round trips and loss
  retention: 30d
  size: 300MB
