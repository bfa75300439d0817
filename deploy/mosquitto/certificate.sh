#!/bin/sh
# Makes broker.key and a self-signed broker.crt, unless they exist. Clients use broker.crt as their ca_file.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 FOLDER HOST_NAME_OR_ADDRESS..." >&2 && exit 1; }
folder=$1
shift

if [ -e "$folder/broker.crt" ] || [ -e "$folder/broker.key" ]; then
    echo "Kept the certificate. For other host names, first remove broker.crt and broker.key from $folder."
    exit 0
fi

names=DNS:localhost,IP:127.0.0.1
for host; do
    case $host in
    "" | *[!A-Za-z0-9.:-]*) echo "'$host' is neither a host name nor an address." >&2 && exit 1 ;;
    *:*) names=$names,IP:$host ;;
    *[!0-9.]*) names=$names,DNS:$host ;;
    *) names=$names,IP:$host ;;
    esac
done

mkdir -p "$folder"
if ! said=$(openssl req -x509 -newkey rsa:2048 -nodes -days 7300 -subj "/CN=aodstream broker" \
    -addext "subjectAltName=$names" -keyout "$folder/broker.key" -out "$folder/broker.crt" 2>&1); then
    rm -f "$folder/broker.key" "$folder/broker.crt"
    echo "$said" >&2
    exit 1
fi
chmod 600 "$folder/broker.key"
chmod 644 "$folder/broker.crt"
