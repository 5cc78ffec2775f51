# Prometheus alert rules for flowkeeper. They assume that its scrape job is named flowkeeper.
# Rules about a switch leave out the label instance, so that an alert goes on when another member takes the switch.
groups:
  - name: flowkeeper-controller
    rules:
      - alert: FlowkeeperDown
        expr: up{job="flowkeeper"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape the controller at {{ $labels.instance }}.
      - alert: FlowkeeperCannotStore
        expr: flowkeeper_store_writable == 0 or flowkeeper_in_touch == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The controller at {{ $labels.instance }} cannot store a write. Its /readyz gives the cause.
      - alert: FlowkeeperAlarm
        expr: flowkeeper_controller_alarms + flowkeeper_switch_alarms + flowkeeper_window_alarms > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The controller at {{ $labels.instance }} has an alarm. "flowkeeper status" gives its text.
      - alert: FlowkeeperUpgradeNotEnded
        expr: max by (job) (flowkeeper_upgrade_in_progress) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: An upgrade has been in progress for an hour, and writes to its switches are only staged.

  - name: flowkeeper-switches
    rules:
      # Every member reports a switch that none of them owns.
      - alert: FlowkeeperSwitchDisconnected
        expr: max by (job, node, name) (flowkeeper_switch_connected) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Switch {{ or $labels.name $labels.node }} is not connected.
      - alert: FlowkeeperSwitchHeld
        expr: sum by (job) (flowkeeper_switches{phase="held"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A switch is held, and gets no writes. "flowkeeper status" names it.
      - alert: FlowkeeperEntriesNotInstalled
        expr: max by (job, node, name, state) (flowkeeper_entries{state=~"failed|waiting|shadowed"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Switch {{ or $labels.name $labels.node }} has entries that are {{ $labels.state }}.
      - alert: FlowkeeperStatisticsStale
        expr: max by (job, node, name, kind) (flowkeeper_statistics_current) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.kind }} counters of switch {{ or $labels.name $labels.node }} are not being read.

  - name: flowkeeper-traffic
    rules:
      # Only a declared link keeps its series when its port goes down.
      - alert: FlowkeeperLinkDown
        expr: max without (instance) (flowkeeper_link_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The link at port {{ $labels.port }} of switch {{ or $labels.name $labels.node }} is down.
      - alert: FlowkeeperLinkContradicted
        expr: max without (instance) (flowkeeper_link_contradicted) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Port {{ $labels.port }} of switch {{ or $labels.name $labels.node }} is not linked as it is declared.
      - alert: FlowkeeperPortSaturated
        expr: max without (instance) (rate(flowkeeper_port_transmit_bytes_total[5m]) / flowkeeper_port_speed_bytes) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Port {{ $labels.port }} of switch {{ or $labels.name $labels.node }} sends at over 90 % of its speed.
      - alert: FlowkeeperPortErrors
        expr: >
          max without (instance) (rate(flowkeeper_port_receive_errors_total[5m])) > 1
          or max without (instance) (rate(flowkeeper_port_transmit_errors_total[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Port {{ $labels.port }} of switch {{ or $labels.name $labels.node }} has more than one error a second.
