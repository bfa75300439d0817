"""The daemon, which takes messages from the broker through the engine to InfluxDB and the operators."""
