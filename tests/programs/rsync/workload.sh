# shellcheck shell=sh
# rsync's three processes copy a tree, and then its changes.
need rsync
stress_interval 50
mkdir tree
make_words 4000 | split -l 40 - tree/
subject rsync -r tree/ copy
sed -i 1d tree/a*
rm tree/b*
subject rsync -rcz --no-whole-file --delete tree/ copy
cat copy/* | cksum
