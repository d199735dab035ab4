# shellcheck shell=sh
# HAProxy routes and compresses on two threads.
need haproxy curl
stress_interval 200
get() {
    curl -q -sSf --noproxy '*' --compressed --unix-socket front.sock "http://test/$1"
}
serve haproxy -db -f haproxy.cfg
await get item/0
get 'item/[1-200]' | cksum
kill -USR1 "$(get pid)"
await_server
