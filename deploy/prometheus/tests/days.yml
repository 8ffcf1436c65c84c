# The rule that looks back over days, with few evaluations so that the test is quick.
rule_files: [../alerts.yml]
evaluation_interval: 1h

tests:
  - name: Most events are missing for days, which says little where few are expected
    interval: 5m
    input_series:
      - {series: 'stscore_events_expected_per_second{monitor="m"}', values: 0.01x900}
      - {series: 'stscore_events_watched_total{monitor="m"}', values: 0+0.5x900}
      - {series: 'stscore_events_expected_per_second{monitor="well"}', values: 0.01x900}
      - {series: 'stscore_events_watched_total{monitor="well"}', values: 0+1x900}
      - {series: 'stscore_events_expected_per_second{monitor="sparse"}', values: 0.0001x900}
      - {series: 'stscore_events_watched_total{monitor="sparse"}', values: 0x900}
    alert_rule_test:
      - {eval_time: 2d, alertname: StscoreFewEventsWatched, exp_alerts: []}
      - eval_time: 74h
        alertname: StscoreFewEventsWatched
        exp_alerts:
          - exp_labels: {severity: warning, monitor: m}
            exp_annotations: {summary: "In three days m has watched under a quarter of the usual events. See what it leaves out."}
