# shellcheck shell=sh
# What a workload may call, beside `subject PROGRAM [ARG...]`, which runs the program under test
# and is defined by the harness: `compare`, or the sweep.
#
# A workload is a folder. Its workload.sh is sourced under `set -e` in a scratch copy of the folder,
# and prints the same on every run. Its prepare.sh, if there is one, runs once beforehand, with no
# Midden. PROGRAMS names this folder, and TMPDIR the one above the copy. In the sweep, FETCHED names
# what tests/sweep/fetch made, and the servers there are on PATH.

interval=1000 launcher=''

skip() {
    echo "$*" >&2
    exit 77
}

# need PROGRAM...
need() {
    for program in "$@"; do
        command -v "$program" >/dev/null || skip "$program is not installed"
    done
}

is_root() {
    [ "$(id -u)" -eq 0 ]
}

# stress_interval N: under stress, later subjects collect every N allocations.
stress_interval() {
    # shellcheck disable=SC2034 # The harness reads it.
    interval=$1
}

# quoted WORD...: as text for `eval`.
quoted() {
    for word in "$@"; do
        printf " '%s'" "$(printf '%s\n' "$word" | sed "s/'/'\\\\''/g")"
    done
}

# launch_with COMMAND...: later subjects are started by this, which comes before Midden's command,
# as a service manager would.
launch_with() {
    launcher="$launcher$(quoted "$@")"
}

# launched COMMAND...: starts it as a subject would be started, but never with Midden.
launched() {
    eval "$launcher \"\$@\""
}

# Later subjects do not run as root. They own the scratch folder.
launch_unprivileged() {
    is_root || return 0
    chown -R nobody "$TMPDIR"
    launch_with setpriv --reuid=nobody --regid=nogroup --clear-groups
}

# works_in NAME...: processes of these names do the work, so the sweep must see Midden in them.
works_in() {
    printf '%s\n' "$@" >>"$TMPDIR/worker-names"
}

# works_in_process PID: the same for a running process, which may never get to print a summary.
works_in_process() {
    cat "/proc/$1/maps" >"$TMPDIR/worker-maps.$1"
}

# serve PROGRAM [ARG...]: a subject in the background. `await` and `await_server` refer to it.
serve() {
    subject "$@" >&2 &
    server=$!
}

# await COMMAND...: until it succeeds, for up to a minute, or until the server ends.
await() {
    for _ in $(seq 1200); do
        if "$@" >/dev/null 2>&1; then
            return
        fi
        kill -0 "$server" 2>/dev/null || break
        sleep 0.05
    done
    echo "This never succeeded: $*" >&2
    return 1
}

await_server() {
    wait "$server"
}

# make_words N: that many lines of made-up words, always the same.
make_words() {
    awk -v lines="$1" 'BEGIN {
        split("ka lo mi ne su ta ri vo", syllables)
        for (line = 1; line <= lines; line++)
            for (word = 1; word <= 8; word++) {
                seed = (seed * 75 + 74) % 65537
                for (rest = seed % 4096 + 8; rest >= 1; rest = int(rest / 8))
                    printf "%s", syllables[rest % 8 + 1]
                printf word < 8 ? " " : "\n"
            }
    }'
}

# For a server that cannot listen on a Unix socket.
free_port() {
    /usr/bin/python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}
