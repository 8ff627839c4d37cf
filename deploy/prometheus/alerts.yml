# Each alert has an entry in docs/runbook.md. The scrape job may have any name.
groups:
  - name: traffic-twin
    rules:
      # `up`, for the targets that are twins: those that answer as one, those that did until they went down, and, so that
      # one that has never started is known too, those with the usual job or the pod's label.
      - record: twin:up
        expr: >-
          (up and ignoring (site, version, device) twin_build_info) or (up == 0 and last_over_time(twin:up[1d])) or
          up{job="twin"} or up{app_kubernetes_io_name="traffic-twin"}
      - alert: TwinDown
        expr: twin:up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The twin doesn't answer Prometheus.
          runbook: docs/runbook.md#twindown
      - alert: TwinKafkaUnreachable
        expr: twin_kafka_connected == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The twin can't reach Kafka.
          runbook: docs/runbook.md#twinkafkaunreachable
      - alert: TwinFeedSilent
        expr: twin_feed_age_seconds > 900 and twin_active == 1 unless twin_feed_overdue_seconds < 600
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No readings have come for 15 minutes.
          runbook: docs/runbook.md#twinfeedsilent
      - alert: TwinNotPublishing
        # A process that has yet to publish has no timestamp.
        expr: >-
          (time() - twin_published_timestamp_seconds > 1200 and twin_active == 1) or
          (twin_active == 1 and twin_active offset 20m == 1 unless last_over_time(twin_published_timestamp_seconds[20m]))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No cycle has been published for 20 minutes.
          runbook: docs/runbook.md#twinnotpublishing
      - alert: TwinPlansWithheld
        expr: max without (status) (twin_plan_status{status="withheld"}) == 1
        for: 8m
        labels: {severity: warning}
        annotations:
          summary: Plans are being withheld.
          runbook: docs/runbook.md#twinplanswithheld
      - alert: TwinFallingBehind
        expr: twin_kafka_lag_messages > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Readings arrive faster than they are stored.
          runbook: docs/runbook.md#twinfallingbehind
      - alert: TwinRejectingReadings
        expr: sum without (reason) (rate(twin_rejected_total[15m])) > 0.05 * rate(twin_readings_total[15m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of readings are rejected.
          runbook: docs/runbook.md#twinrejectingreadings
      - alert: TwinDetectorsFailing
        expr: >-
          sum without (state) (twin_detectors{state="left_out"}) / sum without (state) (twin_detectors) > 0.25
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the detectors are left out.
          runbook: docs/runbook.md#twindetectorsfailing
      - alert: TwinCyclesOverrunning
        expr: sum without (stage) (increase(twin_stage_overruns_total[30m])) > 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Stages keep running out of time.
          runbook: docs/runbook.md#twincyclesoverrunning
      - alert: TwinForecastPoor
        expr: >-
          avg without (horizon, model) (twin_forecast_error_vehicles{model="twin"}) > 1.25 * min without
          (model) (avg without (horizon) (twin_forecast_error_vehicles{model=~"last|profile|scaled"}))
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: A plain baseline forecasts better than the twin.
          runbook: docs/runbook.md#twinforecastpoor
      - alert: TwinMissing
        expr: absent(twin:up)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no twin to scrape.
          runbook: docs/runbook.md#twinmissing
      - alert: TwinNoneActive
        expr: max by (site) (max_over_time(twin_active[1d])) unless max by (site) (twin_active) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance of the site is publishing.
          runbook: docs/runbook.md#twinnoneactive
      - alert: TwinMessagesMissed
        expr: time() - twin_gap_timestamp_seconds < 1800 and twin_gap_timestamp_seconds > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Input was dropped from Kafka, or replaced, before it was read.
          runbook: docs/runbook.md#twinmessagesmissed
      - alert: TwinMessagesRefused
        expr: >-
          increase(twin_refused_total[30m]) > 0 or (twin_refused_total > 0 unless twin_refused_total offset 30m)
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: A topic refuses messages that the twin publishes.
          runbook: docs/runbook.md#twinmessagesrefused
      - alert: TwinClocksWrong
        expr: twin_wrong_clock_detectors > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: Some detectors' clocks disagree with the rest.
          runbook: docs/runbook.md#twinclockswrong
      - alert: TwinGpuCheckFailed
        expr: twin_gpu_check_failed == 1
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: The GPU failed its check, so the twin computes on the CPU.
          runbook: docs/runbook.md#twingpucheckfailed
      - alert: TwinStoppedForLong
        # The range bridges a restart. The active instance's word overrules that of a standby that is cut off.
        expr: >-
          max by (site) (max_over_time(twin_actions_stopped[10m])) == 1
          unless on (site) (twin_actions_stopped == 0 and twin_active == 1)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: An operator stopped all actions over an hour ago, and no one has resumed.
          runbook: docs/runbook.md#twinstoppedforlong
      - alert: TwinWaitingForSchema
        expr: twin_waiting_messages > 0 and twin_active == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Messages are kept unread until the schema registry gives their schema.
          runbook: docs/runbook.md#twinwaitingforschema
