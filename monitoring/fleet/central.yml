# The central Prometheus, which the agents write to. See docs/fleet.md.
global:
  evaluation_interval: 1m

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: []  # your Alertmanager, as host:9093

storage:
  tsdb:
    # Without it, a site that was cut off while the others wrote loses what is over an hour old.
    out_of_order_time_window: 7d
