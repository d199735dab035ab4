#!/bin/sh
# Compares Midden's libgc.so.1 with the installed libgc: symbols, variable sizes, and layouts.
# Usage: check_abi.sh OURS STOCK OUR_LAYOUTS STOCK_LAYOUTS
set -eu
export LC_ALL=C

ours=$1 stock=$2
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# One line a symbol: its name with any version, then "function" or its size.
exports() {
    nm --dynamic --defined-only --format=posix "$1" |
        awk '{ print $1, ($2 == "T" ? "function" : $4) }' | sort
}

fail() {
    echo "$1" >&2
    exit 1
}

# GC_arrays holds libgc's private tables, which no installed header describes.
exports "$stock" | grep '^GC_' | grep -v '^GC_arrays ' >"$scratch/wanted"
exports "$ours" >"$scratch/ours"

count=$(wc -l <"$scratch/wanted")
[ "$count" -ge 280 ] || fail "Only $count public symbols were found in $stock."
missing=$(comm -23 "$scratch/wanted" "$scratch/ours")
[ -z "$missing" ] || fail "Missing, or of another size: $missing"
# Each of Midden's libraries also stands in front of some of libc's functions.
interposed=$(grep -o 'X([A-Za-z_0-9]*)' "$(dirname "$0")/../../src/guest/next.h" | sed 's/X(\(.*\))/\1/')
stray=$(grep -v '^GC_' "$scratch/ours" | grep -vwF -e midden_host_process -e "$interposed" || true)
[ -z "$stray" ] || fail "Exported by mistake: $stray"
readelf --dynamic "$ours" | grep -q 'soname: \[libgc\.so\.1\]' || fail "The soname is wrong."

"$3" >"$scratch/our_layouts"
"$4" | diff - "$scratch/our_layouts"
echo "All $count public symbols match."
