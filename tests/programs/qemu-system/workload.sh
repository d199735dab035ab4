# shellcheck shell=sh
# QEMU boots a PC from a qcow2 image that `qemu-img` made.
need qemu-system-x86_64 qemu-img
stress_interval 5000
subject qemu-img convert -c -f raw -O qcow2 disk.raw disk.qcow2
subject qemu-system-x86_64 -accel tcg -m 16 -nodefaults -display none -no-reboot \
    -sandbox on,obsolete=deny,elevateprivileges=deny,spawn=deny \
    -drive file=disk.qcow2 -debugcon stdio
