# shellcheck shell=sh
# ECL interprets Lisp (libgc).
need ecl
stress_interval 5000
subject ecl --norc --shell objects.lisp
