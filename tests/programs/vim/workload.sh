# shellcheck shell=sh
# Vim substitutes, sorts and highlights.
need vim
stress_interval 5000
make_words 1000 >words.c
subject vim -Nu NONE -i NONE -es -c 'syntax on' -c '%s/\v<(..)(\w+)/\2_\u\1/g' -c 'sort' \
    -c 'g/^ka/normal! dwA;' -c "call append(0, synIDattr(synID(500, 1, 1), 'name'))" -c wq words.c
cksum words.c
