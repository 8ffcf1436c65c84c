# `critical` means that an alarm could now be missed. `warning` can wait for working hours.
# Every worker reports the same figures of the whole monitor, so those rules take their `max`.
groups:
  - name: stscore-monitor
    rules:
      - alert: StscoreBlind
        expr: max by (monitor, cause) (stscore_blind) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} is blind, with the cause {{ $labels.cause }}. A worker's /health says more."
      - alert: StscoreStopped
        expr: max by (monitor) (stscore_state{state="stopped"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No worker of {{ $labels.monitor }} leaves a heartbeat. Look at their /health and at the database."
      - alert: StscoreFeederSilent
        expr: max by (monitor, source) (stscore_feeder_overdue) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has no sign of life from its feeder of {{ $labels.source }}."
      - alert: StscoreMessagesLost
        # Not `increase`: the loss follows an outage, across which there are no samples.
        expr: >-
          max by (monitor) (stscore_messages_lost_total)
          > max by (monitor) (last_over_time(stscore_messages_lost_total[15d] offset 1h))
          or max by (monitor) (increase(stscore_messages_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted events before {{ $labels.monitor }} read them. Produce that span again."
      - alert: StscoreQuiet
        expr: max by (monitor) (stscore_state{state="quiet"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} gets too few events, or none. Check the producer and the agency."
      - alert: StscoreLagGrowing
        expr: >-
          max by (monitor) (stscore_lag_messages) > max by (monitor) (stscore_lag_messages offset 5m)
          and max by (monitor) (stscore_lag_messages offset 5m) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} falls ever further behind its events topic."
      - alert: StscoreBatchesWaiting
        # `resets` counts decreases, so this fires if the backlog has not shrunk.
        expr: >-
          max by (monitor) (stscore_lag_batches) > 0
          unless max by (monitor) (resets(stscore_lag_batches[1m])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Routed events of {{ $labels.monitor }} do not become alarms. Find the worker whose /health fails."
      - alert: StscoreOutboxWaiting
        expr: >-
          max by (monitor) (stscore_outbox_depth) > 0
          unless max by (monitor) (resets(stscore_outbox_depth[1m])) > 0
          unless max by (monitor) (stscore_recovering) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Kafka does not take the alerts or rejections of {{ $labels.monitor }}. They wait in the database."
      - alert: StscoreRecoveryStuck
        expr: >-
          max by (monitor) (stscore_recovering) == 1
          unless max by (monitor) (resets(stscore_lag_messages[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} holds back its alerts after a restore, and does not catch up."
      - alert: StscoreEventsRejected
        expr: max by (monitor) (increase(stscore_events_rejected_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has rejected messages in the last hour. The rejected topic has the reasons."
      - alert: StscoreEventsOverdue
        expr: max by (monitor) (stscore_events_overdue) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Events of {{ $labels.monitor }} came after its horizon, and wait for stscore rebuild."
      - alert: StscoreFewEventsWatched
        # Applies only once there are three days of samples, and if at least 100 events were expected in them.
        expr: >-
          max by (monitor) (increase(stscore_events_watched_total[3d]))
          < max by (monitor) (stscore_events_expected_per_second) * 3 * 86400 / 4
          and max by (monitor) (stscore_events_expected_per_second offset 3d) * 3 * 86400 >= 100
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "In three days {{ $labels.monitor }} has watched under a quarter of the usual events. See what it leaves out."
      - alert: StscoreTwins
        expr: max by (monitor) (stscore_twins) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} seems to get earthquakes twice. Feed one agency, or refit with --merge-twins."
      - alert: StscoreTopicAtRisk
        expr: max by (monitor, topic) (stscore_topic_at_risk) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} has too few replicas, or too low a min.insync.replicas."
      - alert: StscoreAlertsUnreadable
        expr: max by (monitor) (stscore_alerts_read_denied) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} may not read its alerts topic, so a restore would use ids again. Grant it Read."

  - name: stscore-worker
    rules:
      - alert: StscoreWorkerAbsent
        # Fires for a monitor that was seen within the last day and is gone, or if there is no monitor at all.
        expr: >-
          group by (monitor) (last_over_time(stscore_healthy[1d]))
          unless group by (monitor) (stscore_healthy)
          or on () absent(stscore_healthy)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker of {{ or $labels.monitor `any monitor` }} answers Prometheus."
      - alert: StscoreNoHealthyWorker
        # A worker that has never reached the database reports no state.
        expr: >-
          max by (monitor) (stscore_healthy) == 0
          unless on (monitor) stscore_state{state=~"blind|stopped"} == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "No worker of {{ $labels.monitor }} can work. Their /health names the cause."
      - alert: StscoreWorkerFailing
        expr: >-
          stscore_healthy == 0
          and on (monitor) stscore_healthy == 1
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "The worker at {{ $labels.instance }} cannot work, though another can. Its /health names the cause."
      - alert: StscoreWorkerNeedsRestart
        expr: stscore_live == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The worker at {{ $labels.instance }} is stuck. Restart it."
      - alert: StscoreStepsFailing
        expr: sum by (monitor, instance, stage) (increase(stscore_failures_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }} of the worker at {{ $labels.instance }} keeps failing. Its log has the cause."
      - alert: StscoreWorkerSaturated
        expr: sum by (monitor, instance) (rate(stscore_busy_seconds_total[5m])) > 0.9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The worker at {{ $labels.instance }} is at its limit."
      - alert: StscoreTargetDown
        # Covers every stscore job, so it also fires if only one of several workers or feeders is down.
        expr: up{job=~"stscore-.+"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.job }} at {{ $labels.instance }}."

  # Delete this group if your events come from a producer of your own.
  - name: stscore-produce
    rules:
      - alert: StscoreProduceAbsent
        expr: >-
          group by (monitor) (last_over_time(stscore_produce_healthy[1d]))
          unless group by (monitor) (stscore_produce_healthy)
          or on () absent(stscore_produce_healthy)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No feeder of {{ or $labels.monitor `any monitor` }} answers Prometheus."
      - alert: StscoreProduceFailing
        expr: stscore_produce_healthy == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The feeder at {{ $labels.instance }} cannot reach its source or Kafka. Its /health names the cause."
      - alert: StscoreProduceNotListening
        expr: stscore_produce_listening == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The feeder at {{ $labels.instance }} has lost its websocket."

  # Delete this group if you do not run stscore notify.
  - name: stscore-notify
    rules:
      - alert: StscoreNotifyAbsent
        expr: >-
          group by (monitor) (last_over_time(stscore_notify_can_deliver[1d]))
          unless group by (monitor) (stscore_notify_can_deliver)
          or on () absent(stscore_notify_can_deliver)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No notifier of {{ or $labels.monitor `any monitor` }} answers Prometheus."
      - alert: StscoreNotifyCannotDeliver
        expr: stscore_notify_can_deliver == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "An alert of {{ $labels.monitor }} would not reach all of its destinations. The notifier's /health says why."
      - alert: StscoreRecipientFailing
        expr: stscore_notify_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The latest message of {{ $labels.monitor }} to {{ $labels.recipient }} has failed."
      - alert: StscoreMessageRefused
        expr: increase(stscore_notify_refused_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.recipient }} has refused a message of {{ $labels.monitor }}, which will not be sent again."
      - alert: StscorePingsFailing
        expr: increase(stscore_notify_ping_failures_total[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The notifier of {{ $labels.monitor }} cannot reach its dead man's switch."
