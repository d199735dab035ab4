# shellcheck shell=sh
# Nix builds two derivations in its sandbox (libgc).
need nix-build busybox
stress_interval 1000
export GC_INITIAL_HEAP_SIZE=1M NIX_CONF_DIR="$PWD/etc" NIX_STATE_DIR="$PWD/state"
result=$(subject nix-build --store "$PWD/store" --no-out-link --option substituters '' \
    --option build-users-group '' --option sandbox true --option sandbox-fallback false \
    --option sandbox-paths "/bin/sh=$(command -v busybox)" derivations.nix)
echo "$result"
cat "store$result"
