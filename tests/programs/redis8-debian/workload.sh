# shellcheck shell=sh
# Debian 13's Redis 8, which mixes `malloc` with jemalloc's own functions, does the same.
[ -x "$FETCHED/debian13/usr/bin/redis-server" ] || skip "Debian 13's Redis could not be fetched"
ln -s "$FETCHED/debian13/usr/bin/redis-server" .
PATH=$PWD:$PATH
redis-server --version | grep -o 'v=8\|malloc=jemalloc'
cp "$PROGRAMS/redis/fill.lua" .
# shellcheck source=../redis/workload.sh
. "$PROGRAMS/redis/workload.sh"
