# shellcheck shell=sh
# GNU awk counts words, and computes with GMP.
need gawk
make_words 2000 >words
# shellcheck disable=SC2016 # awk expands it.
subject gawk -M '{ for (i = 1; i <= NF; i++) seen[gensub(/[aeiou]/, "", "g", $i)][NR % 3]++ }
    END { n = asorti(seen, keys); print n, keys[n], length(seen[keys[1]]), 7 ^ n }' words
