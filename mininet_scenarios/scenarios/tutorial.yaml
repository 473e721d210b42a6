# Web traffic must cross a firewall and then an intrusion detector. Two sites can run them.
#
#   office --+-- east --+
#            |          +-- servers       office and guests each have a link to both sites
#   guests --+-- west --+
#
# The 10 Mb/s of web traffic need 20 compute units. East is cheaper but has only 14, so the
# plan splits the traffic 70/30 and costs 52: 14 at east, 18 at west and 20 for the links.
version: 1
flow_unit: 1 Mbps  # rates and link capacities are in this unit

nodes:
  - {name: office, subnets: [10.0.1.0/24], position: [0, 2]}  # no capacity: a plain switch
  - {name: guests, subnets: [10.0.2.0/24], position: [0, 0]}
  - {name: east, capacity: 14, cost: 1, position: [2, 2]}
  - {name: west, capacity: 20, cost: 3, position: [2, 0]}
  - {name: servers, subnets: [10.0.5.0/24], position: [4, 1]}

link_defaults: {capacity: 20, cost: 1}  # in each direction
links:
  - {from: office, to: east}
  - {from: office, to: west}
  - {from: guests, to: east}
  - {from: guests, to: west}
  - {from: east, to: servers}
  - {from: west, to: servers}

functions:
  firewall:
    requirement: 1  # compute units per Mb/s
    kind: firewall
    rules:  # nftables; what no rule drops is accepted
      - ip saddr 10.0.2.0/24 counter drop  # guests may ping the servers but not browse them
  ids:
    requirement: 1
    kind: passthrough  # stands in for a detector; `command` would run a real one

services:
  web:
    chain: [firewall, ids]
    match: {protocol: tcp, dst_port: 80}

# `nsdp solve` plans these and the lab can send them. The controller measures traffic for itself.
demands:
  - {from: office, to: servers, service: web, rate: 10}

controller:
  driver: netns  # starts each VNF in a network namespace on the local Open vSwitch
