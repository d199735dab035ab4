# shellcheck shell=sh
# CPython, on malloc and on its own arenas.
need /usr/bin/python3
stress_interval 5000
# Otherwise small objects come from Python's own arenas.
export PYTHONMALLOC=malloc
subject /usr/bin/python3 objects.py
# Those arenas are mappings of its own, full of pointers to malloc's blocks.
unset PYTHONMALLOC
stress_interval 500
subject /usr/bin/python3 objects.py
