# shellcheck shell=sh
# SBCL compiles, and stops its threads with signals to collect.
need sbcl
stress_interval 10
subject sbcl --script threads.lisp
