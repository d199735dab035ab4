# shellcheck shell=sh
# QEMU's user-mode emulator runs Bash.
need "qemu-$(uname -m)" bash
stress_interval 500
make_words 100 >words
mkfifo go
# -U keeps Midden out of the guest, since it is the emulator that is under test.
# shellcheck disable=SC2016 # The guest expands it.
serve "qemu-$(uname -m)" -U LD_PRELOAD /bin/bash -c 'echo $$ >pid; read -r <go; . "$0" >counts' \
    "$PROGRAMS/bash/counts.bash"
await test -s pid
works_in_process "$(cat pid)"
echo >go
await_server
cat counts
