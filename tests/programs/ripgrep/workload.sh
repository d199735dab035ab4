# shellcheck shell=sh
# ripgrep, in Rust, searches a tree on four threads.
need rg
stress_interval 500
mkdir tree
make_words 5000 | split -l 50 - tree/
subject rg -j4 --json '\b(ka|lo)\w+mi\b' tree | grep '"match"' | sort | cksum
