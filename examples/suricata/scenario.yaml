# Suricata drops HTTP requests for /forbidden. When east is full, an instance at west shares the load.
#
#   sudo .venv/bin/nsdp lab examples/suricata/scenario.yaml
#   mininet> h4 python3 -m http.server 80 2>/dev/null &
#   mininet> h1 sh -c 'while sleep 0.02; do curl -s 10.0.0.4/docs/scenario.md; done' >/dev/null &
#   mininet> h1 curl -m 3 10.0.0.4/forbidden
#   mininet> vnfs
nodes:
  - {name: clients}
  - {name: east, capacity: 2, cost: 1}
  - {name: west, capacity: 10, cost: 2}
  - {name: servers}

link_defaults: {capacity: 20}
links:
  - {from: clients, to: east}
  - {from: clients, to: west}
  - {from: east, to: servers}
  - {from: west, to: servers}

functions:
  ips: {mode: bridge, command: [sh, run-suricata.sh]}

services:
  web: {chain: [ips], match: {protocol: tcp, dst_port: 80}, symmetric: true}

demands:
  - {from: clients, to: servers, service: web, rate: 0.2, reply_rate: 1.8}

controller:
  driver: netns
  driver_timeout: 60  # a full rule set takes Suricata a while to load
  headroom: 0.5  # plans use half of a site, and web traffic's bursts the rest
