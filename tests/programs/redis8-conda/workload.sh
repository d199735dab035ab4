# shellcheck shell=sh
# conda-forge's Redis 8, with jemalloc built in, runs scripts and saves.
[ -x "$FETCHED/redis8/bin/redis-server" ] ||
    skip "Redis 8 comes from conda-forge: put micromamba on PATH"
PATH=$FETCHED/redis8/bin:$PATH
redis-server --version | grep -o 'v=8\|malloc=jemalloc'
cp "$PROGRAMS/redis/fill.lua" .
# shellcheck source=../redis/workload.sh
. "$PROGRAMS/redis/workload.sh"
