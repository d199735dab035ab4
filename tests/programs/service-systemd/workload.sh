# shellcheck shell=sh
# Redis grows, shrinks, idles and saves under systemd's killing `@system-service` filter and `MemoryDenyWriteExecute`.
need systemd-analyze
launch_with "$PROGRAMS/confine" systemd
# shellcheck source=../redis/service.sh
. "$PROGRAMS/redis/service.sh"
