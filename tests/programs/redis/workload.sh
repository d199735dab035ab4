# shellcheck shell=sh
# Redis runs scripts, saves from a fork and reloads.
need redis-server redis-cli
stress_interval 2000

# The socket's name is relative because a socket's path may only be short.
ask() {
    redis-cli -s redis.sock "$@"
}

has_saved() {
    ask info persistence | grep -q rdb_bgsave_in_progress:0
}

is_loaded() {
    ask ping | grep -q PONG
}

start() {
    serve redis-server --port 0 --unixsocket redis.sock --save '' --maxmemory 200mb \
        --enable-debug-command yes --logfile redis.log
    await is_loaded
}

stop() {
    ask shutdown nosave
    wait
}

trap 'stop 2>/dev/null' EXIT
start
ask debug populate 10000 key 100
ask --eval fill.lua , 3000
ask debug digest
ask bgsave
# The parent writes while the child saves, and another thread frees.
ask append key:1 changed
ask unlink list hash ranking
await has_saved
ask info persistence | grep rdb_last_bgsave_status:ok
ask debug digest
stop

start
ask dbsize
ask debug digest
ask zrange ranking 0 4 withscores
stop
trap - EXIT
