"""MQTT, InfluxDB, notifications, the web server and systemd."""
