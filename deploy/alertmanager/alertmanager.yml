# Alerts show in Alertmanager's own page. To be notified, give these receivers an integration.
route:
  receiver: security
  # Flow alerts: one notification for each rule, listing its subjects.
  group_by: [alertname]
  group_wait: 10s
  routes:
    - matchers: ['alertname =~ "Sketchstream.+"']
      receiver: operations
      group_wait: 30s

receivers:
  - name: security
  - name: operations

inhibit_rules:
  - source_matchers: ['alertname = "SketchstreamNoWorkers"']
    target_matchers: ['alertname = "SketchstreamWorkerDown"']
