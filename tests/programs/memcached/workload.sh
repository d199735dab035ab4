# shellcheck shell=sh
# memcached drops root and serves from four threads.
need memcached
stress_interval 50
user=$(id -un)
if is_root; then
    user=nobody
    chown nobody .
fi
serve memcached -u "$user" -s "$PWD/socket" -t 4 -c 100 -P "$PWD/pid"
await test -s pid
/usr/bin/python3 "$PROGRAMS/memcached/client.py"
kill -TERM "$(cat pid)"
await_server
