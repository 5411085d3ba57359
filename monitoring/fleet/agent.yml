# The Prometheus agent on each gateway. See docs/fleet.md. Files are relative to this one.
global:
  scrape_interval: 30s
  external_labels:
    site: my-site

scrape_configs:
  - job_name: cellbus
    static_configs:
      - targets: ["127.0.0.1:9742"]
        labels:
          instance: my-gateway  # no two gateways may share it

remote_write:
  - url: https://central.example:9090/api/v1/write
    tls_config:
      ca_file: ca.pem
      cert_file: client.pem
      key_file: client.key
    queue_config:
      # Keeps a fleet that comes back together from swamping the store.
      max_shards: 2
      max_samples_per_send: 2000
      capacity: 10000
      min_backoff: 1s
      max_backoff: 30s
      retry_on_http_429: true
    metadata_config:
      send: false  # a receiving Prometheus discards it
