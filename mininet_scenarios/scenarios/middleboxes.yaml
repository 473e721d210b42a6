# Connections cross a stateful firewall and a NAT, which can run at either of two sites.
# `nsdp demo --move` makes east the dearer site while 200 connections are open, and counts those that break.
#
#             +-- east --+
#   clients --+          +-- servers
#             +-- west --+
version: 1
flow_unit: 1 Mbps

nodes:
  - {name: clients, subnets: [10.0.1.0/24], position: [0, 1]}
  - {name: east, capacity: 30, cost: 1, position: [2, 2]}
  - {name: west, capacity: 30, cost: 3, position: [2, 0]}
  - {name: servers, subnets: [10.0.5.0/24], position: [4, 1]}

link_defaults: {capacity: 20, cost: 1}
links:
  - {from: clients, to: east}
  - {from: clients, to: west}
  - {from: east, to: servers}
  - {from: west, to: servers}

functions:
  firewall:
    rules:  # a connection whose SYN this instance has not seen gets no further
      - ct state established,related accept
      - iifname "vnf-in" tcp flags & (syn | ack) == syn accept
      - counter drop
  nat:
    kind: nat
    addresses: 10.0.9.0/29  # one for each instance

services:
  web:
    chain: [firewall, nat]
    match: {protocol: tcp, dst_port: 80}
    symmetric: true  # replies cross the same instances, and each connection keeps its own

demands:
  - {from: clients, to: servers, service: web, rate: 2}

controller:
  driver: netns
