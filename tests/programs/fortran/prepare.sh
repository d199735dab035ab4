# shellcheck shell=sh
need gfortran
gfortran -O1 -fopenmp -o sums sums.f90
