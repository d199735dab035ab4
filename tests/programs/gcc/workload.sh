# shellcheck shell=sh
# GCC compiles and links C and C++.
need gcc g++
stress_interval 10000
# The driver passes Midden on to the compiler, the assembler and the linker.
subject gcc -O2 -g -c primes.c
cksum primes.o
subject gcc primes.o -o primes
./primes
subject g++ -O1 -S -o - ranks.cpp
