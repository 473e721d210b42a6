# A k=4 fat tree: 4 core switches above 4 pods, each of 2 aggregation and 2 edge switches.
#
# Compute is cheapest in the core, which has 16 units. Traffic between pods needs 20, so the rest
# runs on aggregation switches. The backup is faster than one link, so it takes both ways through its pod.
version: 1
flow_unit: 1 Mbps

# The positions are not places: they draw the three tiers.
nodes:
  - {name: core1, capacity: 4, cost: 1, position: [1, 8]}
  - {name: core2, capacity: 4, cost: 1, position: [5, 8]}
  - {name: core3, capacity: 4, cost: 1, position: [9, 8]}
  - {name: core4, capacity: 4, cost: 1, position: [13, 8]}
  - {name: agg1a, capacity: 2, cost: 2, position: [0, 4]}
  - {name: agg1b, capacity: 2, cost: 2, position: [2, 4]}
  - {name: agg2a, capacity: 2, cost: 2, position: [4, 4]}
  - {name: agg2b, capacity: 2, cost: 2, position: [6, 4]}
  - {name: agg3a, capacity: 2, cost: 2, position: [8, 4]}
  - {name: agg3b, capacity: 2, cost: 2, position: [10, 4]}
  - {name: agg4a, capacity: 2, cost: 2, position: [12, 4]}
  - {name: agg4b, capacity: 2, cost: 2, position: [14, 4]}
  - {name: edge1a, subnets: [10.1.1.0/24], position: [0, 0]}
  - {name: edge1b, subnets: [10.1.2.0/24], position: [2, 0]}
  - {name: edge2a, subnets: [10.2.1.0/24], position: [4, 0]}
  - {name: edge2b, subnets: [10.2.2.0/24], position: [6, 0]}
  - {name: edge3a, subnets: [10.3.1.0/24], position: [8, 0]}
  - {name: edge3b, subnets: [10.3.2.0/24], position: [10, 0]}
  - {name: edge4a, subnets: [10.4.1.0/24], position: [12, 0]}
  - {name: edge4b, subnets: [10.4.2.0/24], position: [14, 0]}

link_defaults: {capacity: 5, cost: 1}
links:
  # Pod 1
  - {from: edge1a, to: agg1a}
  - {from: edge1a, to: agg1b}
  - {from: edge1b, to: agg1a}
  - {from: edge1b, to: agg1b}
  - {from: agg1a, to: core1}
  - {from: agg1a, to: core2}
  - {from: agg1b, to: core3}
  - {from: agg1b, to: core4}
  # Pod 2
  - {from: edge2a, to: agg2a}
  - {from: edge2a, to: agg2b}
  - {from: edge2b, to: agg2a}
  - {from: edge2b, to: agg2b}
  - {from: agg2a, to: core1}
  - {from: agg2a, to: core2}
  - {from: agg2b, to: core3}
  - {from: agg2b, to: core4}
  # Pod 3
  - {from: edge3a, to: agg3a}
  - {from: edge3a, to: agg3b}
  - {from: edge3b, to: agg3a}
  - {from: edge3b, to: agg3b}
  - {from: agg3a, to: core1}
  - {from: agg3a, to: core2}
  - {from: agg3b, to: core3}
  - {from: agg3b, to: core4}
  # Pod 4
  - {from: edge4a, to: agg4a}
  - {from: edge4a, to: agg4b}
  - {from: edge4b, to: agg4a}
  - {from: edge4b, to: agg4b}
  - {from: agg4a, to: core1}
  - {from: agg4a, to: core2}
  - {from: agg4b, to: core3}
  - {from: agg4b, to: core4}

functions:
  firewall: {requirement: 1}  # compute units per Mb/s
  balancer: {requirement: 2}
  monitor: {requirement: 1}

services:
  web: {chain: [firewall, balancer], match: {protocol: tcp, dst_port: 80}}
  database: {chain: [firewall, monitor], match: {protocol: tcp, dst_port: 5432}}
  backup: {chain: [], match: {protocol: tcp, dst_port: 873}}

demands:
  - {from: edge1a, to: edge2b, service: web, rate: 1}
  - {from: edge2a, to: edge3b, service: web, rate: 1}
  - {from: edge3a, to: edge4b, service: web, rate: 1}
  - {from: edge4a, to: edge1b, service: web, rate: 1}
  - {from: edge1b, to: edge3a, service: database, rate: 1}
  - {from: edge2b, to: edge4a, service: database, rate: 1}
  - {from: edge3b, to: edge1a, service: database, rate: 1}
  - {from: edge4b, to: edge2a, service: database, rate: 1}
  - {from: edge1a, to: edge1b, service: backup, rate: 6}

controller:
  driver: netns  # starts each VNF in a network namespace on the local Open vSwitch
  ipv6: true
