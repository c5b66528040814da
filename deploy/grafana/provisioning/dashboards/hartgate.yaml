apiVersion: 1
providers:
  - name: hartgate
    type: file
    folder: hartgate
    allowUiUpdates: false # an upgrade would overwrite them; save a copy instead
    options:
      path: /etc/grafana/dashboards/hartgate
