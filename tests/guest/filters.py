#!/usr/bin/python3
"""The libraries under seccomp filters that they inherit, and the manual's list of their calls."""

import os
import re
import signal
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("MIDDEN_BUILD", ROOT / "build"))
MIDDEN, CONFINED = BUILD / "bin/midden", BUILD / "tests/guest/test-guest-confined"
WORKER, COLLECTED = (BUILD / f"tests/guest/test-guest-worker{end}" for end in ("", "-libgc"))

HEADER = subprocess.check_output(["cc", "-E", "-dM", "-include", "sys/syscall.h", "-"], input=b"")
NUMBERS = dict(re.findall(r"#define __NR(?:3264)?_(\w+) (\d+)", HEADER.decode()))

# What the loader, libc and the worker call by themselves.
OWN = set("""access arch_prctl brk clock_gettime clock_nanosleep clone clone3 close execve exit
    exit_group faccessat fstat fstatat futex getrandom madvise mmap mprotect mremap munmap
    newfstatat openat pread64 prlimit64 read rseq rt_sigaction rt_sigprocmask set_robust_list
    set_tid_address stat wait4 write""".split())

TABLE = (ROOT / "src/os/calls.h").read_text()
TIERS = {}
for call, tier in re.findall(r"X\(\w+, +(\w+), +([A-Z]+),", TABLE):
    TIERS.setdefault(call, set()).add(tier)

LIBRARIES = ("malloc", "collector", "check", "profile", "record")


def listed_for(library):
    """The calls in the rows of the manual that have a mark in this library's column."""
    page = (ROOT / "docs/footprint.md").read_text()
    rows = re.findall(r"^\| (`.*)\|$", page[page.index("## System calls"):].split("\n## ")[0], re.M)
    cells = [row.split("|") for row in rows]
    return {call for row in cells if row[1 + LIBRARIES.index(library)].strip()
            for call in re.findall(r"`(\w+)`", row[0])}


def confined(verb, calls):
    return [CONFINED, verb, *(NUMBERS[call] for call in sorted(calls) if call in NUMBERS), "--"]


class Filters(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.output = Path(folder.name) / "output"

    def run_program(self, *command, **settings):
        environment = dict(os.environ, MIDDEN_PURGE_DELAY_MS="100", MIDDEN_GC_MARKERS="2")
        result = subprocess.run(command, env={**environment, **settings}, text=True,
                                stderr=subprocess.PIPE, check=False, timeout=60)
        if result.returncode == 77:
            self.skipTest(result.stderr)
        return result

    def succeeds(self, *command, **settings):
        result = self.run_program(*command, **settings)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result.stderr

    def test_the_manual_lists_every_call_in_the_table(self):
        self.assertEqual(set(TIERS) - set().union(*map(listed_for, LIBRARIES)), set())

    def test_the_worker_needs_no_call_of_ours(self):
        self.succeeds(*confined("only", OWN), WORKER)

    def test_a_call_that_is_not_listed_kills(self):
        calls = (OWN | listed_for("malloc")) - {"prctl"}
        result = self.run_program(MIDDEN, "run", *confined("only", calls), WORKER)
        self.assertEqual(result.returncode, -signal.SIGSYS)

    def test_each_library_makes_only_the_calls_listed(self):
        for library, mode, worker in (("malloc", ["run"], WORKER),
                                      ("collector", ["run", "--collect"], WORKER),
                                      ("collector", ["run", "--safe"], WORKER),
                                      ("collector", ["run"], COLLECTED),
                                      ("check", ["check"], WORKER),
                                      ("profile", ["profile", "-o", self.output], WORKER),
                                      ("record", ["record", "-o", self.output], WORKER)):
            with self.subTest(mode=mode, worker=worker.name):
                self.succeeds(MIDDEN, *mode, *confined("only", OWN | listed_for(library)), worker)

    def test_the_command_learns_which_calls_kill(self):
        fatal = {call for call, tiers in TIERS.items() if not tiers & {"VITAL", "BASIC"}}
        fatal -= OWN | {"prctl", "readlinkat", "fcntl"}
        for mode, worker in (([], WORKER), (["--collect"], WORKER), (["--safe"], WORKER),
                             ([], COLLECTED)):
            with self.subTest(mode=mode, worker=worker.name):
                self.succeeds(*confined("kill", fatal), MIDDEN, "run", *mode, worker)

    def test_a_library_alone_keeps_to_the_common_calls(self):
        rare = {call for call, tiers in TIERS.items() if tiers == {"RARE"}}
        self.assertIn("mincore", rare)
        self.succeeds(*confined("kill", rare), WORKER, LD_PRELOAD=BUILD / "lib/libmidden-malloc.so")
        self.succeeds(*confined("kill", rare), COLLECTED, LD_LIBRARY_PATH=BUILD / "lib/midden")

    def test_an_idle_program_gets_its_memory_back_under_a_filter(self):
        like_docker = confined("fail", {"unshare", "setns", "mbind", "userfaultfd", "kcmp"})
        self.succeeds(*like_docker, MIDDEN, "run", WORKER, "idle")
        self.succeeds(*like_docker, WORKER, "idle", LD_PRELOAD=BUILD / "lib/libmidden-malloc.so")

    def test_memory_goes_back_where_there_can_be_no_thread(self):
        said = self.succeeds(*confined("fail", {"clone"}), WORKER, "idle", MIDDEN_STATS="1",
                             LD_PRELOAD=BUILD / "lib/libmidden-malloc.so")
        self.assertIn("early purges", said)

    def test_a_message_never_kills_the_program(self):
        program = [MIDDEN, "run", "--stats", "bash", "-c", "ulimit -f 0; exit 0"]
        reader, writer = os.pipe()
        os.close(reader)
        with open(writer, "wb") as pipe, self.output.open("wb") as file:
            for stream in pipe, file:
                self.assertEqual(subprocess.call(program, stderr=stream), 0)


if __name__ == "__main__":
    unittest.main()
