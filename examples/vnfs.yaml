# Three kinds of VNF, started through the example command driver:
#   sudo .venv/bin/nsdp lab examples/vnfs.yaml
nodes:
  - {name: office, capacity: 0}
  - {name: edge, capacity: 10}
  - {name: server, capacity: 10, cost: 2}

link_defaults: {capacity: 10}
links:
  - {from: office, to: edge}
  - {from: edge, to: server}

functions:
  meter: {kind: passthrough}
  logger: {kind: command, command: [python3, logger_vnf.py]}
  # Lets connections to port 80 out, and only their replies back in.
  firewall:
    kind: firewall
    rules:
      - set open { type ipv4_addr . inet_service . ipv4_addr . inet_service; flags dynamic; timeout 5m; }
      - tcp dport 80 update @open { ip saddr . tcp sport . ip daddr . tcp dport } accept
      - ip daddr . tcp dport . ip saddr . tcp sport @open accept
      - drop

services:
  web: {chain: [firewall, logger], match: {protocol: tcp, dst_port: 80}, symmetric: true}
  voice: {chain: [meter], match: {protocol: udp, dst_port: 5060}}

demands:
  - {from: office, to: server, service: web, rate: 1}
  - {from: office, to: server, service: voice, rate: 0.5}

controller: {driver: command, command: [python3, command_driver.py]}
