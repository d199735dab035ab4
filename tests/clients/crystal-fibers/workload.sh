# shellcheck shell=sh
# Crystal fibers on one thread and on four (libgc).
stress_interval 5000
subject ./one-thread
export CRYSTAL_WORKERS=4
subject ./many-threads
