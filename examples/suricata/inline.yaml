%YAML 1.1
---
# All that is added to Suricata's own configuration: copy each frame that passes to the other interface.
af-packet:
  - {interface: vnf-in, copy-iface: vnf-out, copy-mode: ips, cluster-id: 98, threads: 1, defrag: no}
  - {interface: vnf-out, copy-iface: vnf-in, copy-mode: ips, cluster-id: 97, threads: 1, defrag: no}
