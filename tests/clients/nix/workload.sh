# shellcheck shell=sh
# Nix evaluates expressions (libgc).
need nix-instantiate
stress_interval 3000
# Nix would otherwise start with a heap so large that it never collects.
export GC_INITIAL_HEAP_SIZE=1M
export NIX_CONF_DIR="$PWD/etc" NIX_STATE_DIR="$PWD/state" NIX_CONFIG='substituters ='
for folder in $(seq 8); do
    mkdir -p "source/$folder"
    for file in $(seq 8); do
        seq "$folder" "$file" 500 >"source/$folder/$file"
    done
done
subject nix-instantiate --store dummy:// --readonly-mode --eval --strict --json values.nix
# Only a real store reads the source through a coroutine.
subject nix-instantiate --store "$PWD/store" --read-write-mode --eval --strict --json filter.nix
