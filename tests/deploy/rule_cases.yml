# For `promtool test rules`: each rule fires on its fault, and none on a healthy cluster.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m
tests:
  - name: a healthy cluster that works off a backlog raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="sketchstream",instance="a"}', values: 1x90}
      - {series: 'up{job="sketchstream",instance="b"}', values: 1x85 0 1x3}
      - {series: 'sketchstream_shards{instance="a"}', values: 4x90}
      - {series: 'sketchstream_shards_owned{instance="a"}', values: 2x90}
      - {series: 'sketchstream_shards_owned{instance="b"}', values: 2x90}
      - {series: 'sketchstream_lost_records_total{stream="views"}', values: 0x90}
      - {series: 'sketchstream_lag_records{stream="views"}', values: 9000000-1000x90}
      - {series: sketchstream_internal_lag_records, values: 5x90}
      - {series: sketchstream_checkpoints_total, values: 0+12x90}
      - {series: sketchstream_standby_lag_records, values: 0x80 900 0 900 0 900 0x5}
      - {series: sketchstream_warnings, values: 0x90}
      - {series: 'sketchstream_events_total{stream="views"}', values: 0+1000x90}
      - {series: 'sketchstream_rejected_total{stream="views"}', values: 0+10x90}
      - {series: sketchstream_alerts_undelivered, values: 0x90}
      - {series: sketchstream_alerts_budget_in_force, values: 0x90}
      - {series: sketchstream_counts_budget_in_force, values: 0x90}
      - {series: sketchstream_ranks_ranked_at_seconds, values: 1x90}
      - {series: sketchstream_pages_held, values: 500x90}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 90m, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="sketchstream",instance="a"}', values: 0x90}
      - {series: 'sketchstream_shards{instance="a"}', values: 4x90}
      - {series: 'sketchstream_shards_owned{instance="a"}', values: 2x90}
      - {series: 'sketchstream_lost_records_total{stream="views"}', values: 0x80 7x9}
      # A worker finds a loss as it starts, so its first sample may already hold it.
      - {series: 'sketchstream_lost_records_total{stream="flows"}', values: _x80 7x10}
      - {series: 'sketchstream_lag_records{stream="views"}', values: 0+1000x90}
      - {series: sketchstream_internal_lag_records, values: 5x90}
      - {series: sketchstream_checkpoints_total, values: 12x90}
      - {series: sketchstream_standby_lag_records, values: 900x90}
      - {series: sketchstream_warnings, values: 1x90}
      - {series: 'sketchstream_events_total{stream="views"}', values: 0x90}
      - {series: 'sketchstream_rejected_total{stream="views"}', values: 0+10x90}
      - {series: sketchstream_alerts_undelivered, values: 3x90}
      - {series: sketchstream_alerts_budget_in_force, values: 1x90}
      - {series: sketchstream_counts_budget_in_force, values: 1x90}
      - {series: sketchstream_ranks_ranked_at_seconds, values: 1x90}
      - {series: sketchstream_pages_held, values: 0+100x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - {labels: '{alertname="SketchstreamWorkerDown"}', value: 1}
          - {labels: '{alertname="SketchstreamNoWorkers"}', value: 1}
          - {labels: '{alertname="SketchstreamShardsUnserved"}', value: 1}
          - {labels: '{alertname="SketchstreamRecordsLost"}', value: 2}
          - {labels: '{alertname="SketchstreamFallingBehind"}', value: 1}
          - {labels: '{alertname="SketchstreamCheckpointsStalled"}', value: 1}
          - {labels: '{alertname="SketchstreamStandbysBehind"}', value: 1}
          - {labels: '{alertname="SketchstreamNeedsAttention"}', value: 1}
          - {labels: '{alertname="SketchstreamManyRejected"}', value: 1}
          - {labels: '{alertname="SketchstreamAlertsUndelivered"}', value: 1}
          - {labels: '{alertname="SketchstreamAlertBudgetInForce"}', value: 1}
          - {labels: '{alertname="SketchstreamKeyBudgetInForce"}', value: 1}
          - {labels: '{alertname="SketchstreamRanksStale"}', value: 1}
