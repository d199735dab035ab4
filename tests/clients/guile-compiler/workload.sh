# shellcheck shell=sh
# Guile compiles a module (libgc).
need guile guild
stress_interval 50000
export GUILE_AUTO_COMPILE=0
cp "$(guile -c '(display (%search-load-path "ice-9/getopt-long.scm"))')" options.scm
subject guild compile -O2 -o options.go options.scm
cksum options.go
