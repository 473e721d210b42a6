# Every key of the format, each with a value that is not its default.
version: 1
flow_unit: 100 kbit/s
resources: integer
nodes:
  - name: Zürich
    dpid: 0xfffffffffffffffe
    capacity: 10
    cost: [1, 1.5]
    subnets: [10.0.1.0/24, "fd00:1::/64"]
    vnfs: {firewall: {in: 10, out: 11}}
    position: [8.5, 47.4]
  - {name: "NO", capacity: 4}
  - "007"
link_defaults: {capacity: 50, cost: 2, requirement: 1.5, delay: 0.25}
links:
  - {from: Zürich, to: "NO", capacity: 7, cost: 0.000001, requirement: 2, delay: 4.5, directed: true}
  - {from: "NO", to: Zürich}
  - {from: "NO", to: "007", cost: [3, 4]}
functions:
  firewall:
    requirement: 2
    requirement_at: {Zürich: 3}
    nodes: [Zürich]
    scaling: 0.5
    cost: 6
    delay: 0.5
    kind: firewall
    mode: router
    rules: ["ct state established,related accept", "tcp dport { 22, 80 } accept", drop]
  gateway: {addresses: 10.0.9.0/28}
  recorder: {mode: tap, command: [tcpdump, -w, "a b.pcap"], nodes: []}
  plain:
services:
  voice:
    chain: [firewall, gateway]
    match: {protocol: udp, src: 10.0.1.0/24, dst: 10.0.2.7, src_port: 5060, dst_port: 8000-8100, dscp: 46}
    symmetric: true
    max_delay: 40
    split: false
    affinity: false
  ping6: {chain: [recorder], match: {protocol: icmpv6, dst: "fd00:2::/64"}}
  rest:
demands:
  - {from: Zürich, to: "007", service: voice, rate: 0.1, reply_rate: 0}
controller:
  driver: webhook
  command: [./driver, --dry-run]
  url: https://127.0.0.1:9000/vnfs
  driver_timeout: 5
  driver_retries: 0
  unmatched: drop
  poll_interval: 2
  probe_interval: 3
  idle_timeout: 60
  drain: 0
  headroom: 0.1
  min_saving: 0.05
  gap: 0.02
  time_limit: 4
  buckets: 32
  weights: native
  packet_in_rate: 100
  method: paths
  ipv6: true
  connection_drain: 60
timeline:  # a number is quoted where other keys limit it, which the schema cannot follow
  - {at: 1, demands: [{from: "NO", to: "007", service: voice, rate: 2, reply_rate: 1}]}
  - {at: 2, scale: "1.5"}
  - {at: 3, series: day.csv, every: "2"}
  - {at: 4, link: [Zürich, "NO"], lane: "1", state: down}
  - {at: 5, switch: "007", state: up}
  - {at: 6, vnf: firewall, node: Zürich, state: down}
  - {at: 7, controller: down}
  - {at: 8, run: [ping, -c1, 10.0.1.1], host: "NO"}
  - {at: "86400", end: true}
