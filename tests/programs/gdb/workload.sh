# shellcheck shell=sh
# gdb stops a program, and reads its variables from Python.
need gdb
stress_interval 20000
subject gdb -nx -batch -iex 'set debuginfod enabled off' -iex 'set debug-file-directory none' \
    -ex 'break sum if depth == 3' -ex run -ex 'python print("seen", gdb.parse_and_eval("total"))' \
    -ex backtrace -ex delete -ex continue ./sums >log
grep -o 'seen .*\|sum (.*)\|exited normally' log
