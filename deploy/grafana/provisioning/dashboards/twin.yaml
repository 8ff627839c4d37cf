apiVersion: 1
providers:
  - name: traffic-twin
    type: file
    options:
      path: /etc/grafana/dashboards
