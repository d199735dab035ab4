#!/usr/bin/python3
"""Generated code is named from its perf map, and stacks go on through it."""

import os
import platform
import sys
import unittest
from pathlib import Path

from support import MIDDEN, ProfileTest

# It copies two functions to memory of its own, and says where. Each line of input has it allocate
# through both, a stub that calls a function with a frame.
JIT = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
typedef void *function(void *, void *);
/* sub $8, %rsp; call *%rsi; add $8, %rsp; ret */
#define STUB "\x48\x83\xec\x08\xff\xd6\x48\x83\xc4\x08\xc3"
/* push %rbp; mov %rsp, %rbp; sub $32, %rsp; call *%rdi; leave; ret */
#define FRAMED "\x55\x48\x89\xe5\x48\x83\xec\x20\xff\xd7\xc9\xc3"
void *kept;
void *allocate(void) { return malloc(100000); }
int main(void) {
    char *code = mmap(0, 4096, 7, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memcpy(code, STUB, sizeof STUB);
    memcpy(code + 32, FRAMED, sizeof FRAMED);
    printf("%d %lu\n", getpid(), (unsigned long)code);
    for (fflush(stdout); getchar() == '\n'; puts("done"), fflush(stdout))
        kept = ((function *)code)(allocate, code + 32);
}
"""


class Generated(ProfileTest):
    def setUp(self):
        super().setUp()
        self.jit = self.start(MIDDEN, "profile", "-o", "p", self.compile("jit", JIT))
        self.pid, self.code = map(int, self.jit.stdout.readline().split())
        self.map = Path(f"/tmp/perf-{self.pid}.map")
        self.addCleanup(self.map.unlink, missing_ok=True)
        self.lines = f"{self.code:x} 20 JS:*stub app.js:1\n0x{self.code + 32:x} 0x20 py::load\n"

    def newest_site(self):
        print(file=self.jit.stdin)
        self.jit.stdout.readline()
        self.snapshot(self.pid, "s")
        [site] = [site for site in self.report("s")["sites"] if site["reachable_bytes"] == 100000]
        return site["name"], [frame["function"] for frame in site["stack"]][:4]

    def test_frames_are_named_and_followed(self):
        self.map.write_text(f"{self.code:x} 1000 replaced\nnonsense\n\n1 2 {'x' * 9000} 0 f0 cut\n"
                            + self.lines.replace("\n", " \r\n"))
        for _ in range(100):  # until the map has been noticed
            name, stack = self.newest_site()
            if len(stack) > 2:
                break
        self.assertEqual(stack, ["allocate", "py::load", "JS:*stub app.js:1", "main"])
        self.assertRegex(name, r"^allocate \(.*\) for py::load$")

    def test_a_map_of_an_earlier_process_or_behind_a_link_is_not_used(self):
        stale = self.folder / "stale"
        stale.write_text(self.lines)
        self.map.symlink_to(stale)
        unnamed = ["allocate", f"{self.code + 32 + 9:#x}"]
        self.assertEqual(self.newest_site()[1][:2], unnamed)
        self.map.unlink()
        self.map.write_text(self.lines)
        os.utime(self.map, (1, 1))
        self.assertEqual(self.newest_site()[1], unnamed)


if __name__ == "__main__":
    if platform.machine() != "x86_64":
        print("skipped: its machine code is for x86-64")
        sys.exit(77)
    unittest.main()
