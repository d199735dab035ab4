# shellcheck shell=sh
# Apache's threaded workers drop root, then rewrite and compress.
need apache2 curl
stress_interval 5
make_words 3000 >page.txt
PORT=$(free_port)
export PORT
get() {
    curl -q -sSf --noproxy '*' --compressed "http://127.0.0.1:$PORT/$1"
}
# It closes its standard error, and then opens its log there.
# shellcheck disable=SC2016 # The inner shell expands it.
launch_with sh -c 'exec "$@" 3>&2' sh
serve apache2 -d "$PWD" -f httpd.conf -DNO_DETACH
await get page.txt
get 'item/[1-20]' | cksum
kill -TERM "$(cat pid)"
await_server
