# shellcheck shell=sh
# bubblewrap runs Perl in new user, mount, process and network namespaces.
need bwrap perl
launch_unprivileged
launched bwrap --unshare-all --ro-bind / / true || skip "user namespaces are not allowed"
works_in perl
subject bwrap --unshare-all --ro-bind / / --proc /proc --dev /dev perl - <"$PROGRAMS/perl/hashes.pl"
