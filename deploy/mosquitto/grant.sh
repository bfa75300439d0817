#!/bin/sh
# Adds to an ACL file the lines that let a station's user write its logger's topics, and the daemon read them.
# broker.sh and compose/grant.sh call it. If it refuses one topic, it changes nothing.
set -eu
export LC_ALL=C

fail() {
    printf '%s\n' "$*" >&2
    exit 1
}

[ $# -ge 3 ] || fail "usage: $0 ACL_FILE STATION TOPIC..."
acl=$1 station=$2
shift 2
case $station in
aodstream) fail "aodstream is the daemon's user, which only reads. Give the station's name." ;;
"" | [.-]* | *[!A-Za-z0-9_.-]*) fail "Give the station's name, in ASCII letters, digits, '_', '.' and '-'." ;;
esac
[ -e "$acl" ] || : >"$acl"
prefixes=$(echo aodstream && sed -n 's|^pattern write \(.*\)/%u/+$|\1|p' "$acl")

check_form() {
    case $1 in
    "" | " "* | *" " | *[[:cntrl:]]*) fail "A topic cannot be empty, hold a control character, or have a space around it." ;;
    *%*) fail "$1: Mosquitto gives % a meaning of its own in an ACL. Put + for that level." ;;
    \$*) fail "$1: topics that begin with \$ are the broker's own." ;;
    *"#"?* | *[!/]"#" | *[!/]+* | *+[!/]*) fail "$1: + must be a whole level, and # the whole last one." ;;
    "#" | +* | "/#") fail "$1 would open other senders' topics as well. Spell out its first level." ;;
    esac
    [ ${#1} -le 1000 ] || fail "A topic can have up to 1000 characters."
}

# Succeeds if some topic fits both filters.
overlap() {
    ONE=$1 OTHER=$2 awk 'BEGIN {
        ours = split(ENVIRON["ONE"], one, "/"); theirs = split(ENVIRON["OTHER"], other, "/")
        for (n = 1; n <= ours || n <= theirs; n++) {
            if (one[n] == "#" || other[n] == "#") exit 0
            if (n > ours || n > theirs || (one[n] "" != other[n] "" && one[n] != "+" && other[n] != "+")) exit 1
        }
    }'
}

# Prints a user and a filter on each line: what the "user" sections allow to be written.
writers() {
    awk '$1 == "user" { user = $2 } user != "" && sub(/^topic write /, "") { print user, $0 }' "$acl"
}

allow() {
    writers | grep -qxF -e "$station $1" || printf '\nuser %s\ntopic write %s' "$station" "$1" >>"$acl"
    # This must be a pattern, which holds for every user: see the file "acl" beside this one.
    grep -qxF -e "pattern read $1" "$acl" || printf '\npattern read %s' "$1" >>"$acl"
    [ -z "$(tail -c 1 "$acl")" ] || echo >>"$acl"
}

for topic; do
    check_form "$topic"
    printf '%s\n' "$prefixes" | while IFS= read -r prefix; do
        case $topic in
        "$prefix/$station"/*) ! overlap "$topic" "$prefix/+/+" ;;
        *) ! overlap "$topic" "$prefix/#" ;;
        esac || fail "$topic reaches into the stations' own topics. $station may write $prefix/$station/+ already."
    done
done

for topic; do
    writers | while read -r user theirs; do
        if [ "$user" != "$station" ] && overlap "$topic" "$theirs"; then
            printf 'Warning: %s may write %s, so either station can send in the name of the other.\n' "$user" "$theirs" >&2
        fi
    done
    allow "$topic"
    # `aodstream check` sends its test message here, where the topic's other subscribers do not get it.
    case $topic in *"#") ;; *) allow "$topic/~check/~probe" ;; esac
    printf '%s may write %s. The daemon, and every other user of this broker, may read it.\n' "$station" "$topic"
done
