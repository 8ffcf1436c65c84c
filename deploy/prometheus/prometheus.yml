# For a Prometheus on the machine that runs the Compose file or the systemd units. See docs/deploy.md.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The rule StscoreTargetDown finds these jobs by the start of their names.
scrape_configs:
  - job_name: stscore-worker
    static_configs:
      - targets: ["127.0.0.1:9464"]
  - job_name: stscore-produce
    static_configs:
      - targets: ["127.0.0.1:9465"]
  - job_name: stscore-notify
    static_configs:
      - targets: ["127.0.0.1:9466"]
