# shellcheck shell=sh
# Guile runs threads with its JIT (libgc).
need guile
stress_interval 3000
# Compile everything to machine code at once: that code allocates without calling the library.
export GUILE_AUTO_COMPILE=0 GUILE_JIT_THRESHOLD=0
subject guile -c '(load-compiled "threads.go")'
