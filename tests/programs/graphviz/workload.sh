# shellcheck shell=sh
# Graphviz lays out a graph, with Pango and its plugins.
need dot
stress_interval 3000
{
    echo 'digraph {'
    make_words 40 | sed -E 's/^(....)\S* (....).*/\1 -> \2;/'
    echo '}'
} | subject dot -Tsvg | cksum
