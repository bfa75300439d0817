#!/bin/sh
# What an operator does, with the commands of docs/guide/station.md as they stand there.
# scripts/test-install runs this in its container, as a user who may sudo.
set -eu
[ "$(systemd-detect-virt --container)" = systemd-nspawn ] || { echo "Run this with: make test-install" >&2 && exit 1; }
config=/etc/aodstream/aodstream.toml

step() { printf '\n== %s\n' "$*"; }

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# The code blocks in language $1 under the heading $2.
blocks() {
    awk -v fence="\`\`\`$1" -v heading="## $2" '
        /^## / { here = $0 == heading }
        /^```/ { inside = here && $0 == fence; next }
        inside' docs/guide/station.md
}

follow() {
    step "$1"
    commands=$(blocks sh "$1")
    [ -n "$commands" ] || fail "the manual has no commands under '$1'"
    sh -exc "$commands"
}

soon() {
    for _ in $(seq 60); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 1
    done
    "$@" || fail "$*"
}

observe() {
    printf '{"station": "ames", "source": "photometer", "time": "2025-07-10T19:%s:00Z", "signals": {"500": 700000}}\n' "$1" |
        sudo tee -a /srv/photometer/messages.jsonl >/dev/null
}

received() { sudo aodstream status | grep "^received: $1 "; }

logged_as_error() { sudo journalctl --priority err --unit aodstream | grep "$1"; }

cat >"$HOME/editor" <<'END'
#!/bin/sh
for file; do :; done
sed -i -e '/^# username = "aodstream"/s/^# //' -e '/^# password = .*mqtt-password/s/^# //' "$file"
printf '\n[[instruments.photometer.calibrations]]\ntime = 2025-07-01T00:00:00Z\nv0 = { 500 = 950000 }\n' >>"$file"
END
chmod +x "$HOME/editor"
export SUDO_EDITOR="$HOME/editor"

follow Install
soon sudo aodstream status --check
follow "Broker users and TLS"
blocks toml "Feeding an instrument" | sudo tee -a $config >/dev/null
sudo mkdir /srv/photometer
observe 00
follow "Feeding an instrument"
soon received 1
sudo aodstream check

step "A bad edit leaves the daemon running, and is an error in the journal"
echo "nonsense" | sudo tee -a $config >/dev/null
sudo systemctl reload aodstream
soon logged_as_error "not reloaded"
sudo sed -i '$d' $config
sudo systemctl reload aodstream

step "systemd starts a killed daemon again"
sudo systemctl kill --signal KILL aodstream
if sudo aodstream status --check; then fail "status --check missed a dead daemon"; fi
soon sudo aodstream status --check

step "A hint upgrades the install, which mends the first release's ACL"
printf 'pattern write aodstream/%%u/+\nuser aodstream\ntopic read aodstream/+/+\n' |
    sudo tee /etc/mosquitto/aodstream/acl >/dev/null
hint=$(sudo aodstream export --out /tmp/results.nc 2>&1 | grep -o 'sudo EXTRAS=.*') || fail "there was no hint"
sh -exc "$hint"
sudo aodstream export --out /tmp/results.nc

step "Messages wait for a stopped daemon through a restart and a reload of the broker"
sudo systemctl stop aodstream
sudo systemctl restart mosquitto
sudo deploy/broker.sh add another
observe 03
sudo aodstream publish /srv/photometer/messages.jsonl
sudo systemctl stop aodstream-publish@ames
sudo systemctl start aodstream
soon received 2

follow Upkeep
soon received 2

step "sudo reprocess on a restored state, which has no lock file, leaves the service able to start"
sudo systemctl stop aodstream
sudo rm /var/lib/aodstream/lock
(umask 077 && sudo aodstream reprocess)
[ -z "$(sudo find /var/lib/aodstream ! -user aodstream)" ] || fail "root left files in the state directory"
sudo systemctl start aodstream
soon sudo aodstream status --check
