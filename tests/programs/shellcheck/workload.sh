# shellcheck shell=sh
# ShellCheck, on Haskell's runtime, analyses a script.
need shellcheck
stress_interval 20
subject shellcheck --norc "$PROGRAMS/git/workload.sh"
echo "It found nothing."
