# shellcheck shell=sh
# SQLite fills, joins and verifies a database.
need sqlite3
stress_interval 500
subject sqlite3 -bail orders.db '.read orders.sql'
subject sqlite3 -bail orders.db 'PRAGMA integrity_check' '.sha3sum'
