# shellcheck shell=sh
# Redis grows, shrinks, idles and saves under a filter like Docker's default.
need systemd-analyze
launch_with "$PROGRAMS/confine" docker
# shellcheck source=../redis/service.sh
. "$PROGRAMS/redis/service.sh"
