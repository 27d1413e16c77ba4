# docs/operations.md says what to do about each.
groups:
  - name: cotree
    rules:
      - alert: CotreeRoleGone
        expr: |
          max by (role) (present_over_time(cotree_worker_ready[6h]))
          unless on (role) cotree_worker_ready
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No {{ $labels.role }} worker is running."}

      - alert: CotreeWorkerNotReady
        expr: cotree_worker_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.role }} worker at {{ $labels.instance }} is not ready."}

      - alert: CotreeWorkerRestarting
        expr: changes(process_start_time_seconds{job="cotree"}[30m]) >= 3
        labels: {severity: warning}
        annotations: {summary: "The worker at {{ $labels.instance }} keeps restarting."}

      - alert: CotreeBacklogStuck
        expr: |
          max by (role) (cotree_consumer_lag_events) > 0
          and on (role) sum by (role) (rate(cotree_events_total[5m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Messages wait for {{ $labels.role }} workers, which finish none."}

      - alert: CotreeLiveDataLate
        expr: |
          histogram_quantile(0.99,
            sum by (role, le) (rate(cotree_latency_seconds_bucket{role=~"ingest|monitor"}[5m]))
          ) > 5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Live data takes over 5 s to pass {{ $labels.role }} workers."}

      - alert: CotreeDeadLetters
        expr: sum by (role, reason) (increase(cotree_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.role }} workers set messages aside as {{ $labels.reason }}."}

      - alert: CotreeNotConverging
        expr: |
          sum by (role) (rate(cotree_unconverged_scenarios_total[10m]))
          / sum by (role) (rate(cotree_scenarios_total[10m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of scenarios do not converge in {{ $labels.role }} workers."}

      - alert: CotreeReadingsUnused
        expr: |
          sum(rate(cotree_readings_total{fate=~"late|wild|unlisted"}[15m]))
          / sum(rate(cotree_readings_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 10% of live readings are late, misdated or from unknown sensors."}

      - alert: CotreeFramesStopped
        expr: sum(increase(cotree_frames_total[1h])) == 0 and sum(increase(cotree_frames_total[1d])) > 0
        labels: {severity: critical}
        annotations: {summary: No live data has been monitored for an hour.}

      - alert: CotreeLeak
        expr: sum(cotree_open_alarms{kind="leak"}) > 0
        labels: {severity: warning}
        annotations: {summary: A leak alarm is open.}
