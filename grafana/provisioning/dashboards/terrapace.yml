apiVersion: 1

providers:
  - name: terrapace
    type: file
    options:
      # Where grafana/dashboards is copied or mounted.
      path: /etc/grafana/dashboards/terrapace
