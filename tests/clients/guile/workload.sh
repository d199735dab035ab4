# shellcheck shell=sh
# Guile interprets Scheme (libgc).
need guile
stress_interval 2000
export GUILE_AUTO_COMPILE=0
subject guile objects.scm
