# docs/operations.md says what to do about each.
groups:
  - name: cotree
    rules:
      - alert: CotreeRoleGone
        expr: |
          max by (role) (
            present_over_time(cotree_worker_ready[6h])
            # The alert remembers itself, so it lasts until a worker of the role is back.
            or present_over_time(ALERTS{alertname="CotreeRoleGone"}[6h])
          )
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
        expr: |
          changes(process_start_time_seconds[30m]) >= 3
          and on (instance) present_over_time(cotree_worker_ready[30m])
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
          (
            sum(rate(cotree_readings_total{fate!~"used|repeated"}[15m]))
            - (sum(rate(cotree_uploaded_readings_total[15m])) or vector(0))
          )
          / sum(rate(cotree_readings_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 10% of live readings are too late, misdated, bad or from unknown sensors."}

      - alert: CotreeFramesStopped
        expr: min by (network) (cotree_network_frame_age_seconds) > 3600
        labels: {severity: critical}
        annotations: {summary: "No live data of {{ $labels.network }} has been monitored for an hour."}

      - alert: CotreeNetworkBlind
        expr: min by (network) (cotree_network_blind_seconds) > 2 * 86400
        labels: {severity: critical}
        annotations: {summary: "No leak has been sought in {{ $labels.network }} for two days."}

      - alert: CotreeSensorsSilent
        expr: max by (network) (cotree_network_silent_sensors) > 0
        for: 6h
        labels: {severity: warning}
        annotations: {summary: "Sensors of {{ $labels.network }} are silent."}

      - alert: CotreeStateLost
        expr: max by (network) (cotree_network_state_lost) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.network }} is not monitored: its state cannot be loaded."}

      - alert: CotreeMessagesLost
        expr: |
          sum by (role) (
            increase(cotree_lost_messages_total[1h]) > 0
            # A worker may find the loss before it is first scraped.
            or (cotree_lost_messages_total > 0 unless cotree_lost_messages_total offset 1h)
          )
        labels: {severity: critical}
        annotations: {summary: "Kafka dropped messages that {{ $labels.role }} workers needed."}

      - alert: CotreeLeak
        # One alert for each leak, which lasts through the restart of its worker.
        expr: max by (network, alarm) (last_over_time(cotree_network_leak_flow[5m]))
        labels: {severity: warning}
        annotations: {summary: "Leak alarm {{ $labels.alarm }} of {{ $labels.network }} is open."}

      - alert: CotreeDistrictLoss
        expr: max by (network) (last_over_time(cotree_network_open_alarms{kind="district"}[5m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A district of {{ $labels.network }} is losing water."}

      - alert: CotreeSourceDown
        expr: max by (network, source) (cotree_source_up) == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The source {{ $labels.source }} of {{ $labels.network }} cannot be read."}

      - alert: CotreeJournalStuck
        expr: min_over_time(cotree_journal_backlog_entries[30m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Readings of {{ $labels.network }} wait in its connector's journal."}
