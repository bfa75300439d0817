"""The connections to the outside: MQTT, InfluxDB, notifications, the log, the clock and systemd."""
