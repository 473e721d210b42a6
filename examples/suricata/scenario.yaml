# Suricata drops HTTP requests for /forbidden. Neither site can take all the traffic, so two instances share it.
#
#   sudo .venv/bin/nsdp lab examples/suricata/scenario.yaml
#   mininet> h4 python3 -m http.server 80 &
#   mininet> demands
#   mininet> h1 curl -m 20 h4/
#   mininet> h1 curl -m 3 h4/forbidden
nodes:
  - {name: clients}
  - {name: east, capacity: 1, cost: 1}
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
  bulk: {chain: [ips], match: {protocol: tcp, dst_port: 5001}, symmetric: true}

demands:
  - {from: clients, to: servers, service: bulk, rate: 1, reply_rate: 1}

controller: {driver: netns, driver_timeout: 60}
