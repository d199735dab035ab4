# shellcheck shell=sh
# Z3 factors a number as bit vectors.
need z3
stress_interval 5000
subject z3 factors.smt2
