# shellcheck shell=sh
# curl fetches over TLS from OpenSSL's server.
need curl openssl
stress_interval 2000
make_words 1000 >page.txt
openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -keyout key.pem -out certificate.pem
serve openssl s_server -unix socket -key key.pem -cert certificate.pem -WWW -naccept 10 -quiet
await test -S socket
subject curl -q -sSf --noproxy '*' --unix-socket socket --cacert certificate.pem \
    'https://test/page.txt#[1-10]' | cksum
await_server
