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
