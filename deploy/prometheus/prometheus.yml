global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and dashboards look for this job name.
  - job_name: tailwatch
    static_configs:
      - targets: ["tailwatch:9464"]
