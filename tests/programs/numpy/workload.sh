# shellcheck shell=sh
# NumPy multiplies and solves on the threads of OpenBLAS, also after a fork.
need /usr/bin/python3
/usr/bin/python3 -c 'import numpy' || skip "NumPy is not installed"
export OPENBLAS_NUM_THREADS=2
subject /usr/bin/python3 matrices.py
