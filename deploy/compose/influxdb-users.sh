#!/bin/sh
# The image runs this once, after it has made the bucket. Unlike tokens, 1.x-style users can have a password chosen
# beforehand and still be limited to one bucket. InfluxQL finds the bucket as a database of the same name.
set -eu
bucket=$DOCKER_INFLUXDB_INIT_BUCKET_ID
influx v1 auth create --org "$DOCKER_INFLUXDB_INIT_ORG" --username aodstream --password "$INFLUXDB_WRITER_PASSWORD" \
    --read-bucket "$bucket" --write-bucket "$bucket"
influx v1 auth create --org "$DOCKER_INFLUXDB_INIT_ORG" --username grafana --password "$INFLUXDB_READER_PASSWORD" \
    --read-bucket "$bucket"
