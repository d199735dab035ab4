# shellcheck shell=sh
# Perl churns hashes.
need perl
stress_interval 1000
subject perl hashes.pl
