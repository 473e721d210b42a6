# A surge and a failure, for `nsdp experiment surge -o results`.
#
#   office --+-- east --+
#            |          +-- servers       office and branch each have a link to both sites
#   branch --+-- west --+
#
# East is cheaper, and can filter the first 5 Mb/s alone. The surge to 11 Mb/s needs west too.
# Then east loses its link to the servers for a while.
version: 1
flow_unit: 1 Mbps

nodes:
  - {name: office, position: [0, 2]}
  - {name: branch, position: [0, 0]}
  - {name: east, capacity: 7, cost: 1, position: [2, 2]}
  - {name: west, capacity: 14, cost: 2, position: [2, 0]}
  - {name: servers, position: [4, 1]}

link_defaults: {capacity: 20, cost: 1}
links:
  - {from: office, to: east}
  - {from: office, to: west}
  - {from: branch, to: east}
  - {from: branch, to: west}
  - {from: east, to: servers}
  - {from: west, to: servers}

functions:
  firewall: {rules: [tcp dport 23 drop]}

services:
  web: {chain: [firewall], match: {protocol: tcp, dst_port: 80}}
  video: {chain: [firewall], match: {protocol: udp, dst_port: 5004}}

demands:
  - {from: office, to: servers, service: web, rate: 3}
  - {from: branch, to: servers, service: video, rate: 2}

controller:
  driver: netns

timeline:
  - {at: 6, demands: [{from: branch, to: servers, service: video, rate: 8}]}
  - {at: 15, link: [east, servers], state: down}
  - {at: 22, link: [east, servers], state: up}
  - {at: 30, end: true}
