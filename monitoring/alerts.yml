# Prometheus alert rules for esm. Add this file to `rule_files`, and name the scrape job `esm`.
#
# `severity` is `page` if events are being lost or are not counted, and `ticket` if it can wait a day.
# `runbook` is a path in esm's repository and package.
#
# Two idioms recur:
# - `x > 0 unless x offset 15m` catches a counter that rose before its first scrape, which `increase` misses.
# - `resets(x[5m]) == 0` says that a backlog has not once gone down.
groups:
  - name: esm-stalls
    rules:
      - alert: EsmDown
        expr: up{job="esm"} == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          runbook: docs/faults.md#a-process-crashed

      - alert: EsmNotReady
        expr: esm_ready == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The check {{ $labels.probe }} fails on {{ $labels.instance }}; /readyz has the cause"
          runbook: docs/faults.md#a-server-is-not-ready

      - alert: EsmTaskRestarted
        expr: |
          increase(esm_task_restarts_total[15m]) > 0
          or (esm_task_restarts_total > 0 unless esm_task_restarts_total offset 15m)
        labels: { severity: ticket }
        annotations:
          summary: "The task {{ $labels.task }} was restarted after a {{ $labels.cause }}"
          runbook: docs/faults.md#a-background-task-is-restarted

      - alert: EsmIngestRefusing
        expr: rate(esm_ingest_requests_total{status="503"}[2m]) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "POST /v1/events answers 503"
          runbook: docs/faults.md#producers-get-503

      - alert: EsmCommitsFailing
        expr: increase(esm_commits_failed_total[3m]) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "Commits keep failing, so new events are not stored"
          runbook: docs/faults.md#commits-fail

      - alert: EsmCommitsFenced
        expr: increase(esm_commits_fenced_total[5m]) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "An aggregator keeps losing its partitions in mid-commit"
          runbook: docs/faults.md#commits-fail

      - alert: EsmLagGrowing
        expr: |
          sum without (partition) (esm_lag_records) > 10000
          and sum without (partition) (deriv(esm_lag_records[5m])) > 0
        for: 10m
        labels: { severity: page }
        annotations:
          summary: "The backlog of {{ $labels.log }} keeps growing"
          runbook: docs/faults.md#reports-lag-behind

      - alert: EsmNothingRead
        expr: sum without (log, partition) (esm_lag_records) > 0 and increase(esm_events_read_total[5m]) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "Records wait in the log, and none is read"
          runbook: docs/faults.md#reports-lag-behind

      - alert: EsmReportsStale
        expr: histogram_quantile(0.99, rate(esm_freshness_seconds_bucket[5m])) > 60
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Events take over a minute to show in reports"
          runbook: docs/faults.md#reports-lag-behind

      - alert: EsmPartitionLeaderless
        expr: esm_leaderless_partitions > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "A partition has no leader, so its events wait"
          runbook: docs/faults.md#reports-lag-behind

      - alert: EsmSchemaRegistryFailing
        expr: increase(esm_schema_registry_failures_total[3m]) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The schema registry cannot be reached, so Avro messages wait"
          runbook: docs/faults.md#reports-lag-behind

      - alert: EsmForwarderBehind
        expr: min_over_time(esm_forwarder_lag_records[5m]) > 0 and resets(esm_forwarder_lag_records[5m]) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "Events wait in the local journal, and none leaves for Kafka"
          runbook: docs/faults.md#producers-get-503

  - name: esm-data
    rules:
      - alert: EsmPartitionStopped
        expr: esm_stopped_partitions > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "Kafka has lost records that were never stored"
          runbook: docs/faults.md#a-partition-has-stopped

      - alert: EsmRecordDamaged
        expr: |
          increase(esm_damaged_files_total{table=~"events|rejects"}[15m]) > 0
          or (esm_damaged_files_total{table=~"events|rejects"} > 0 unless esm_damaged_files_total{table=~"events|rejects"} offset 15m)
        labels: { severity: page }
        annotations:
          summary: "A file of {{ $labels.table }} is missing or corrupt, and cannot be derived"
          runbook: docs/faults.md#files-are-damaged-missing-or-many

      - alert: EsmDerivedFileDamaged
        expr: |
          increase(esm_damaged_files_total{table!~"events|rejects"}[15m]) > 0
          or (esm_damaged_files_total{table!~"events|rejects"} > 0 unless esm_damaged_files_total{table!~"events|rejects"} offset 15m)
        labels: { severity: ticket }
        annotations:
          summary: "A file of {{ $labels.table }} was missing or corrupt"
          runbook: docs/faults.md#files-are-damaged-missing-or-many

      - alert: EsmEventsHeld
        expr: |
          increase(esm_events_held_total[15m]) > 0
          or (esm_events_held_total > 0 unless esm_events_held_total offset 15m)
        labels: { severity: page }
        annotations:
          summary: "Events are set aside, and not counted, until a damaged file is repaired"
          runbook: docs/faults.md#files-are-damaged-missing-or-many

      - alert: EsmJournalCopied
        expr: |
          increase(esm_journal_copies_total[1h]) > 0
          or (esm_journal_copies_total > 0 unless esm_journal_copies_total offset 1h)
        labels: { severity: ticket }
        annotations:
          summary: "A state directory was cloned or restored"
          runbook: docs/faults.md#a-count-is-too-low

      - alert: EsmTopicMisconfigured
        expr: esm_topic_misconfigured > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "The settings of the topic {{ $labels.topic }} can lose messages"
          runbook: docs/faults.md#a-count-is-too-low

      - alert: EsmManyRejects
        expr: rate(esm_events_rejected_total[5m]) > 0.01 * rate(esm_events_read_total[5m])
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "Over 1% of the records are rejected"
          runbook: docs/faults.md#events-are-rejected

      - alert: EsmRejectsUnpublished
        expr: min_over_time(esm_rejects_unpublished[5m]) > 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "Rejects are in their table, and do not reach their topic"
          runbook: docs/faults.md#events-are-rejected

  - name: esm-publisher
    rules:
      - alert: EsmPublisherFailing
        expr: increase(esm_publisher_failures_total[3m]) > 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "The publisher's task {{ $labels.task }} keeps failing"
          runbook: docs/faults.md#the-publisher-is-behind

      - alert: EsmPublisherBehind
        expr: min_over_time(esm_publisher_behind[5m]) > 0 and resets(esm_publisher_behind[5m]) == 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "The publisher's task {{ $labels.task }} has work, and finishes none"
          runbook: docs/faults.md#the-publisher-is-behind

      - alert: EsmWebhookDropped
        expr: |
          increase(esm_webhook_dropped_total[15m]) > 0
          or (esm_webhook_dropped_total > 0 unless esm_webhook_dropped_total offset 15m)
        labels: { severity: ticket }
        annotations:
          summary: "The webhook never accepted an alert"
          runbook: docs/faults.md#the-publisher-is-behind
