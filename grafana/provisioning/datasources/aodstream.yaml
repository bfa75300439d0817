# Grafana takes these four values from its environment. docs/guide/station.md gives them for InfluxDB 1, 2 and 3.
apiVersion: 1
datasources:
  - name: aodstream
    uid: aodstream
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    basicAuth: true
    basicAuthUser: $INFLUXDB_USER
    jsonData:
      version: InfluxQL
      dbName: $INFLUXDB_DATABASE
      httpMode: GET
    secureJsonData:
      basicAuthPassword: $INFLUXDB_PASSWORD
