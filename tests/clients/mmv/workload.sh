# shellcheck shell=sh
# mmv renames 400 files (libgc).
need mmv
stress_interval 20
mkdir files
cd files || exit
for number in $(seq 400); do
    echo "$number" >"$((number % 20))-$((number / 20)).txt"
done
# Swapping the two halves of each name makes chains and cycles of renames.
subject mmv '*-*.txt' '#2-#1.txt'
subject mmv -c '1*-*.txt' 'copy-#1-#2'
grep -r . | sort
