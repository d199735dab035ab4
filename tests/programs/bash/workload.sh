# shellcheck shell=sh
# Bash fills arrays, and forks for pipes and substitutions.
need bash
stress_interval 2000
make_words 300 >words
subject bash counts.bash
