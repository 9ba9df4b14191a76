# Unit tests of packaging/alerts.yml, for `promtool test rules`.
rule_files:
  - ../packaging/alerts.yml
tests:
  - name: a master is down only when it is down for most sentinels
    interval: 1m
    input_series:
      - { series: 'sentinel_master_up{job="j", instance="a", group="dead", addr="m1"}', values: 1 0 0 0 }
      - { series: 'sentinel_master_up{job="j", instance="b", group="dead", addr="m1"}', values: 1 0 0 0 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="cut-off", addr="m2"}', values: 1 0 0 0 }
      - { series: 'sentinel_master_up{job="j", instance="b", group="cut-off", addr="m2"}', values: 1 1 1 1 }
    alert_rule_test:
      - { eval_time: 1m, alertname: RedisMasterDown, exp_alerts: [] }
      - eval_time: 3m
        alertname: RedisMasterDown
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: dead }
            exp_annotations: { summary: "Most sentinels cannot reach the master of dead, and none has replaced it." }

  - name: a failover is one alert, and a sentinel that misses it is another
    interval: 1m
    input_series:
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="g"}', values: 0 1+0x20 }
      - { series: 'sentinel_group_config_epoch{job="j", instance="b", group="g"}', values: 0 0 0 0 0 1+0x16 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="g", addr="m1"}', values: 1 stale }
      - { series: 'sentinel_master_up{job="j", instance="a", group="g", addr="m2"}', values: _ 1x20 }
      - { series: 'sentinel_master_up{job="j", instance="b", group="g", addr="m1"}', values: 1x4 stale }
      - { series: 'sentinel_master_up{job="j", instance="b", group="g", addr="m2"}', values: _x5 1x16 }
    alert_rule_test:
      - { eval_time: 4m, alertname: RedisFailedOver, exp_alerts: [] }
      - eval_time: 6m
        alertname: RedisFailedOver
        exp_alerts:
          - exp_labels: { severity: info, job: j, group: g }
            exp_annotations: { summary: g has a new master. SENTINEL HISTORY says why. }
      - eval_time: 4m
        alertname: RedisSentinelsDisagree
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: g }
            exp_annotations: { summary: Some sentinels have missed a failover of g. }
      - { eval_time: 6m, alertname: RedisSentinelsDisagree, exp_alerts: [] }
      - { eval_time: 20m, alertname: RedisFailedOver, exp_alerts: [] }

  - name: a wait for a better copy, a stranger and a loss are one alert each
    interval: 1m
    input_series:
      - { series: 'sentinel_group_awaiting_better_copy{job="j", instance="a", group="g"}', values: 0 1 1 1 }
      - { series: 'sentinel_group_strangers{job="j", instance="a", group="g"}', values: 0 1 1 1 }
      - { series: 'sentinel_group_lost_bytes_total{job="j", instance="a", group="g"}', values: 0 0 0 5000 5000 }
    alert_rule_test:
      - { eval_time: 1m, alertname: RedisFailoverAwaitsBetterCopy, exp_alerts: [] }
      - eval_time: 2m
        alertname: RedisFailoverAwaitsBetterCopy
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: g }
            exp_annotations:
              summary: "g has no master, and its best copy is away. Bring that back, or see SENTINEL EXPLAIN."
      - eval_time: 3m
        alertname: RedisStrangerInGroup
        exp_alerts:
          - exp_labels: { severity: warning, job: j, group: g }
            exp_annotations: { summary: An address of g now belongs to another deployment. SENTINEL FORGET drops it. }
      - { eval_time: 2m, alertname: RedisFailoverLostWrites, exp_alerts: [] }
      - eval_time: 4m
        alertname: RedisFailoverLostWrites
        exp_alerts:
          - exp_labels: { severity: warning, job: j, group: g }
            exp_annotations:
              summary: "A failover or a restart has discarded writes of g. SENTINEL HISTORY or EXPLAIN says how much."

  - name: a pause of all sentinels is no emergency, but a pause of some excuses nothing
    interval: 1m
    input_series:
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="all"}', values: 0x5 }
      - { series: 'sentinel_group_paused{job="j", instance="a", group="all"}', values: 1x5 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="some"}', values: 0x5 }
      - { series: 'sentinel_group_paused{job="j", instance="a", group="some"}', values: 1x5 }
      - { series: 'sentinel_group_paused{job="j", instance="b", group="some"}', values: 0x5 }
    alert_rule_test:
      - eval_time: 4m
        alertname: RedisCannotFailOver
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: some }
            exp_annotations: { summary: No sentinel could fail some over. SENTINEL EXPLAIN says why. }
      - eval_time: 4m
        alertname: RedisFailoversPaused
        exp_alerts:
          - exp_labels: { severity: info, job: j, group: all }
            exp_annotations: { summary: Failovers of all are paused. redis-sentinel resume ends that. }
          - exp_labels: { severity: info, job: j, group: some }
            exp_annotations: { summary: Failovers of some are paused. redis-sentinel resume ends that. }

  - name: one sentinel that is cut off raises an alert about itself, and none about the group
    interval: 1m
    input_series:
      - { series: 'sentinel_group_awaiting_better_copy{job="j", instance="a", group="g"}', values: 1x20 }
      - { series: 'sentinel_group_awaiting_better_copy{job="j", instance="b", group="g"}', values: 0x20 }
      - { series: 'sentinel_group_awaiting_better_copy{job="j", instance="c", group="g"}', values: 0x20 }
      - { series: 'sentinel_group_problems{job="j", instance="a", group="g"}', values: 4x20 }
      - { series: 'sentinel_group_problems{job="j", instance="b", group="g"}', values: 0x20 }
      - { series: 'sentinel_group_problems{job="j", instance="c", group="g"}', values: 0x20 }
    alert_rule_test:
      - { eval_time: 18m, alertname: RedisFailoverAwaitsBetterCopy, exp_alerts: [] }
      - { eval_time: 18m, alertname: RedisGroupAtRisk, exp_alerts: [] }
      - eval_time: 18m
        alertname: SentinelSeesOwnProblem
        exp_alerts:
          - exp_labels: { severity: warning, job: j, instance: a }
            exp_annotations:
              summary: a has a lasting problem that most of its peers do not see. Its SENTINEL EXPLAIN names it.

  - name: an assumption fails when most sentinels say so for a while
    interval: 1m
    input_series:
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="broken"}', values: 1 0x9 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="b", group="broken"}', values: 1 0x9 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="c", group="broken"}', values: 1x10 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="cut-off"}', values: 0x10 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="b", group="cut-off"}', values: 1x10 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="c", group="cut-off"}', values: 1x10 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="rollout"}', values: 0x3 1x6 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="b", group="rollout"}', values: 0x3 1x6 }
    alert_rule_test:
      - { eval_time: 5m, alertname: RedisManagedAssumptionFails, exp_alerts: [] }
      - eval_time: 7m
        alertname: RedisManagedAssumptionFails
        exp_alerts:
          - exp_labels: { severity: warning, job: j, group: broken }
            exp_annotations:
              summary: "An assumption of the managed group broken fails, so it may lose writes. SENTINEL EXPLAIN names it."

  - name: a managed group's first start is no emergency, unless it never ends
    interval: 1m
    input_series:
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="slow"}', values: 0x5 3x9 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="slow", addr="m1"}', values: 0x5 1x9 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="slow"}', values: 0x5 1x9 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="slow"}', values: 1x15 }
      - { series: 'sentinel_group_awaiting_better_copy{job="j", instance="a", group="slow"}', values: 1x5 0x9 }
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="stuck"}', values: 0x15 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="stuck", addr="m1"}', values: 0x15 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="stuck"}', values: 0x15 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="stuck"}', values: 1x15 }
    alert_rule_test:
      - { eval_time: 5m, alertname: RedisMasterDown, exp_alerts: [] }
      - { eval_time: 5m, alertname: RedisCannotFailOver, exp_alerts: [] }
      - { eval_time: 5m, alertname: RedisFailoverAwaitsBetterCopy, exp_alerts: [] }
      - { eval_time: 5m, alertname: RedisGroupNotStarted, exp_alerts: [] }
      - { eval_time: 8m, alertname: RedisFailedOver, exp_alerts: [] }
      - eval_time: 11m
        alertname: RedisGroupNotStarted
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: stuck }
            exp_annotations:
              summary: "The managed group stuck has had no election. SENTINEL EXPLAIN says what it waits for."

  - name: a group that waits for an operator is one, also if its sentinels lost their files or it is not managed
    interval: 1m
    input_series:
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="waiting"}', values: 3x15 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="waiting", addr="m1"}', values: 1 0x14 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="waiting"}', values: 1 0x14 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="waiting"}', values: 1x15 }
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="wiped"}', values: 3 0x14 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="wiped", addr="m1"}', values: 1 0x14 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="wiped"}', values: 1 0x14 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="wiped"}', values: 1x15 }
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="plain"}', values: 0x15 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="plain", addr="m1"}', values: 0x15 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="plain"}', values: 0x15 }
    alert_rule_test:
      - eval_time: 2m
        alertname: RedisMasterDown
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: waiting }
            exp_annotations:
              summary: "Most sentinels cannot reach the master of waiting, and none has replaced it."
          - exp_labels: { severity: critical, job: j, group: wiped }
            exp_annotations:
              summary: "Most sentinels cannot reach the master of wiped, and none has replaced it."
          - exp_labels: { severity: critical, job: j, group: plain }
            exp_annotations:
              summary: "Most sentinels cannot reach the master of plain, and none has replaced it."
      - eval_time: 4m
        alertname: RedisCannotFailOver
        exp_alerts:
          - exp_labels: { severity: critical, job: j, group: waiting }
            exp_annotations:
              summary: "No sentinel could fail waiting over. SENTINEL EXPLAIN says why."
          - exp_labels: { severity: critical, job: j, group: wiped }
            exp_annotations:
              summary: "No sentinel could fail wiped over. SENTINEL EXPLAIN says why."
          - exp_labels: { severity: critical, job: j, group: plain }
            exp_annotations:
              summary: "No sentinel could fail plain over. SENTINEL EXPLAIN says why."
      - { eval_time: 10m, alertname: RedisGroupNotStarted, exp_alerts: [] }

  - name: an election that keeps the master is no failover
    interval: 1m
    input_series:
      - { series: 'sentinel_group_config_epoch{job="j", instance="a", group="g"}', values: 3 4 6x13 }
      - { series: 'sentinel_master_up{job="j", instance="a", group="g", addr="m1"}', values: 1x15 }
      - { series: 'sentinel_group_can_fail_over{job="j", instance="a", group="g"}', values: 1x15 }
      - { series: 'sentinel_group_managed_assumptions_hold{job="j", instance="a", group="g"}', values: 1x15 }
    alert_rule_test:
      - { eval_time: 4m, alertname: RedisFailedOver, exp_alerts: [] }

  - name: a certificate that runs out, and a webhook that drops events
    interval: 1m
    input_series:
      - { series: 'sentinel_certificate_expiry_timestamp_seconds{instance="a", directive="tls-cert-file"}', values: 86400x15 }
      - { series: 'sentinel_certificate_expiry_timestamp_seconds{instance="a", directive="tls-ca-cert-file"}', values: 864000x15 }
      - { series: 'sentinel_webhook_events_total{instance="a", outcome="dropped"}', values: 0+1x15 }
      - { series: 'sentinel_webhook_events_total{instance="b", outcome="delivered"}', values: 0+1x15 }
    alert_rule_test:
      - eval_time: 12m
        alertname: SentinelCertificateExpires
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, directive: tls-cert-file }
            exp_annotations:
              summary: "The tls-cert-file of a expires within a week. Replace the file."
      - eval_time: 12m
        alertname: SentinelWebhookDropsEvents
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, outcome: dropped }
            exp_annotations:
              summary: "a cannot deliver events to its webhook. Its log says why."
