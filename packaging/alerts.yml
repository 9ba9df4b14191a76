# Prometheus alert rules for the metrics that `http-listen` serves. SentinelUnreachable expects the job to be
# named redis-sentinel. A sentinel that is cut off sees faults where there are none, so what a group lacks takes the
# word of most of its sentinels.
groups:
  - name: redis-sentinel
    rules:
      # A new managed group has no master until its members are up. Each `unless (…)` leaves it to RedisGroupNotStarted.
      - alert: RedisMasterDown
        expr: |
          avg by (job, group) (sentinel_master_up) < 0.5
          unless (
            max by (job, group) (max_over_time(sentinel_group_config_epoch[1h])) == 0
            and on (job, group) sentinel_group_managed_assumptions_hold
          )
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "Most sentinels cannot reach the master of {{ $labels.group }}, and none has replaced it."

      - alert: RedisCannotFailOver
        expr: |
          max by (job, group) (sentinel_group_can_fail_over) == 0
          unless min by (job, group) (sentinel_group_paused) == 1
          unless (
            max by (job, group) (max_over_time(sentinel_group_config_epoch[1h])) == 0
            and on (job, group) sentinel_group_managed_assumptions_hold
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No sentinel could fail {{ $labels.group }} over. SENTINEL EXPLAIN says why."

      - alert: RedisGroupNotStarted
        expr: max by (job, group) (sentinel_group_config_epoch) == 0 and on (job, group) sentinel_group_managed_assumptions_hold
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "The managed group {{ $labels.group }} has had no election. SENTINEL EXPLAIN says what it waits for."

      - alert: RedisManagedAssumptionFails
        expr: avg by (job, group) (sentinel_group_managed_assumptions_hold) < 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "An assumption of the managed group {{ $labels.group }} fails, so it may lose writes. SENTINEL EXPLAIN names it."

      - alert: RedisFailoversPaused
        expr: max by (job, group) (sentinel_group_paused) == 1
        for: 30s
        labels:
          severity: info
        annotations:
          summary: "Failovers of {{ $labels.group }} are paused. redis-sentinel resume ends that."

      - alert: RedisGroupAtRisk
        expr: avg by (job, group) (sentinel_group_problems > bool 0) > 0.5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.group }} has a lasting problem. SENTINEL EXPLAIN names it."

      - alert: SentinelSeesOwnProblem
        expr: count by (job, instance) (sentinel_group_problems > 0 unless on (job, group) avg by (job, group) (sentinel_group_problems > bool 0) > 0.5)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has a lasting problem that most of its peers do not see. Its SENTINEL EXPLAIN names it."

      - alert: RedisSentinelsDisagree
        expr: max by (job, group) (sentinel_group_config_epoch) != min by (job, group) (sentinel_group_config_epoch)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Some sentinels have missed a failover of {{ $labels.group }}."

      # Half of Redis's default hard limit on a replica's output buffer, past which it must sync anew.
      - alert: RedisReplicaLagging
        expr: min by (job, group, addr) (sentinel_replica_lag_bytes) > 128 * 1024 * 1024
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Replica {{ $labels.addr }} of {{ $labels.group }} is {{ $value | humanize1024 }}B behind."

      # By the master's address, since a managed group's epoch also rises when a replica comes or goes.
      - alert: RedisFailedOver
        expr: avg by (job, group) (count by (job, group, instance) (count_over_time(sentinel_master_up[10m])) > bool 1) > 0.5
        for: 30s
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.group }} has a new master. SENTINEL HISTORY says why."

      - alert: SentinelInTilt
        expr: sentinel_tilt == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps stalling, or its clock keeps jumping, so it takes no action."

      - alert: RedisFailoverAwaitsBetterCopy
        expr: |
          avg by (job, group) (sentinel_group_awaiting_better_copy) > 0.5
          unless (
            max by (job, group) (max_over_time(sentinel_group_config_epoch[1h])) == 0
            and on (job, group) sentinel_group_managed_assumptions_hold
          )
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.group }} has no master, and its best copy is away. Bring that back, or see SENTINEL EXPLAIN."

      - alert: RedisStrangerInGroup
        expr: avg by (job, group) (sentinel_group_strangers > bool 0) > 0.5
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "An address of {{ $labels.group }} now belongs to another deployment. SENTINEL FORGET drops it."

      # One sentinel is enough: it has seen the bytes that are gone.
      - alert: RedisFailoverLostWrites
        expr: max by (job, group) (increase(sentinel_group_lost_bytes_total[10m])) > 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "A failover or a restart has discarded writes of {{ $labels.group }}. SENTINEL HISTORY or EXPLAIN says how much."

      - alert: SentinelCannotSave
        expr: sentinel_save_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot save its state, and would forget its votes in a restart."

      - alert: SentinelCertificateExpires
        expr: sentinel_certificate_expiry_timestamp_seconds - time() < 7 * 24 * 3600
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.directive }} of {{ $labels.instance }} expires within a week. Replace the file."

      - alert: SentinelWebhookDropsEvents
        expr: increase(sentinel_webhook_events_total{outcome="dropped"}[10m]) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot deliver events to its webhook. Its log says why."

      - alert: SentinelUnreachable
        expr: up{job="redis-sentinel"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."
