# shellcheck shell=sh
# Asymptote draws a figure (libgc).
need asy
stress_interval 20000
subject asy -noV -tex none -f eps -o figure figure.asy
grep -v '^%%CreationDate' figure.eps | cksum
