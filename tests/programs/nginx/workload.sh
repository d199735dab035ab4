# shellcheck shell=sh
# nginx proxies, compresses and reloads, with workers that drop root.
need nginx curl pgrep
stress_interval 50
make_words 3000 >page.txt
get() {
    curl -q -sSf --noproxy '*' --compressed --unix-socket front.sock "$@"
}
sed -i "s|@HERE@|$PWD|" nginx.conf
serve nginx -p "$PWD" -c nginx.conf -e stderr
await get http://test/page.txt
works_in_process "$(pgrep -n -P "$(cat nginx.pid)")"
get 'http://test/page.txt?[1-30]' | cksum
sed -i s/first/second/ nginx.conf
kill -HUP "$(cat nginx.pid)"
await get http://test/second/0
get 'http://test/second/[1-100]' | cksum
kill -QUIT "$(cat nginx.pid)"
await_server
