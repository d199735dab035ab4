# shellcheck shell=sh
# Clang optimises C.
need clang
stress_interval 5000
subject clang -O2 -S -x c -o - - <"$PROGRAMS/gcc/primes.c"
