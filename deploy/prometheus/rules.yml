# The health of the service. Flow alerts do not pass through here: workers send them to Alertmanager.
groups:
  - name: sketchstream
    rules:
      - alert: SketchstreamWorkerDown
        expr: up{job="sketchstream"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Other workers take over its shards."

      - alert: SketchstreamNoWorkers
        expr: absent(up{job="sketchstream"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers. Events wait in Kafka, and no flow alert is raised.

      - alert: SketchstreamShardsUnserved
        expr: max by (job) (sketchstream_shards) - sum by (job) (sketchstream_shards_owned) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} shards have no serving worker, so queries that need them get 503."

      - alert: SketchstreamRecordsLost
        expr: sum by (job, stream) (increase(sketchstream_lost_records_total[1h])) > 0
          or sum by (job, stream) (sketchstream_lost_records_total unless sketchstream_lost_records_total offset 1h) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka's retention deleted {{ $labels.stream }} records before they were read."

      - alert: SketchstreamFallingBehind
        expr: sum by (job, stream) (sketchstream_lag_records) > 10000
          and sum by (job, stream) (sketchstream_lag_records) >= sum by (job, stream) (sketchstream_lag_records offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The backlog of {{ $labels.stream }} is large and is not shrinking."

      - alert: SketchstreamCheckpointsStalled
        expr: sketchstream_internal_lag_records > 0 and increase(sketchstream_checkpoints_total[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has work waiting and commits nothing."

      - alert: SketchstreamStandbysBehind
        expr: min_over_time(sketchstream_standby_lag_records[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The standbys of {{ $labels.instance }} do not catch up, so a takeover would be slow."

      - alert: SketchstreamNeedsAttention
        expr: sketchstream_warnings > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lists a warning in /api/status."

      - alert: SketchstreamManyRejected
        expr: sum by (job, stream) (rate(sketchstream_rejected_total[5m]))
          > 0.05 * sum by (job, stream) (rate(sketchstream_rejected_total[5m]) + rate(sketchstream_events_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of {{ $labels.stream }} records are rejected. The rejected topic says why."

      - alert: SketchstreamAlertsUndelivered
        expr: sum by (job) (sketchstream_alerts_undelivered) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Flow alerts are waiting for a webhook or an Alertmanager that does not take them.

      - alert: SketchstreamAlertBudgetInForce
        expr: sum by (job) (sketchstream_alerts_budget_in_force) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Flow rules have reached alerts.memory, and admit new addresses selectively.

      - alert: SketchstreamKeyBudgetInForce
        expr: sum by (job) (sketchstream_counts_budget_in_force) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A metric has reached max_keys. New keys count only for the whole stream.

      - alert: SketchstreamRanksStale
        expr: time() - max by (job) (sketchstream_ranks_ranked_at_seconds) > 3600
          and sum by (job) (sketchstream_pages_held offset 30m) > sum by (job) (sketchstream_pages_held offset 1h)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The crawl has grown, and the ranks are over an hour old.
