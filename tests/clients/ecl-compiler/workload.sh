# shellcheck shell=sh
# ECL compiles Lisp through GCC and loads it (libgc).
need ecl gcc
stress_interval 10000
subject ecl --norc --eval '(setf *compile-verbose* nil *load-verbose* nil)' \
    --eval '(load (compile-file "words.lisp"))' --eval '(progn (report) (ext:quit 0))'
