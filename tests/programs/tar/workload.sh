# shellcheck shell=sh
# GNU tar packs and unpacks through xz, on two threads.
need tar xz
stress_interval 20
mkdir tree copy
make_words 4000 | split -l 100 - tree/
works_in xz
subject tar -c -I 'xz -1 -T2 --block-size=64KiB' -f tree.txz tree
subject tar -x -f tree.txz -C copy
cat copy/tree/* | cksum
