#!/bin/sh
# Sets up this machine's Mosquitto for aodstream, adds stations to it, and grants them their loggers' topics.
# It replaces no file and no password.
set -eu
umask 022

fail() {
    echo "$*" >&2
    exit 1
}

usage="usage: $0 [--root STAGING_FOLDER] setup HOST_NAME_OR_ADDRESS...
       $0 [--root STAGING_FOLDER] add STATION
       $0 [--root STAGING_FOLDER] grant STATION TOPIC...
       $0 [--root STAGING_FOLDER] upgrade"
root=""
if [ "${1:-}" = --root ]; then
    [ -n "${2:-}" ] || fail "$usage"
    root=$(realpath -m "$2")
    root=${root%/}
    shift 2
fi
[ $# -ge 2 ] || [ "$*" = upgrade ] || fail "$usage"
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "Run this with sudo, or give --root STAGING_FOLDER."
command -v mosquitto_passwd >/dev/null || fail "Install Mosquitto 2 first."

shipped=$(dirname "$(realpath "$0")")/mosquitto
mosquitto=$root/etc/mosquitto
own=$mosquitto/aodstream
credentials=$root/etc/aodstream/credentials

place() {
    if [ ! -e "$2/$1" ]; then
        install -D -m 644 "$shipped/$1" "$2/$1"
    elif ! cmp -s "$shipped/$1" "$2/$1"; then
        echo "Kept $2/$1, which differs from $shipped/$1"
    fi
}

# The password goes through a file, since any user can read a command line.
add_user() {
    user=$1 secret=$credentials/$2
    if cut -d : -f 1 "$own/passwd" | grep -qxF "$user"; then
        echo "The broker has the user $user already."
        return
    fi
    mkdir -p "${credentials%/*}"
    install -d -m 700 "$credentials"
    [ -s "$secret" ] || (umask 077 && openssl rand -hex 24 >"$secret")
    entry=$(mktemp)
    printf '%s:%s\n' "$user" "$(cat "$secret")" >"$entry"
    mosquitto_passwd -U "$entry"
    cat "$entry" >>"$own/passwd"
    rm "$entry"
    printf 'Under [mqtt], with the password in %s:\n  username = "%s"\n  password = { credential = "%s" }\n' \
        "$secret" "$user" "$2"
}

# The first release gave the daemon its right to read in a "user" section alone, which a reload can take away.
mend_acl() {
    rule='pattern read %u/+/+'
    if [ -e "$own/acl" ] && ! grep -qxF "$rule" "$own/acl"; then
        printf '\n# So that a reload does not cost an absent daemon its messages.\n%s\n' "$rule" >>"$own/acl"
        echo "Added '$rule' to $own/acl: each user may read under the topic prefix of its own name."
        awk '$1 == "user" { user = $2 }
            $1 == "topic" && $2 != "write" && $2 != "deny" && user != "" && index($NF, user "/") != 1 {
                print "Warning: a reload can still drop the messages of " user " on " $NF ". Name that user like the topic prefix."
            }' "$own/acl" >&2
    fi
}

case $1 in
setup)
    shift
    [ -n "$root" ] || grep -q '^include_dir /etc/mosquitto/conf.d' "$mosquitto/mosquitto.conf" ||
        fail "Add 'persistence_location FOLDER/' and 'include_dir /etc/mosquitto/conf.d' to $mosquitto/mosquitto.conf."
    "$shipped/certificate.sh" "$own" "$@"
    [ -e "$own/passwd" ] || install -m 600 /dev/null "$own/passwd"
    mend_acl
    place acl "$own"
    place aodstream.conf "$mosquitto/conf.d"
    place aodstream-listeners.conf "$mosquitto/conf.d"
    add_user aodstream mqtt-password
    if [ -z "$root" ]; then
        chown mosquitto: "$own/passwd" "$own/acl" "$own/broker.key"
        chmod 600 "$own/acl"
        systemctl restart mosquitto
    fi
    ;;
add)
    [ $# = 2 ] || fail "$usage"
    case $2 in
    aodstream) fail "aodstream is the daemon's user, which reads every station." ;;
    "" | [.-]* | *[!A-Za-z0-9_.-]*) fail "Give the station's name, in ASCII letters, digits, '_', '.' and '-'." ;;
    esac
    [ -e "$own/passwd" ] || fail "Run '$0 setup HOST_NAME' first."
    add_user "$2" "station-$2"
    mend_acl
    [ -n "$root" ] || systemctl reload mosquitto
    ;;
grant)
    [ $# -ge 3 ] || fail "$usage
Put each topic in quotes, or the shell may take its # for a comment."
    shift
    [ -e "$own/passwd" ] || fail "Run '$0 setup HOST_NAME' first."
    cut -d : -f 1 "$own/passwd" | grep -qxF -e "$1" || fail "The broker has no user $1. Run '$0 add $1' first."
    "$shipped/grant.sh" "$own/acl" "$@"
    mend_acl
    [ -n "$root" ] || systemctl reload mosquitto
    ;;
upgrade)
    mend_acl
    if [ -z "$root" ] && systemctl is-active --quiet mosquitto; then
        systemctl reload mosquitto
    fi
    ;;
*) fail "$usage" ;;
esac
