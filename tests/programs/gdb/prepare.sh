# shellcheck shell=sh
need gcc
gcc -g -o sums sums.c
