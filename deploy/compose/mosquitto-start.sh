#!/bin/sh
# Mosquitto gives up root before it reads its key and its users, so it gets copies of its own.
set -eu
umask 077
cd /etc/mosquitto/aodstream
cp /given/acl /given/tls/broker.crt /given/tls/broker.key .
[ ! -e /given/config/grants.acl ] || cat /given/config/grants.acl >>acl
touch passwd
mosquitto_passwd -b passwd aodstream "$MQTT_PASSWORD"
chown -R mosquitto:mosquitto . /mosquitto/data
exec mosquitto -c /etc/mosquitto/mosquitto.conf
