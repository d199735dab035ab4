# shellcheck shell=sh
# Crystal's compiler, with LLVM (libgc).
need crystal
stress_interval 100000
export CRYSTAL_CACHE_DIR="$PWD/cache"
# Code generation forks its workers.
subject crystal build --no-debug --threads 2 shapes.cr
./shapes
