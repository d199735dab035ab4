# shellcheck shell=sh
# `file` identifies scripts, programs and archives.
need file gzip
stress_interval 500
make_words 100 | gzip -n >words.gz
subject file -bz words.gz /bin/true "$PROGRAMS"/g*/*
