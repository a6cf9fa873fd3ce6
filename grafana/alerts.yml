# Prometheus alert rules. They expect the scrape job to be named `terrapace`.
groups:
  - name: terrapace
    rules:
      - alert: TerrapaceDown
        expr: up{job="terrapace"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer on its admin port."
          description: Check that the process runs, and read the end of its log.

      - alert: TerrapaceRequestsFailing
        expr: |-
          sum by (route) (rate(terrapace_requests_total{status=~"5.."}[5m]))
            / sum by (route) (rate(terrapace_requests_total[5m])) > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Over 1% of requests to {{ $labels.route }} fail."
          description: Map clients show holes. A 502 or 504 is the upstream's fault, and a 503 means that a limit is reached.

      - alert: TerrapaceUpstreamFailing
        expr: |-
          sum by (route) (rate(terrapace_upstream_requests_total{result=~"error|timeout|invalid"}[5m]))
            / sum by (route) (rate(terrapace_upstream_requests_total[5m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Over 10% of requests to the upstream of {{ $labels.route }} fail."
          description: What is cached is still served, stale if the route allows it. The log names the cause.

      - alert: TerrapaceUpstreamRefusing
        expr: |-
          sum by (route) (rate(terrapace_upstream_requests_total{result=~"refused|unauthorized"}[5m]))
            / sum by (route) (rate(terrapace_upstream_requests_total[5m])) > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The upstream of {{ $labels.route }} refuses most requests."
          description: Its token may have expired. If it answers 403 for a missing tile, add that to missing_statuses.

      - alert: TerrapaceUpstreamTokenRefused
        expr: sum by (route) (increase(terrapace_upstream_requests_total{result="unauthorized"}[10m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The upstream of {{ $labels.route }} refuses the operator's token."
          description: Cached tiles are still served, stale. Renew the token and restart. If it answers 403 for a missing tile, add that to missing_statuses.

      - alert: TerrapaceTierStarved
        expr: |-
          sum by (tier) (rate(terrapace_late_tiles_total[10m]))
            / sum by (tier) (rate(terrapace_tiles_total[10m])) > 0.5
        for: 30m
        labels:
          severity: info
        annotations:
          summary: "Most tiles of tier {{ $labels.tier }} miss its target even at the coarsest rung."
          description: Raise its rate or target, allow coarser rungs, or lower its max_level.

      - alert: TerrapaceCacheLayerDown
        expr: terrapace_cache_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} works without its {{ $labels.layer }} cache."
          description: The upstream takes more load, and without Redis each node gives a client its whole rate. The log says why.

      - alert: TerrapaceCacheErrors
        expr: rate(terrapace_cache_errors_total[5m]) > 0 and terrapace_cache_up == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.layer }} cache of {{ $labels.instance }} keeps failing."
          description: Look for a full disk, or a Redis that is out of memory and may not evict.

      - alert: TerrapaceLimitReached
        expr: rate(terrapace_refusals_total{limit=~"connections|inflight"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} turns clients away at limits.{{ $labels.limit }}."
          description: Raise the limit if the machine has room, or add a node.

      - alert: TerrapaceThinningBehind
        expr: min_over_time(terrapace_thinning_queue[10m]) > 32
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot thin tiles as fast as they are asked for."
          description: Slow clients wait longer or get finer rungs than fit. Add cores, or seed the area.

      - alert: TerrapaceReloadFailed
        expr: |-
          increase(terrapace_reloads_total{result="error"}[1h]) > 0
            unless ignoring (result) increase(terrapace_reloads_total{result="ok"}[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused a new config and runs on the old one."
          description: It would not start with that file. Run terrapace check on it.

      - alert: TerrapaceDescriptorsLow
        expr: terrapace_process_open_fds / terrapace_process_max_fds > 0.8
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has used over 80% of its file descriptors."
          description: Raise LimitNOFILE, or the container's nofile, above limits.connections.
