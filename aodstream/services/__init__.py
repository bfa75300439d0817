"""MQTT, InfluxDB, notifications, the clock and systemd."""
