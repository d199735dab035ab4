# shellcheck shell=sh
# GNU `sort` merges on threads; `cp`, `du` and `ls` walk a tree.
stress_interval 20
make_words 20000 | tr ' ' '\n' >words
subject sort --parallel=2 words | cksum
mkdir tree
split -l 1000 words tree/
subject cp -R tree copy
subject du --apparent-size -b copy/aa copy/ab
subject ls -RS copy | cksum
