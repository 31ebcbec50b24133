apiVersion: 1
providers:
  - name: sketchstream
    type: file
    options:
      path: /etc/grafana/dashboards
