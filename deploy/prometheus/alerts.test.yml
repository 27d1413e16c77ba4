# promtool test rules deploy/prometheus/alerts.test.yml
# Each case has a sick series and a sound one, and is looked at before and after it should fire.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'cotree_worker_ready{role="sink",instance="a"}', values: 1x5 stale}
      - {series: 'cotree_worker_ready{role="noise",instance="b"}', values: 1x5 stale}
      - {series: 'cotree_worker_ready{role="noise",instance="c"}', values: 1x1600}
    alert_rule_test:
      - {alertname: CotreeRoleGone, eval_time: 7m}
      - alertname: CotreeRoleGone
        eval_time: 9m
        exp_alerts:
          - exp_labels: {role: sink, severity: critical}
            exp_annotations: {summary: No sink worker is running.}
      - alertname: CotreeRoleGone
        eval_time: 26h
        exp_alerts:
          - exp_labels: {role: sink, severity: critical}
            exp_annotations: {summary: No sink worker is running.}

  - interval: 1m
    input_series:
      - {series: 'cotree_worker_ready{role="sink",instance="a"}', values: 1 1 0x10}
      - {series: 'cotree_worker_ready{role="sink",instance="b"}', values: 1 1 0 1x10}
    alert_rule_test:
      - {alertname: CotreeWorkerNotReady, eval_time: 3m}
      - alertname: CotreeWorkerNotReady
        eval_time: 5m
        exp_alerts:
          - exp_labels: {role: sink, instance: a, severity: warning}
            exp_annotations: {summary: The sink worker at a is not ready.}

  - interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="pods",instance="a"}', values: 0 0 100 100 200 200 300}
      - {series: 'cotree_worker_ready{job="pods",instance="a"}', values: 1x6}
      - {series: 'process_start_time_seconds{job="pods",instance="not ours"}', values: 0+100x6}
      - {series: 'process_start_time_seconds{job="pods",instance="b"}', values: 0 0 100x4}
    alert_rule_test:
      - {alertname: CotreeWorkerRestarting, eval_time: 5m}
      - alertname: CotreeWorkerRestarting
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: pods, instance: a, severity: warning}
            exp_annotations: {summary: The worker at a keeps restarting.}

  - interval: 1m
    input_series:
      - {series: 'cotree_consumer_lag_events{role="sink"}', values: 40x20}
      - {series: 'cotree_events_total{role="sink"}', values: 0+10x3 30x20}
      - {series: 'cotree_consumer_lag_events{role="estimator"}', values: 40x20}
      - {series: 'cotree_events_total{role="estimator"}', values: 0+10x20}
      - {series: 'cotree_consumer_lag_events{role="noise"}', values: 0x20}
      - {series: 'cotree_events_total{role="noise"}', values: 5x20}
    alert_rule_test:
      - {alertname: CotreeBacklogStuck, eval_time: 10m}
      - alertname: CotreeBacklogStuck
        eval_time: 15m
        exp_alerts:
          - exp_labels: {role: sink, severity: critical}
            exp_annotations: {summary: "Messages wait for sink workers, which finish none."}

  - interval: 1m
    input_series:
      - {series: 'cotree_latency_seconds_bucket{role="monitor",le="5"}', values: 0+50x20}
      - {series: 'cotree_latency_seconds_bucket{role="monitor",le="15"}', values: 0+100x20}
      - {series: 'cotree_latency_seconds_bucket{role="monitor",le="+Inf"}', values: 0+100x20}
      - {series: 'cotree_latency_seconds_bucket{role="ingest",le="5"}', values: 0+100x20}
      - {series: 'cotree_latency_seconds_bucket{role="ingest",le="+Inf"}', values: 0+100x20}
      - {series: 'cotree_latency_seconds_bucket{role="sink",le="15"}', values: 0+10x20}
      - {series: 'cotree_latency_seconds_bucket{role="sink",le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: CotreeLiveDataLate, eval_time: 8m}
      - alertname: CotreeLiveDataLate
        eval_time: 15m
        exp_alerts:
          - exp_labels: {role: monitor, severity: warning}
            exp_annotations: {summary: Live data takes over 5 s to pass monitor workers.}

  - interval: 1m
    input_series:
      - {series: 'cotree_dead_letters_total{role="noise",reason="malformed"}', values: 0x4 1x30}
      - {series: 'cotree_dead_letters_total{role="noise",reason="failed"}', values: 0x35}
    alert_rule_test:
      - {alertname: CotreeDeadLetters, eval_time: 3m}
      - alertname: CotreeDeadLetters
        eval_time: 6m
        exp_alerts:
          - exp_labels: {role: noise, reason: malformed, severity: warning}
            exp_annotations: {summary: noise workers set messages aside as malformed.}
      - {alertname: CotreeDeadLetters, eval_time: 25m}

  - interval: 1m
    input_series:
      - {series: 'cotree_scenarios_total{role="estimator"}', values: 0+1000x20}
      - {series: 'cotree_unconverged_scenarios_total{role="estimator"}', values: 0+50x20}
      - {series: 'cotree_scenarios_total{role="scenarios"}', values: 0+1000x20}
      - {series: 'cotree_unconverged_scenarios_total{role="scenarios"}', values: 0+5x20}
    alert_rule_test:
      - {alertname: CotreeNotConverging, eval_time: 8m}
      - alertname: CotreeNotConverging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {role: estimator, severity: warning}
            exp_annotations: {summary: Over 1% of scenarios do not converge in estimator workers.}

  - interval: 1m
    input_series:
      - {series: 'cotree_readings_total{fate="used"}', values: 0+100x70}
      - {series: 'cotree_readings_total{fate="repeated"}', values: 0+50x70}
      - {series: 'cotree_readings_total{fate="late"}', values: 0+100x29 3000+150x40}
      - {series: cotree_uploaded_readings_total, values: 0+100x70}
    alert_rule_test:
      - {alertname: CotreeReadingsUnused, eval_time: 30m}
      - alertname: CotreeReadingsUnused
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over 10% of live readings are too late, misdated, bad or from unknown sensors."}

  - interval: 1m
    input_series:
      - {series: 'cotree_network_frame_age_seconds{network="north"}', values: 0+60x1600}
      - {series: 'cotree_network_frame_age_seconds{network="south"}', values: 30x1600}
      - {series: 'cotree_network_blind_seconds{network="north"}', values: 3600x1600}
      - {series: 'cotree_network_blind_seconds{network="south"}', values: 86400+60x1600}
      - {series: 'cotree_network_silent_sensors{network="north"}', values: 2x1600}
      - {series: 'cotree_network_silent_sensors{network="south"}', values: 1x60 0x1540}
    alert_rule_test:
      - {alertname: CotreeFramesStopped, eval_time: 55m}
      - alertname: CotreeFramesStopped
        eval_time: 26h
        exp_alerts:
          - exp_labels: {network: north, severity: critical}
            exp_annotations: {summary: No live data of north has been monitored for an hour.}
      - {alertname: CotreeNetworkBlind, eval_time: 23h}
      - alertname: CotreeNetworkBlind
        eval_time: 25h
        exp_alerts:
          - exp_labels: {network: south, severity: critical}
            exp_annotations: {summary: No leak has been sought in south for two days.}
      - {alertname: CotreeSensorsSilent, eval_time: 5h}
      - alertname: CotreeSensorsSilent
        eval_time: 7h
        exp_alerts:
          - exp_labels: {network: north, severity: warning}
            exp_annotations: {summary: Sensors of north are silent.}

  - interval: 1m
    input_series:
      - {series: 'cotree_network_state_lost{network="north"}', values: 0x4 1x5}
      - {series: 'cotree_network_state_lost{network="south"}', values: 0x10}
      - {series: 'cotree_lost_messages_total{role="monitor"}', values: _x4 7x90}
      - {series: 'cotree_lost_messages_total{role="ingest"}', values: 0x95}
    alert_rule_test:
      - {alertname: CotreeStateLost, eval_time: 3m}
      - alertname: CotreeStateLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: {network: north, severity: critical}
            exp_annotations: {summary: "north is not monitored: its state cannot be loaded."}
      - alertname: CotreeMessagesLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: {role: monitor, severity: critical}
            exp_annotations: {summary: Kafka dropped messages that monitor workers needed.}
      - {alertname: CotreeMessagesLost, eval_time: 80m}

  - interval: 1m
    input_series:
      - {series: 'cotree_network_leak_flow{network="north",alarm="1"}', values: _x4 0.002x4 stale}
      - {series: 'cotree_network_leak_flow{network="north",alarm="4"}', values: _x8 0.001x20}
    alert_rule_test:
      - {alertname: CotreeLeak, eval_time: 3m}
      - alertname: CotreeLeak
        eval_time: 10m
        exp_alerts:
          - exp_labels: {network: north, alarm: "1", severity: warning}
            exp_annotations: {summary: Leak alarm 1 of north is open.}
          - &second
            exp_labels: {network: north, alarm: "4", severity: warning}
            exp_annotations: {summary: Leak alarm 4 of north is open.}
      - {alertname: CotreeLeak, eval_time: 20m, exp_alerts: [*second]}

  - interval: 1m
    input_series:
      - {series: 'cotree_network_open_alarms{network="north", kind="event"}', values: 1x10}
      - {series: 'cotree_network_open_alarms{network="north", kind="district"}', values: 0x4 1x5}
    alert_rule_test:
      - {alertname: CotreeDistrictLoss, eval_time: 3m}
      - alertname: CotreeDistrictLoss
        eval_time: 6m
        exp_alerts:
          - exp_labels: {network: north, severity: warning}
            exp_annotations: {summary: A district of north is losing water.}

  - interval: 1m
    input_series:
      - {series: 'cotree_source_up{network="north", source="mqtt"}', values: 1x4 0x20}
      - {series: 'cotree_source_up{network="north", source="sql"}', values: 1x9 0x2 1x12}
      - {series: 'cotree_journal_backlog_entries{network="north"}', values: 0x4 1+1x80}
    alert_rule_test:
      - {alertname: CotreeSourceDown, eval_time: 12m}
      - alertname: CotreeSourceDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {network: north, source: mqtt, severity: warning}
            exp_annotations: {summary: The source mqtt of north cannot be read.}
      - {alertname: CotreeJournalStuck, eval_time: 40m}
      - alertname: CotreeJournalStuck
        eval_time: 70m
        exp_alerts:
          - exp_labels: {network: north, severity: warning}
            exp_annotations: {summary: Readings of north wait in its connector's journal.}
