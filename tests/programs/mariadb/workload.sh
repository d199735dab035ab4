# shellcheck shell=sh
# MariaDB fills and joins InnoDB tables.
need mariadbd mariadb
stress_interval 2000
mkdir data
launch_unprivileged
ask() {
    mariadb --no-defaults --socket="$PWD/socket" "$@"
}
serve mariadbd --no-defaults --datadir="$PWD/data" --socket="$PWD/socket" --skip-networking \
    --skip-grant-tables --innodb-buffer-pool-size=16M --innodb-log-file-size=4M --debug-no-sync
await ask -e 'SELECT 1'
ask --batch <orders.sql
await_server
