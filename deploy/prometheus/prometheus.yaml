# For a Prometheus on the gateway's own machine. Note that both want port 9090 by default.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: hartgate
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # From another machine, with a reader's token that is not limited to some loops:
    #scheme: https
    #authorization: { credentials_file: /etc/prometheus/hartgate.token }
