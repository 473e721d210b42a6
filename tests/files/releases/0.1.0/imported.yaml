# Written by `nsdp import` from ring.gml (GML), with demands from ring.csv.
#
# Assumed:
# - The links' 'capacity' is taken to be in Mb/s.
# - The demands name no unit, so their rates are taken as Mb/s.
# - No coordinates are given for 2 of 3 nodes.
# - No speed is given for 2 of 3 links; link_defaults has 10 Mb/s, the median of the others.
# - On shortest paths the demands overload some links, so a plan may be partial; --link-capacity 14 carries
#   them all.
# - No cost is given for 2 of 3 links; link_defaults has 1.
# - Every node gets 14 compute units at cost 1, enough to process what it sends.
# - The one service is a placeholder: all IPv4 traffic crosses one pass-through function.

version: 1
flow_unit: 1 Mbps  # rates and link capacities are in this unit

# Set each dpid to the real switch's. A capacity of 0 makes a plain switch.
nodes:
  - {name: Oslo, dpid: 1, capacity: 14, position: [10.7, 59.9]}
  - {name: Malmö, dpid: 2, capacity: 14}
  - {name: "NO", dpid: 3, capacity: 14}

# A link has its capacity in each direction.
link_defaults: {capacity: 10, cost: 1}
links:
  - {from: Oslo, to: Malmö, capacity: 10}
  - {from: Malmö, to: "NO"}
  - {from: "NO", to: Oslo, cost: 3}

# Placeholders: put your own functions and chains here.
functions:
  inspect: {requirement: 1}  # compute units per Mb/s
services:
  default: {chain: [inspect]}

demands:
  - {from: Oslo, to: "NO", service: default, rate: 12}
  - {from: "NO", to: Malmö, service: default, rate: 1}

controller:
  driver: netns  # starts VNFs on the local Open vSwitch; or static, command, webhook
