# Each proxy is scraped by its own address, and not through the load balancer.
scrape_configs:
  - job_name: revise-proxy
    authorization:
      credentials_file: /etc/prometheus/revise-metrics.key
    static_configs:
      - targets: ["127.0.0.1:8711", "127.0.0.1:8712"]
