version: 1
flow_unit: 100 kbit/s
nodes:
  - {name: Zürich, dpid: "00:00:00:00:00:00:00:1f", subnets: 10.0.1.0/24, position: [8.5, 47.4]}
  - {name: NO, capacity: 8, cost: 1, vnfs: {firewall: {in: 10, out: 11}}}
  - {name: 007, capacity: 1e2, cost: 3, subnets: [10.0.2.0/24, 0.0.0.0/0]}
link_defaults: {capacity: 4, cost: 2, requirement: 1}
links:
  - {from: Zürich, to: NO}
  - {from: Zürich, to: NO, capacity: 20, cost: 3}
  - {from: NO, to: 007, capacity: 30, requirement: 1.5, directed: yes}
  - {from: 007, to: NO, capacity: 30, directed: yes}
functions:
  firewall:
    requirement_at: {007: 2}
    rules: |
      # comments are dropped
      ip saddr 10.0.1.66 drop
  tracker: {rules: ["ct state invalid drop"]}
  squeeze: {scaling: 0.5, nodes: 007, cost: 4, command: ./vnf.sh --level "very high"}
  nat:
services:
  web:
    chain: [firewall, nat]
    match: {protocol: TCP, src: 10.0.1.0/24, dst: 10.0.2.7, src_port: 0-1023, dst_port: 80, dscp: 10}
    symmetric: true
  ping: {chain: tracker, match: {protocol: icmp}}
  number-58: {match: {protocol: 58}}
  rest: {chain: squeeze}
demands:
  - {from: Zürich, to: 007, service: web, rate: 5, reply_rate: 1}
  - {from: Zürich, to: 007, service: rest, rate: 2}
  - {from: Zürich, to: 007, service: rest, rate: 1}
controller:
  {driver: webhook, url: "https://127.0.0.1:9000/vnfs", command: [./driver], driver_timeout: 5, driver_retries: 0,
   unmatched: drop, poll_interval: 2, probe_interval: 3, idle_timeout: 60, drain: 0, headroom: 0.1, min_saving: 0.05,
   gap: 0.02, time_limit: 4, buckets: 32, weights: native, packet_in_rate: 100}
