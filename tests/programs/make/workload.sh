# shellcheck shell=sh
# GNU make expands rules, and runs two jobs at a time.
need make
stress_interval 300
subject make -s -j2 -f squares.mk
