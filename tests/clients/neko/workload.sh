# shellcheck shell=sh
# Neko compiles and runs a program (libgc).
need neko nekoc
stress_interval 2000
# The compiler is itself a Neko program.
subject nekoc objects.neko
cksum objects.n
subject neko objects.n
