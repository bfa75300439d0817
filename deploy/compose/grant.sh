#!/bin/sh
# Lets a station's user write its logger's topics, and the daemon read them, as `broker.sh grant` does without Compose.
set -eu
umask 022
[ $# -ge 2 ] || { echo "usage: $0 STATION TOPIC..." >&2 && exit 1; }
cd "$(dirname "$0")"
[ -d config ] || { echo "Run ./setup.sh first." >&2 && exit 1; }

../mosquitto/grant.sh config/grants.acl "$@"
echo "This takes effect with: docker compose restart mosquitto"
