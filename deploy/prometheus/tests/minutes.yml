# promtool test rules deploy/prometheus/tests/*.yml
# Most cases ask for all that fires, so each also shows that no other rule does.
rule_files: [../alerts.yml]
evaluation_interval: 30s

tests:
  - name: A busy monitor that is well
    interval: 30s
    input_series:
      - &worker {series: 'stscore_healthy{monitor="m", instance="a"}', values: 1x300}
      - &feeder {series: 'stscore_produce_healthy{monitor="m"}', values: 1x300}
      - &notifier {series: 'stscore_notify_can_deliver{monitor="m"}', values: 1x300}
      - {series: 'up{job="stscore-worker"}', values: 1x300}
      - {series: 'up{job="other"}', values: 0x300}
      - {series: 'stscore_state{monitor="m", state="watching"}', values: 1x300}
      - {series: 'stscore_state{monitor="m", state="quiet"}', values: 0x300}
      - {series: 'stscore_state{monitor="m", state="stopped"}', values: 0x300}
      - {series: 'stscore_blind{monitor="m", cause="broker"}', values: 0x300}
      - {series: 'stscore_live{monitor="m"}', values: 1x300}
      - {series: 'stscore_lag_messages{monitor="m"}', values: 900000-1000x300}
      - {series: 'stscore_lag_batches{monitor="m"}', values: 2 3 2 3 2 3 2 3 2 3 2 3 2 3}
      - {series: 'stscore_outbox_depth{monitor="m"}', values: 2 1 2 1 2 1 2 1 2 1 2 1 2 1}
      - {series: 'stscore_recovering{monitor="m"}', values: 0x20 1x280}
      - {series: 'stscore_events_rejected_total{monitor="m"}', values: 7x300}
      - {series: 'stscore_messages_lost_total{monitor="m"}', values: 7x300}
      - {series: 'stscore_failures_total{monitor="m", stage="router"}', values: 0x10 1x290}
      - {series: 'stscore_busy_seconds_total{monitor="m", stage="detector"}', values: 0+20x300}
      - {series: 'stscore_feeder_overdue{monitor="m", source="s"}', values: 0x300}
      - {series: 'stscore_topic_at_risk{monitor="m", topic="m.events"}', values: 0x300}
      - {series: 'stscore_events_overdue{monitor="m"}', values: 0x300}
      - {series: 'stscore_twins{monitor="m"}', values: 0x300}
      - {series: 'stscore_alerts_read_denied{monitor="m"}', values: 0x300}
      - {series: 'stscore_produce_listening{monitor="m"}', values: 1x300}
      - {series: 'stscore_notify_failing{monitor="m", recipient="r"}', values: 0x300}
      - {series: 'stscore_notify_refused_total{monitor="m", recipient="r"}', values: 2x300}
      - {series: 'stscore_notify_ping_failures_total{monitor="m"}', values: 0x10 1x290}
    promql_expr_test:
      - expr: &firing count by (alertname, monitor) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 2h
        exp_samples: []

  - name: Nothing has ever been scraped
    interval: 30s
    input_series:
      - {series: 'up{job="stscore-worker", instance="a"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="StscoreWorkerAbsent"}', value: 1}
          - {labels: '{alertname="StscoreProduceAbsent"}', value: 1}
          - {labels: '{alertname="StscoreNotifyAbsent"}', value: 1}
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="StscoreWorkerAbsent"}', value: 1}
          - {labels: '{alertname="StscoreProduceAbsent"}', value: 1}
          - {labels: '{alertname="StscoreNotifyAbsent"}', value: 1}
          - {labels: '{alertname="StscoreTargetDown"}', value: 1}
    alert_rule_test:
      - eval_time: 2m
        alertname: StscoreWorkerAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker of any monitor answers Prometheus."}

  - name: One of two monitors goes away
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_healthy{monitor="n"}', values: 1x9 stale}
      - {series: 'stscore_produce_healthy{monitor="n"}', values: 1x9 stale}
      - {series: 'stscore_notify_can_deliver{monitor="n"}', values: 1x9 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="StscoreWorkerAbsent", monitor="n"}', value: 1}
          - {labels: '{alertname="StscoreProduceAbsent", monitor="n"}', value: 1}
          - {labels: '{alertname="StscoreNotifyAbsent", monitor="n"}', value: 1}
    alert_rule_test:
      - eval_time: 7m
        alertname: StscoreWorkerAbsent
        exp_alerts:
          - exp_labels: {severity: critical, monitor: n}
            exp_annotations: {summary: "No worker of n answers Prometheus."}

  - name: A restart of one minute
    interval: 30s
    input_series:
      - {series: 'stscore_healthy{monitor="m"}', values: 1x9 stale _ 0 1x20}
      - *feeder
      - *notifier
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples: []
      - expr: *firing
        eval_time: 9m
        exp_samples: []

  - name: Two workers report one blindness, and it is told once
    interval: 30s
    input_series:
      - *feeder
      - *notifier
      - {series: 'stscore_healthy{monitor="m", instance="a"}', values: 1x1 0x20}
      - {series: 'stscore_blind{monitor="m", instance="a", cause="broker"}', values: 0x1 1x20}
      - {series: 'stscore_state{monitor="m", instance="a", state="blind"}', values: 0x1 1x20}
      - {series: 'stscore_healthy{monitor="m", instance="b"}', values: 1x1 0x20}
      - {series: 'stscore_blind{monitor="m", instance="b", cause="broker"}', values: 0x1 1x20}
      - {series: 'stscore_state{monitor="m", instance="b", state="blind"}', values: 0x1 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 30s
        exp_samples: []
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="StscoreBlind", monitor="m"}', value: 1}
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="StscoreBlind", monitor="m"}', value: 1}
    alert_rule_test:
      - eval_time: 1m
        alertname: StscoreBlind
        exp_alerts:
          - exp_labels: {severity: critical, monitor: m, cause: broker}
            exp_annotations: {summary: "m is blind, with the cause broker. A worker's /health says more."}

  - name: The database is lost
    interval: 30s
    input_series:
      - *feeder
      - *notifier
      - {series: 'stscore_healthy{monitor="m"}', values: 0x20}
      - {series: 'stscore_state{monitor="m", state="stopped"}', values: 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 30s
        exp_samples: []
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="StscoreStopped", monitor="m"}', value: 1}

  - name: The only worker never gets started
    interval: 30s
    input_series:
      - *feeder
      - *notifier
      - {series: 'stscore_healthy{monitor="m"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="StscoreNoHealthyWorker", monitor="m"}', value: 1}

  - name: One of two workers is stuck
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_healthy{monitor="m", instance="b"}', values: 0x20}
      - {series: 'stscore_live{monitor="m", instance="b"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="StscoreWorkerFailing", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreWorkerNeedsRestart", monitor="m"}', value: 1}

  - name: The feed dies
    interval: 30s
    input_series:
      - *worker
      - *notifier
      - {series: 'stscore_produce_healthy{monitor="m"}', values: 0x30}
      - {series: 'stscore_produce_listening{monitor="m"}', values: 0x30}
      - {series: 'stscore_feeder_overdue{monitor="m", source="s"}', values: 0x9 1x20}
      - {series: 'stscore_state{monitor="m", state="quiet"}', values: 0x23 1x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="StscoreFeederSilent", monitor="m"}', value: 1}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="StscoreFeederSilent", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreProduceFailing", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreProduceNotListening", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreQuiet", monitor="m"}', value: 1}

  - name: Events are lost during an outage of the worker
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_messages_lost_total{monitor="m"}', values: 0x9 stale _x139 40x150}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 76m
        exp_samples:
          - {labels: '{alertname="StscoreMessagesLost", monitor="m"}', value: 1}
      - expr: *firing
        eval_time: 140m
        exp_samples: []

  - name: Events are lost in the first hour
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_messages_lost_total{monitor="m"}', values: 0x9 40x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="StscoreMessagesLost", monitor="m"}', value: 1}

  - name: Work piles up
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_lag_messages{monitor="m"}', values: 0+100x80}
      - {series: 'stscore_lag_batches{monitor="m"}', values: 1+1x80}
      - {series: 'stscore_outbox_depth{monitor="m"}', values: 27x80}
      - {series: 'stscore_failures_total{monitor="m", stage="relay"}', values: 0+3x80}
      - {series: 'stscore_busy_seconds_total{monitor="m", stage="router"}', values: 0+10x80}
      - {series: 'stscore_busy_seconds_total{monitor="m", stage="detector"}', values: 0+19x80}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="StscoreBatchesWaiting", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreOutboxWaiting", monitor="m"}', value: 1}
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="StscoreBatchesWaiting", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreOutboxWaiting", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreLagGrowing", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreStepsFailing", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreWorkerSaturated", monitor="m"}', value: 1}

  - name: A recovery does not move
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_recovering{monitor="m"}', values: 1x40}
      - {series: 'stscore_outbox_depth{monitor="m"}', values: 3x40}
      - {series: 'stscore_lag_messages{monitor="m"}', values: 500x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 18m
        exp_samples:
          - {labels: '{alertname="StscoreRecoveryStuck", monitor="m"}', value: 1}

  - name: The events or the topics need care
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - *notifier
      - {series: 'stscore_events_rejected_total{monitor="m"}', values: 0x9 3x40}
      - {series: 'stscore_events_overdue{monitor="m"}', values: 1x40}
      - {series: 'stscore_twins{monitor="m"}', values: 1x40}
      - {series: 'stscore_alerts_read_denied{monitor="m"}', values: 1x40}
      - {series: 'stscore_topic_at_risk{monitor="m", topic="m.events"}', values: 1x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StscoreEventsRejected", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreEventsOverdue", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreTwins", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreAlertsUnreadable", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreTopicAtRisk", monitor="m"}', value: 1}

  - name: Messages do not arrive
    interval: 30s
    input_series:
      - *worker
      - *feeder
      - {series: 'stscore_notify_can_deliver{monitor="m"}', values: 0x30}
      - {series: 'stscore_notify_failing{monitor="m", recipient="r"}', values: 1x30}
      - {series: 'stscore_notify_refused_total{monitor="m", recipient="r"}', values: 0x9 1x20}
      - {series: 'stscore_notify_ping_failures_total{monitor="m"}', values: 0+3x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="StscoreNotifyCannotDeliver", monitor="m"}', value: 1}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="StscoreNotifyCannotDeliver", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreRecipientFailing", monitor="m"}', value: 1}
          - {labels: '{alertname="StscoreMessageRefused", monitor="m"}', value: 1}
          - {labels: '{alertname="StscorePingsFailing", monitor="m"}', value: 1}
