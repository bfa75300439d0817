apiVersion: 1
providers:
  - name: aodstream
    folder: aodstream
    type: file
    options:
      path: /etc/grafana/aodstream
