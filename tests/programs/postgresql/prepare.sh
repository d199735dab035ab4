# shellcheck shell=sh
# Debian keeps the server's programs out of PATH.
for folder in "$FETCHED"/debian/usr/lib/postgresql/*/bin; do
    PATH=$folder:$PATH
done
need initdb postgres psql
dirname "$(command -v postgres)" >bin-folder
launch_unprivileged
launched initdb --no-sync --auth=trust --wal-segsize=1 -U test data
