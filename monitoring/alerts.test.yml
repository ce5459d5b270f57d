# Each fault as Prometheus would see it, and exactly the alerts that then fire. Samples are a minute apart.
#
#   promtool test rules monitoring/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: A busy, healthy server, with one lost reply, one rebalance and one short outage
    interval: 1m
    input_series:
      - series: up{job="esm"}
        values: 1x10 0 1x19
      - series: esm_ready{probe="aggregate"}
        values: 1x10 0 0 1x18
      - series: esm_events_read_total
        values: 0+3000000x30
      - series: esm_events_rejected_total
        values: 0+50x30
      - series: esm_lag_records{log="esm.events", partition="0"}
        values: 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000 30000 45000 20000
      - series: esm_commits_failed_total
        values: 0x10 1x19
      - series: esm_commits_fenced_total
        values: 0x10 1x19
      - series: esm_task_restarts_total{task="stream", cause="hang"}
        values: 0x30
      - series: esm_damaged_files_total{table="events"}
        values: 0x30
      - series: esm_publisher_behind{task="metrics"}
        values: 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3 5 9 3
      - series: esm_forwarder_lag_records
        values: 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10 20 35 10
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: *firing
        eval_time: 16m
        exp_samples: []
      - expr: *firing
        eval_time: 29m
        exp_samples: []

  - name: A process is gone
    interval: 1m
    input_series:
      - series: up{job="esm"}
        values: 1x5 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="EsmDown"}', value: 1 }

  - name: The store is down under little traffic
    interval: 1m
    input_series:
      - series: esm_ready{probe="tables"}
        values: 1x5 0x25
      - series: esm_commits_failed_total
        values: 0x5 10+10x24
      - series: esm_events_read_total
        values: 500x30
      - series: esm_lag_records{log="esm.events", partition="0"}
        values: 0x5 3+3x24
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="EsmCommitsFailing"}', value: 1 }
          - { labels: '{alertname="EsmNotReady"}', value: 1 }
          - { labels: '{alertname="EsmNothingRead"}', value: 1 }

  - name: A flood outruns the aggregator
    interval: 1m
    input_series:
      - series: esm_events_read_total
        values: 0+3000000x30
      - series: esm_lag_records{log="esm.events", partition="0"}
        values: 0+100000x30
      - series: esm_freshness_seconds_bucket{le="60"}
        values: 0x30
      - series: esm_freshness_seconds_bucket{le="600"}
        values: 0+60x30
      - series: esm_freshness_seconds_bucket{le="+Inf"}
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="EsmLagGrowing"}', value: 1 }
          - { labels: '{alertname="EsmReportsStale"}', value: 1 }

  - name: The brokers are down, or refuse our writes
    interval: 1m
    input_series:
      - series: esm_ready{probe="ingest"}
        values: 0x30
      - series: esm_ingest_requests_total{status="503"}
        values: 0+60x30
      - series: esm_forwarder_lag_records
        values: 0+60x30
      - series: esm_publisher_failures_total{task="metrics"}
        values: 0+2x30
      - series: esm_publisher_behind{task="metrics"}
        values: 4x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="EsmForwarderBehind"}', value: 1 }
          - { labels: '{alertname="EsmIngestRefusing"}', value: 1 }
          - { labels: '{alertname="EsmNotReady"}', value: 1 }
          - { labels: '{alertname="EsmPublisherBehind"}', value: 1 }
          - { labels: '{alertname="EsmPublisherFailing"}', value: 1 }

  - name: A task hangs once
    interval: 1m
    input_series:
      - series: esm_task_restarts_total{task="upkeep", cause="hang"}
        values: 0x20 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="EsmTaskRestarted"}', value: 1 }
      - expr: *firing
        eval_time: 40m
        exp_samples: []

  - name: An aggregator keeps stalling
    interval: 1m
    input_series:
      - series: esm_commits_fenced_total
        values: 0+1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="EsmCommitsFenced"}', value: 1 }

  - name: A partition has no leader, while the others flow
    interval: 1m
    input_series:
      - series: esm_leaderless_partitions
        values: 1x30
      - series: esm_events_read_total
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="EsmPartitionLeaderless"}', value: 1 }

  - name: The schema registry is unreachable
    interval: 1m
    input_series:
      - series: esm_schema_registry_failures_total
        values: 0+6x30
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="EsmSchemaRegistryFailing"}', value: 1 }

  - name: Offsets expired before they were read
    interval: 1m
    input_series:
      - series: esm_stopped_partitions
        values: 0x5 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="EsmPartitionStopped"}', value: 1 }

  - name: A file of events is lost, and a late event arrives for its day
    interval: 1m
    input_series:
      - series: esm_damaged_files_total{table="events"}
        values: 0x20 1x10
      - series: esm_events_held_total
        values: 0x22 1x8
    promql_expr_test:
      - expr: *firing
        eval_time: 21m
        exp_samples:
          - { labels: '{alertname="EsmRecordDamaged"}', value: 1 }
      - expr: *firing
        eval_time: 24m
        exp_samples:
          - { labels: '{alertname="EsmEventsHeld"}', value: 1 }
          - { labels: '{alertname="EsmRecordDamaged"}', value: 1 }

  - name: A bit flips in the index
    interval: 1m
    input_series:
      - series: esm_damaged_files_total{table="index"}
        values: 0x20 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="EsmDerivedFileDamaged"}', value: 1 }

  - name: A cloned journal is noticed before the first scrape
    interval: 1m
    input_series:
      - series: esm_journal_copies_total
        values: 1x90
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="EsmJournalCopied"}', value: 1 }
      - expr: *firing
        eval_time: 70m
        exp_samples: []

  - name: The topic of events is compacted
    interval: 1m
    input_series:
      - series: esm_topic_misconfigured{topic="esm.events"}
        values: 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="EsmTopicMisconfigured"}', value: 1 }

  - name: A producer sends garbage, and a quota holds back the topic of rejects
    interval: 1m
    input_series:
      - series: esm_events_read_total
        values: 0+1000x30
      - series: esm_events_rejected_total
        values: 0+300x30
      - series: esm_rejects_unpublished
        values: 0+200x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="EsmManyRejects"}', value: 1 }
          - { labels: '{alertname="EsmRejectsUnpublished"}', value: 1 }

  - name: The webhook refuses an alert
    interval: 1m
    input_series:
      - series: esm_webhook_dropped_total
        values: 0x20 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="EsmWebhookDropped"}', value: 1 }
