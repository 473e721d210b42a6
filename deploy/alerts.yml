# Prometheus alert rules for a controller that is scraped as the job "nsdp". docs/install.md tells how to load them.
groups:
  - name: nsdp
    rules:
      - alert: NsdpControllerDown
        expr: up{job="nsdp"} == 0 or absent(up{job="nsdp"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer.
          description: Installed chains keep working, but failures are not repaired. See `journalctl -u nsdp`.

      - alert: NsdpNotReady
        expr: nsdp_ready == 0
        for: 5m  # the first start compiles the solver
        labels: {severity: critical}
        annotations:
          summary: The controller runs but is not ready.
          description: New traffic gets no chain. `nsdp status` tells what it waits for.

      - alert: NsdpTrafficDropped
        expr: nsdp_demands_dropped > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} demands of service {{ $labels.service }} are dropped."
          description: No chain is possible for them. `nsdp status` tells why.

      - alert: NsdpSwitchDown
        expr: nsdp_switch_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Switch {{ $labels.node }} is not connected.
          description: Check the switch, and its connection to the controller.

      - alert: NsdpFault
        expr: nsdp_faults > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The controller has {{ $value }} faults.
          description: "`nsdp status` names each, with what to do."

      - alert: NsdpLinkDown
        expr: nsdp_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The link from {{ $labels.from }} to {{ $labels.to }} is down.
          description: Its traffic takes other routes, where there are any.

      - alert: NsdpVnfDown
        expr: nsdp_vnf_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} at {{ $labels.node }} is not ready."
          description: See the faults in `nsdp status`.

      - alert: NsdpVnfHangs
        expr: increase(nsdp_vnf_hangs_total[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} at {{ $labels.node }} keeps hanging."
          description: The controller replaces it each time. See the VNF's log.

      - alert: NsdpPacketsDropped
        expr: rate(nsdp_dropped_packets_total{harmless="false"}[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} keeps dropping packets: {{ $labels.reason }}."
          description: "`nsdp status` says what they are, and what to do."

      - alert: NsdpDemandExceedsCapacity
        expr: nsdp_plan_partial == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The network cannot carry all of the demand.
          description: "`nsdp status` names the bottlenecks. Add capacity there."

      - alert: NsdpFrequentReplans
        expr: increase(nsdp_replans_total[10m]) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Routes move more than six times a minute.
          description: Look for a link that flaps, or raise controller.min_saving.
