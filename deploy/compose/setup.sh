#!/bin/sh
# Makes what compose.yaml needs: passwords, a certificate and the start of a configuration. It overwrites nothing.
set -eu
umask 022
[ $# -ge 1 ] || { echo "usage: $0 HOST_NAME_OR_ADDRESS..." >&2 && exit 1; }
cd "$(dirname "$0")"

../mosquitto/certificate.sh tls "$@"

[ -e .env ] || install -m 600 /dev/null .env
[ -z "$(tail -c 1 .env)" ] || echo >>.env
sed -n 's/.*[$]{\([A-Z_]*\):?.*/\1/p' compose.yaml | sort -u | while read -r name; do
    secret=$(openssl rand -hex 24)
    grep -q "^$name=" .env || echo "$name=$secret" >>.env
done

[ -e config/aodstream.toml ] || install -D -m 644 services.toml config/aodstream.toml
echo "The passwords are in $PWD/.env. Next, add a station to config/aodstream.toml, as in docs/guide/station.md."
