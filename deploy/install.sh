#!/bin/sh
# Installs or upgrades aodstream from this checkout. Configuration, secrets and state are never overwritten.
set -eu
umask 022

fail() {
    echo "$*" >&2
    exit 1
}

root=""
if [ $# = 2 ] && [ "$1" = --root ] && [ -n "$2" ]; then
    root=$(realpath -m "$2")
    root=${root%/}
elif [ $# != 0 ]; then
    fail "usage: [PYTHON=python3] [EXTRAS=serial,plot,netcdf,moon,xlsx] $0 [--root STAGING_FOLDER]"
fi
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "Run this with sudo, or give --root STAGING_FOLDER."

deploy=$(dirname "$(realpath "$0")")
python=${PYTHON:-python3}
venv=$root/opt/aodstream
etc=$root/etc/aodstream

command -v systemd-sysusers >/dev/null || fail "This machine has no systemd: see Compose in docs/guide/station.md."
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Set PYTHON= to Python 3.11 or later."
"$python" -c 'import ensurepip' 2>/dev/null || fail "$python cannot make a venv: install python3-venv."
case $(realpath "$(command -v "$python")") in
/home/* | /root/*) [ -n "$root" ] || fail "The service cannot see home directories: set PYTHON=/usr/bin/python3." ;;
esac

# The extras of the last install stay, and EXTRAS adds to them.
extras=$({ cat "$venv/extras" 2>/dev/null || true; echo "${EXTRAS:-serial}"; } | tr ', ' '\n\n' | grep . | sort -u | paste -sd ,)

echo "Installing into $venv"
# After an upgrade of the system's Python, the old venv no longer finds its packages.
"$venv/bin/python" -c 'import pip' 2>/dev/null || "$python" -m venv --clear "$venv"
# The service cannot write bytecode, and starts four times slower without it.
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --compile "${deploy%/*}[$extras]"
echo "$extras" >"$venv/extras"
echo "sudo EXTRAS={extra} $deploy/install.sh" >"$venv/install-hint"
mkdir -p "$root/usr/local/bin"
ln -sfn /opt/aodstream/bin/aodstream "$root/usr/local/bin/aodstream"

install -D -m 644 "$deploy/sysusers.conf" "$root/etc/sysusers.d/aodstream.conf"
systemd-sysusers ${root:+"--root=$root"} aodstream.conf

mkdir -p "$etc/publish"
install -d -m 700 "$etc/credentials"
sed -n 's|^LoadCredential=\([^:]*\):.*|\1|p' "$deploy/aodstream.service" | while read -r name; do
    [ -e "$etc/credentials/$name" ] || install -m 600 /dev/null "$etc/credentials/$name"
done

# What the first release could leave behind: an ACL that loses messages, and a lock that belongs to root.
[ ! -e "$root/etc/mosquitto/aodstream/acl" ] || "$deploy/broker.sh" ${root:+--root "$root"} upgrade
state=$root/var/lib/aodstream
[ ! -f "$state/lock" ] || chown --no-dereference --reference="$state" "$state/lock"

install -D -m 644 -t "$root/etc/systemd/system" "$deploy/aodstream.service" "$deploy/aodstream-publish@.service"
if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl try-restart aodstream.service 'aodstream-publish@*.service'
fi

if [ -e "$etc/aodstream.toml" ]; then
    echo "Installed. $etc/aodstream.toml was left as it is."
else
    echo "Installed. Next, as in docs/guide/station.md: sudo aodstream init MODEL -c /etc/aodstream/aodstream.toml"
fi
