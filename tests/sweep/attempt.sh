#!/bin/sh
# Usage: attempt.sh SCRIPT MODE MIDDEN
# Sources a workload's script with each subject in MODE. Every subject leaves a folder in
# $TMPDIR/subjects, with its name, standard error, exit status and what the tool wrote.
set -eu

script=$1 mode=$2 midden=$3
PROGRAMS=$(cd "$(dirname "$0")/../programs" && pwd)
# shellcheck source=../programs/functions.sh
. "$PROGRAMS/functions.sh"

subject() (
    results=$(mktemp -d "$TMPDIR/subjects/XXXXXX")
    chown --reference="$TMPDIR" "$results"
    basename "$1" >"$results/name"
    case $mode in
    run) set -- "$midden" run --stats "$@" ;;
    safe)
        # Few workloads free enough to start a scan.
        export MIDDEN_SAFE_QUARANTINE="$((interval * 128))"
        set -- "$midden" run --safe --stats "$@"
        ;;
    collect)
        # Few workloads allocate enough to start a collection. Stress also overwrites what is
        # reclaimed, so that a hidden pointer shows.
        export MIDDEN_GC_STRESS="$interval"
        set -- "$midden" run --collect --stats "$@"
        ;;
    check) set -- "$midden" check --error-exitcode 0 --json "$results/output" "$@" ;;
    profile) set -- "$midden" profile -o "$results/output" "$@" ;;
    record) set -- "$midden" record --children --limit 20000 -o "$results/output" "$@" ;;
    memcheck)
        set -- "$midden-memcheck" --trace-children=yes --leak-check=no \
            --log-file="$results/output.%p" "$@"
        ;;
    valgrind)
        set -- valgrind --trace-children=yes --leak-check=full --show-leak-kinds=definite \
            --vgdb=no --log-file="$results/output.%p" "$@"
        ;;
    esac
    eval "set -- $launcher \"\$@\""
    status=0
    "$@" 2>>"$results/errors" || status=$?
    echo "$status" >"$results/status"
    exit "$status"
)

# shellcheck source=/dev/null
. "./$script"
