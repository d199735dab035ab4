# shellcheck shell=sh
# Zstandard trains a dictionary, and compresses on two threads.
need zstd
stress_interval 10
mkdir samples
make_words 4000 | tee words | split -l 20 - samples/
subject zstd -q --train-fastcover=k=200,d=8 --maxdict=4096 -o dictionary samples/*
subject zstd -q -T2 -9 -D dictionary words
subject zstd -dc -D dictionary words.zst | cksum
