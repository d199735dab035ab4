# shellcheck shell=sh
# The workload of a confined service. It frees much and then idles, which wakes an allocator's
# helpers, and those make system calls that a short run never sees.
need redis-server redis-cli
stress_interval 20000
ask() {
    redis-cli -s redis.sock "$@"
}
has_saved() {
    ask info persistence | grep -q rdb_bgsave_in_progress:0
}
serve redis-server --port 0 --unixsocket redis.sock --save '' --enable-debug-command yes \
    --pidfile pid
await ask ping
grep '^Seccomp:' "/proc/$(cat pid)/status"
ask debug populate 20000 key 2000
ask setrange large 20000000 end
ask append large more
ask flushall async
sleep 3
ask debug populate 3000 key 100
ask bgsave
await has_saved
ask info persistence | grep rdb_last_bgsave_status:ok
ask debug digest
ask shutdown nosave
await_server
