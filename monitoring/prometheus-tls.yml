# A Prometheus that scrapes a gateway across a network. Files are relative to this one.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: cellbus
    scheme: https
    authorization:
      credentials_file: read.token  # a copy of the gateway's token_file
    tls_config:
      ca_file: ca.pem  # signed the gateway's tls_cert_file
      # Only for a gateway with a tls_client_ca_file:
      cert_file: client.pem
      key_file: client.key
    static_configs:
      - targets: ["gateway.example:9742"]
