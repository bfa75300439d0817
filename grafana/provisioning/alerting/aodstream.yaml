# The one fault that the daemon cannot report itself. It writes a heartbeat every 30 s.
apiVersion: 1
groups:
  - orgId: 1
    name: aodstream
    folder: aodstream
    interval: 1m
    rules:
      - uid: aodstream-quiet
        title: aodstream has gone quiet
        condition: quiet
        # Longer than a restart, and than the moment for which each new five minutes are empty.
        for: 10m
        noDataState: Alerting
        execErrState: Alerting
        labels:
          severity: critical
        annotations:
          summary: No heartbeat from aodstream has reached InfluxDB for ten minutes or more.
          description: "Check: 1. the machine's power and network  2. systemctl status aodstream  3. aodstream check"
        data:
          - refId: heartbeats
            datasourceUid: aodstream
            relativeTimeRange: { from: 172800, to: 0 }
            model:
              refId: heartbeats
              rawQuery: true
              resultFormat: time_series
              # Two days are filled with zeros, so that one quiet daemon among several stays in the result.
              query: >-
                SELECT count("received") FROM "daemon"
                WHERE "client" <> 'probe' AND time > now() - 2d AND time <= now()
                GROUP BY time(5m), "client" fill(0)
          - refId: latest
            datasourceUid: __expr__
            relativeTimeRange: { from: 0, to: 0 }
            model: { refId: latest, type: reduce, expression: heartbeats, reducer: last }
          - refId: quiet
            datasourceUid: __expr__
            relativeTimeRange: { from: 0, to: 0 }
            model:
              refId: quiet
              type: threshold
              expression: latest
              conditions:
                - evaluator: { type: lt, params: [1] }
