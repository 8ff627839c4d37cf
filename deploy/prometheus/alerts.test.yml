# For each alert, an hour that fires it and one that nearly does.
rule_files:
  - alerts.yml
tests:
  - name: TwinDown
    interval: 1m
    input_series:
      - {series: 'up{job="twin",site="ill"}', values: 0x60}
      - {series: 'up{job="twin",site="well"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinDown
        exp_alerts:
          - exp_labels: {severity: critical, site: ill, job: twin}
            exp_annotations:
              summary: The twin doesn't answer Prometheus.
              runbook: docs/runbook.md#twindown
  - name: TwinDown, under pod annotations
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods",instance="a",pod="twin-0"}', values: 1x30 0x1600}
      - {series: 'twin_build_info{job="kubernetes-pods",instance="a",pod="twin-0",site="city",version="1",device="cpu"}', values: 1x30 stale}
      - {series: 'up{job="kubernetes-pods",instance="b",pod="twin-1"}', values: 1x1630}
      - {series: 'twin_build_info{job="kubernetes-pods",instance="b",pod="twin-1",site="city",version="1",device="cpu"}', values: 1x1630}
      # A twin that never started.
      - {series: 'up{job="kubernetes-pods",instance="c",app_kubernetes_io_name="traffic-twin"}', values: 0x1630}
      # Another program, which is down at an address that a twin has had.
      - {series: 'up{job="kubernetes-pods",instance="d",pod="twin-2"}', values: 1x10 stale}
      - {series: 'twin_build_info{job="kubernetes-pods",instance="d",pod="twin-2",site="city",version="1",device="cpu"}', values: 1x10 stale}
      - {series: 'up{job="kubernetes-pods",instance="d",pod="other"}', values: _x12 0x1618}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: a, pod: twin-0}
            exp_annotations:
              summary: The twin doesn't answer Prometheus.
              runbook: docs/runbook.md#twindown
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: c, app_kubernetes_io_name: traffic-twin}
            exp_annotations:
              summary: The twin doesn't answer Prometheus.
              runbook: docs/runbook.md#twindown
      - eval_time: 27h
        alertname: TwinDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: a, pod: twin-0}
            exp_annotations:
              summary: The twin doesn't answer Prometheus.
              runbook: docs/runbook.md#twindown
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: c, app_kubernetes_io_name: traffic-twin}
            exp_annotations:
              summary: The twin doesn't answer Prometheus.
              runbook: docs/runbook.md#twindown
  - name: TwinKafkaUnreachable
    interval: 1m
    input_series:
      - {series: 'twin_kafka_connected{site="ill"}', values: 0x60}
      - {series: 'twin_kafka_connected{site="well"}', values: 1x57 0 0 0}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinKafkaUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, site: ill}
            exp_annotations:
              summary: The twin can't reach Kafka.
              runbook: docs/runbook.md#twinkafkaunreachable
  - name: TwinFeedSilent
    interval: 1m
    input_series:
      - {series: 'twin_feed_age_seconds{site="ill"}', values: 0+60x60}
      - {series: 'twin_active{site="ill"}', values: 1x60}
      - {series: 'twin_feed_age_seconds{site="well"}', values: 0+60x60}
      - {series: 'twin_active{site="well"}', values: 0x60}
      - {series: 'twin_feed_age_seconds{site="hourly"}', values: 0+60x60}
      - {series: 'twin_feed_overdue_seconds{site="hourly"}', values: 0x60}
      - {series: 'twin_active{site="hourly"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, site: ill}
            exp_annotations:
              summary: No readings have come for 15 minutes.
              runbook: docs/runbook.md#twinfeedsilent
  - name: TwinNotPublishing
    interval: 1m
    input_series:
      - {series: 'twin_published_timestamp_seconds{site="ill"}', values: 0x60}
      - {series: 'twin_active{site="ill"}', values: 1x60}
      - {series: 'twin_active{site="never"}', values: 0x35 1x25}
      - {series: 'twin_active{site="starting"}', values: 0x45 1x15}
      - {series: 'twin_published_timestamp_seconds{site="well"}', values: 0+60x60}
      - {series: 'twin_active{site="well"}', values: 1x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinNotPublishing
        exp_alerts:
          - exp_labels: {severity: critical, site: ill}
            exp_annotations:
              summary: No cycle has been published for 20 minutes.
              runbook: docs/runbook.md#twinnotpublishing
          - exp_labels: {severity: critical, site: never}
            exp_annotations:
              summary: No cycle has been published for 20 minutes.
              runbook: docs/runbook.md#twinnotpublishing
  - name: TwinPlansWithheld
    interval: 1m
    input_series:
      - {series: 'twin_plan_status{status="withheld",site="ill"}', values: 1x60}
      - {series: 'twin_plan_status{status="withheld",site="well"}', values: 0x55 1x4}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinPlansWithheld
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Plans are being withheld.
              runbook: docs/runbook.md#twinplanswithheld
  - name: TwinFallingBehind
    interval: 1m
    input_series:
      - {series: 'twin_kafka_lag_messages{site="ill"}', values: 0+1000x60}
      - {series: 'twin_kafka_lag_messages{site="well"}', values: 60000-1000x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Readings arrive faster than they are stored.
              runbook: docs/runbook.md#twinfallingbehind
  - name: TwinRejectingReadings
    interval: 1m
    input_series:
      - {series: 'twin_rejected_total{reason="malformed",site="ill"}', values: 0+10x60}
      - {series: 'twin_readings_total{site="ill"}', values: 0+100x60}
      - {series: 'twin_rejected_total{reason="malformed",site="well"}', values: 0+1x60}
      - {series: 'twin_readings_total{site="well"}', values: 0+100x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinRejectingReadings
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Over 5% of readings are rejected.
              runbook: docs/runbook.md#twinrejectingreadings
  - name: TwinDetectorsFailing
    interval: 1m
    input_series:
      - {series: 'twin_detectors{state="left_out",site="ill"}', values: 4x60}
      - {series: 'twin_detectors{state="used",site="ill"}', values: 6x60}
      - {series: 'twin_detectors{state="left_out",site="well"}', values: 1x60}
      - {series: 'twin_detectors{state="used",site="well"}', values: 9x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinDetectorsFailing
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Over a quarter of the detectors are left out.
              runbook: docs/runbook.md#twindetectorsfailing
  - name: TwinCyclesOverrunning
    interval: 1m
    input_series:
      - {series: 'twin_stage_overruns_total{stage="control",site="ill"}', values: 0+0.2x60}
      - {series: 'twin_stage_overruns_total{stage="control",site="well"}', values: 0x40 1x19}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinCyclesOverrunning
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Stages keep running out of time.
              runbook: docs/runbook.md#twincyclesoverrunning
  - name: TwinForecastPoor
    interval: 1m
    input_series:
      - {series: 'twin_forecast_error_vehicles{model="twin",horizon="5m",site="ill"}', values: 30x60}
      - {series: 'twin_forecast_error_vehicles{model="last",horizon="5m",site="ill"}', values: 20x60}
      - {series: 'twin_forecast_error_vehicles{model="twin",horizon="5m",site="well"}', values: 19x60}
      - {series: 'twin_forecast_error_vehicles{model="last",horizon="5m",site="well"}', values: 20x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinForecastPoor
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: A plain baseline forecasts better than the twin.
              runbook: docs/runbook.md#twinforecastpoor
  - name: TwinMissing
    interval: 1m
    input_series:
      - {series: 'up{job="twin"}', values: 1x30 stale}
    alert_rule_test:
      - eval_time: 30m
        alertname: TwinMissing
        exp_alerts: []
      - eval_time: 1h
        alertname: TwinMissing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus has no twin to scrape.
              runbook: docs/runbook.md#twinmissing
  - name: TwinMissing, under pod annotations
    interval: 1m
    input_series:
      # It answers, then is down, and then its pod is deleted.
      - {series: 'up{job="kubernetes-pods",instance="a"}', values: 1x20 0x20 stale}
      - {series: 'twin_build_info{job="kubernetes-pods",instance="a",site="city",version="1",device="cpu"}', values: 1x20 stale}
      - {series: 'up{job="kubernetes-pods",instance="other"}', values: 1x60}
    alert_rule_test:
      - eval_time: 20m
        alertname: TwinMissing
        exp_alerts: []
      - eval_time: 40m
        alertname: TwinMissing
        exp_alerts: []
      - eval_time: 1h
        alertname: TwinMissing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus has no twin to scrape.
              runbook: docs/runbook.md#twinmissing
  - name: TwinNoneActive
    interval: 1m
    input_series:
      - {series: 'twin_active{site="standby"}', values: 0x60}
      - {series: 'twin_active{site="gone"}', values: 1x30 stale}
      - {series: 'twin_active{site="well",instance="a"}', values: 1x30 stale}
      - {series: 'twin_active{site="well",instance="b"}', values: 0x32 1x28}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinNoneActive
        exp_alerts:
          - exp_labels: {severity: critical, site: standby}
            exp_annotations:
              summary: No instance of the site is publishing.
              runbook: docs/runbook.md#twinnoneactive
          - exp_labels: {severity: critical, site: gone}
            exp_annotations:
              summary: No instance of the site is publishing.
              runbook: docs/runbook.md#twinnoneactive
  - name: TwinMessagesMissed
    interval: 1m
    input_series:
      - {series: 'twin_gap_timestamp_seconds{kind="retention",site="ill"}', values: 3000x60}
      - {series: 'twin_gap_timestamp_seconds{kind="retention",site="well"}', values: 600x60}
      - {series: 'twin_gap_timestamp_seconds{kind="new_topic",site="well"}', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinMessagesMissed
        exp_alerts:
          - exp_labels: {severity: warning, site: ill, kind: retention}
            exp_annotations:
              summary: Input was dropped from Kafka, or replaced, before it was read.
              runbook: docs/runbook.md#twinmessagesmissed
  - name: TwinMessagesRefused
    interval: 1m
    input_series:
      - {series: 'twin_refused_total{topic="plans",site="ill"}', values: 0x50 1x10}
      - {series: 'twin_refused_total{topic="plans",site="new"}', values: _x50 1x10}
      - {series: 'twin_refused_total{topic="plans",site="well"}', values: 0x10 1x50}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinMessagesRefused
        exp_alerts:
          - exp_labels: {severity: critical, site: ill, topic: plans}
            exp_annotations:
              summary: A topic refuses messages that the twin publishes.
              runbook: docs/runbook.md#twinmessagesrefused
          - exp_labels: {severity: critical, site: new, topic: plans}
            exp_annotations:
              summary: A topic refuses messages that the twin publishes.
              runbook: docs/runbook.md#twinmessagesrefused
  - name: TwinClocksWrong
    interval: 1m
    input_series:
      - {series: 'twin_wrong_clock_detectors{site="ill"}', values: 2x60}
      - {series: 'twin_wrong_clock_detectors{site="well"}', values: 0x30 2x30}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinClocksWrong
        exp_alerts:
          - exp_labels: {severity: info, site: ill}
            exp_annotations:
              summary: Some detectors' clocks disagree with the rest.
              runbook: docs/runbook.md#twinclockswrong
  - name: TwinGpuCheckFailed
    interval: 1m
    input_series:
      - {series: 'twin_gpu_check_failed{site="ill"}', values: 1x60}
      - {series: 'twin_gpu_check_failed{site="well"}', values: 1x30 0x30}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinGpuCheckFailed
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: The GPU failed its check, so the twin computes on the CPU.
              runbook: docs/runbook.md#twingpucheckfailed
  - name: TwinStoppedForLong
    interval: 1m
    input_series:
      - {series: 'twin_actions_stopped{site="ill",instance="a"}', values: 1x90}
      - {series: 'twin_active{site="ill",instance="a"}', values: 1x90}
      - {series: 'twin_actions_stopped{site="ill",instance="b"}', values: 1x90}
      - {series: 'twin_active{site="ill",instance="b"}', values: 0x90}
      - {series: 'twin_actions_stopped{site="restarted",instance="a"}', values: 1x60 stale _x3 1x25}
      - {series: 'twin_active{site="restarted",instance="a"}', values: 1x60 stale _x3 1x25}
      - {series: 'twin_actions_stopped{site="recent",instance="a"}', values: 0x40 1x49}
      - {series: 'twin_active{site="recent",instance="a"}', values: 1x90}
      # The standby is cut off, and hasn't heard the resume.
      - {series: 'twin_actions_stopped{site="resumed",instance="a"}', values: 1x88 0 0}
      - {series: 'twin_active{site="resumed",instance="a"}', values: 1x90}
      - {series: 'twin_actions_stopped{site="resumed",instance="b"}', values: 1x90}
      - {series: 'twin_active{site="resumed",instance="b"}', values: 0x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: TwinStoppedForLong
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: An operator stopped all actions over an hour ago, and no one has resumed.
              runbook: docs/runbook.md#twinstoppedforlong
          - exp_labels: {severity: warning, site: restarted}
            exp_annotations:
              summary: An operator stopped all actions over an hour ago, and no one has resumed.
              runbook: docs/runbook.md#twinstoppedforlong
  - name: TwinWaitingForSchema
    interval: 1m
    input_series:
      - {series: 'twin_waiting_messages{site="ill"}', values: 0+5x60}
      - {series: 'twin_active{site="ill"}', values: 1x60}
      - {series: 'twin_waiting_messages{site="well"}', values: 0x52 5x7}
      - {series: 'twin_active{site="well"}', values: 1x60}
      - {series: 'twin_waiting_messages{site="standby"}', values: 5x60}
      - {series: 'twin_active{site="standby"}', values: 0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: TwinWaitingForSchema
        exp_alerts:
          - exp_labels: {severity: warning, site: ill}
            exp_annotations:
              summary: Messages are kept unread until the schema registry gives their schema.
              runbook: docs/runbook.md#twinwaitingforschema
