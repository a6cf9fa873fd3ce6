# Run with `promtool test rules grafana/alerts.test.yml`. Each case has series that must fire
# and series that must not, one sample a minute.
rule_files:
  - alerts.yml

tests:
  - name: a node that stays away, but not one that restarts
    interval: 1m
    input_series:
      - { series: 'up{job="terrapace", instance="a"}', values: 1 0x20 }
      - { series: 'up{job="terrapace", instance="b"}', values: 1x8 0 0 1x10 }
    alert_rule_test:
      - alertname: TerrapaceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: terrapace, instance: a }
            exp_annotations:
              summary: a does not answer on its admin port.
              description: Check that the process runs, and read the end of its log.

  - name: 5xx replies, but not missing tiles
    interval: 1m
    input_series:
      - { series: 'terrapace_requests_total{route="/a", status="200"}', values: 0+950x20 }
      - { series: 'terrapace_requests_total{route="/a", status="502"}', values: 0+50x20 }
      - { series: 'terrapace_requests_total{route="/b", status="404"}', values: 0+1000x20 }
      - { series: 'terrapace_requests_total{route="/b", status="502"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: TerrapaceRequestsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, route: /a }
            exp_annotations:
              summary: Over 1% of requests to /a fail.
              description: Map clients show holes. A 502 or 504 is the upstream's fault, and a 503 means that a limit is reached.

  - name: an upstream that times out, but not one that lacks tiles
    interval: 1m
    input_series:
      - { series: 'terrapace_upstream_requests_total{route="/a", result="ok"}', values: 0+70x20 }
      - { series: 'terrapace_upstream_requests_total{route="/a", result="timeout"}', values: 0+30x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="missing"}', values: 0+100x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="error"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: TerrapaceUpstreamFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, route: /a }
            exp_annotations:
              summary: Over 10% of requests to the upstream of /a fail.
              description: What is cached is still served, stale if the route allows it. The log names the cause.

  - name: an upstream that refuses nearly all, but not one that refuses a few
    interval: 1m
    input_series:
      - { series: 'terrapace_upstream_requests_total{route="/a", result="refused"}', values: 0+100x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="ok"}', values: 0+90x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="refused"}', values: 0+10x20 }
    alert_rule_test:
      - alertname: TerrapaceUpstreamRefusing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, route: /a }
            exp_annotations:
              summary: The upstream of /a refuses most requests.
              description: Its token may have expired. If it answers 403 for a missing tile, add that to missing_statuses.

  - name: the operator's token refused now and then, but not a client's own
    interval: 1m
    input_series:
      - { series: 'terrapace_upstream_requests_total{route="/a", result="ok"}', values: 0+100x20 }
      - { series: 'terrapace_upstream_requests_total{route="/a", result="unauthorized"}', values: 0+1x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="refused"}', values: 0+100x20 }
      - { series: 'terrapace_upstream_requests_total{route="/b", result="unauthorized"}', values: 3x20 }
    alert_rule_test:
      - alertname: TerrapaceUpstreamTokenRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, route: /a }
            exp_annotations:
              summary: The upstream of /a refuses the operator's token.
              description: Cached tiles are still served, stale. Renew the token and restart. If it answers 403 for a missing tile, add that to missing_statuses.

  - name: a tier that is mostly late, but not one that is merely thinned
    interval: 1m
    input_series:
      - { series: 'terrapace_tiles_total{tier="ship", rung="4"}', values: 0+100x50 }
      - { series: 'terrapace_late_tiles_total{tier="ship"}', values: 0+80x50 }
      - { series: 'terrapace_tiles_total{tier="field", rung="4"}', values: 0+100x50 }
      - { series: 'terrapace_late_tiles_total{tier="field"}', values: 0+10x50 }
    alert_rule_test:
      - alertname: TerrapaceTierStarved
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: info, tier: ship }
            exp_annotations:
              summary: Most tiles of tier ship miss its target even at the coarsest rung.
              description: Raise its rate or target, allow coarser rungs, or lower its max_level.

  - name: a layer that stays down, but not one that comes back
    interval: 1m
    input_series:
      - { series: 'terrapace_cache_up{instance="a", layer="redis"}', values: 1 0x20 }
      - { series: 'terrapace_cache_up{instance="b", layer="redis"}', values: 1x7 0 0 0 1x10 }
    alert_rule_test:
      - alertname: TerrapaceCacheLayerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: redis }
            exp_annotations:
              summary: a works without its redis cache.
              description: The upstream takes more load, and without Redis each node gives a client its whole rate. The log says why.

  - name: steady errors, but not one burst, nor a layer that is already reported down
    interval: 1m
    input_series:
      - { series: 'terrapace_cache_errors_total{instance="a", layer="disk"}', values: 0+5x30 }
      - { series: 'terrapace_cache_up{instance="a", layer="disk"}', values: 1x30 }
      - { series: 'terrapace_cache_errors_total{instance="b", layer="disk"}', values: 0x17 50x12 }
      - { series: 'terrapace_cache_up{instance="b", layer="disk"}', values: 1x30 }
      - { series: 'terrapace_cache_errors_total{instance="a", layer="redis"}', values: 0+5x30 }
      - { series: 'terrapace_cache_up{instance="a", layer="redis"}', values: 0x30 }
    alert_rule_test:
      - alertname: TerrapaceCacheErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: disk }
            exp_annotations:
              summary: The disk cache of a keeps failing.
              description: Look for a full disk, or a Redis that is out of memory and may not evict.

  - name: a node that is full, but not one client that misbehaves
    interval: 1m
    input_series:
      - { series: 'terrapace_refusals_total{instance="a", limit="connections"}', values: 0+5x20 }
      - { series: 'terrapace_refusals_total{instance="a", limit="headers"}', values: 0+5x20 }
    alert_rule_test:
      - alertname: TerrapaceLimitReached
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, limit: connections }
            exp_annotations:
              summary: a turns clients away at limits.connections.
              description: Raise the limit if the machine has room, or add a node.

  - name: a queue that stays long, but not one that empties
    interval: 1m
    input_series:
      - { series: 'terrapace_thinning_queue{instance="a"}', values: 100x20 }
      - { series: 'terrapace_thinning_queue{instance="b"}', values: 100x9 0 100x10 }
    alert_rule_test:
      - alertname: TerrapaceThinningBehind
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a cannot thin tiles as fast as they are asked for.
              description: Slow clients wait longer or get finer rungs than fit. Add cores, or seed the area.

  - name: a failed reload, but not one that was put right
    interval: 1m
    input_series:
      - { series: 'terrapace_reloads_total{instance="a", result="error"}', values: 0 0 1x20 }
      - { series: 'terrapace_reloads_total{instance="a", result="ok"}', values: 0x22 }
      - { series: 'terrapace_reloads_total{instance="b", result="error"}', values: 0 0 1x20 }
      - { series: 'terrapace_reloads_total{instance="b", result="ok"}', values: 0x5 1x16 }
    alert_rule_test:
      - alertname: TerrapaceReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, result: error }
            exp_annotations:
              summary: a refused a new config and runs on the old one.
              description: It would not start with that file. Run terrapace check on it.

  - name: a node near its limit of descriptors, but not one with a higher limit
    interval: 1m
    input_series:
      - { series: 'terrapace_process_open_fds{instance="a"}', values: 900x20 }
      - { series: 'terrapace_process_max_fds{instance="a"}', values: 1024x20 }
      - { series: 'terrapace_process_open_fds{instance="b"}', values: 900x20 }
      - { series: 'terrapace_process_max_fds{instance="b"}', values: 65536x20 }
    alert_rule_test:
      - alertname: TerrapaceDescriptorsLow
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a has used over 80% of its file descriptors.
              description: Raise LimitNOFILE, or the container's nofile, above limits.connections.
