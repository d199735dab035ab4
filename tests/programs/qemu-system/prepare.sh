# shellcheck shell=sh
# A boot sector that writes the alphabet to the debug console, and resets the machine.
/usr/bin/python3 - <<'PYTHON' >disk.raw
import sys
code = bytes.fromhex(
    "b0 41"   # mov al, 'A'
    "e6 e9"   # out 0xe9, al
    "fe c0"   # inc al
    "3c 5b"   # cmp al, 'Z' + 1
    "75 f8"   # jne to the out
    "b0 fe"   # mov al, the keyboard controller's reset command
    "e6 64"   # out 0x64, al
    "f4")     # hlt
sys.stdout.buffer.write((code.ljust(510, b"\0") + b"\x55\xaa").ljust(1 << 20, b"\0"))
PYTHON
