global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # Each worker reports only its own share, so scrape every one and never a load balancer.
  - job_name: sketchstream
    authorization:
      credentials_file: /run/secrets/web-token
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
