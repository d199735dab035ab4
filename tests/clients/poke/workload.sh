# shellcheck shell=sh
# GNU poke maps binary records (libgc).
need poke
stress_interval 2000
subject poke -q --quiet -L records.pk
