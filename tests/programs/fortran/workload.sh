# shellcheck shell=sh
# Fortran allocates arrays on OpenMP's threads.
stress_interval 200
OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive subject ./sums
