# shellcheck shell=sh
# PostgreSQL serves parallel queries from forked backends.
stress_interval 300
launch_unprivileged
PATH=$(cat bin-folder):$PATH
ask() {
    psql -X -h "$PWD" -U test -v ON_ERROR_STOP=1 "$@" postgres
}
serve postgres -D data -k "$PWD" -c listen_addresses= -c fsync=off -c autovacuum=off
await ask -c 'SELECT 1'
ask -f orders.sql
works_in postgres
kill -TERM "$(head -n 1 data/postmaster.pid)"
await_server
