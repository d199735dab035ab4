#!/usr/bin/python3
"""Sampled guards: what they catch, what they leave alone, and where a hit goes."""

import gzip
import os
import re
import resource
import shutil
import signal
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

BUILD = Path(os.environ["MIDDEN_BUILD"]).resolve()
MIDDEN = BUILD / "bin/midden"
BUGS = BUILD / "tests/guards/guards-bugs"
SEGV, ABRT = -signal.SIGSEGV, -signal.SIGABRT
HEADINGS = "It happened in", "The block was freed by", "The block was allocated by"
STALE = [["peek", "stale"], ["free", "drop"], ["malloc", "make"]]

# The status, the kind, the description, and the top of each of the three stacks.
CASES = {
    "stale": (SEGV, "use-after-free", "at offset 8 of a freed block of 40 bytes.", STALE),
    "overrun": (SEGV, "overflow", "offset 48 of a block of 48 bytes, just past its end",
                [["peek", "overrun"], [], ["malloc", "make"]]),
    "underrun": (SEGV, "underflow", "1 byte before its start",
                 [["peek", "underrun"], [], ["malloc", "make"]]),
    "off_by_one": (ABRT, "overflow", "wrote 1 byte at offset 13 of a block of 13 bytes",
                   [[], ["free", "drop"], ["malloc", "make"]]),
    "double_free": (ABRT, "double-free", "free was given a block of 40 bytes that was already",
                    [["free", "drop"], ["free", "drop"], ["malloc", "make"]]),
    "interior_free": (ABRT, "invalid-free", "offset 8 of a block of 40 bytes",
                      [["free", "drop"], [], ["malloc", "make"]]),
    "moved": (SEGV, "use-after-free", "freed block of 100 bytes",
              [["poke", "moved"], ["realloc", "moved"], ["realloc", "moved"]]),
    "deleted": (SEGV, "use-after-free", "freed block of 100 bytes",
                [["poke", "deleted"], ["free", "deleted"], ["operator new", "deleted"]]),
    "looked_up": (SEGV, "use-after-free", "freed block of 40 bytes",
                  [["peek", "looked_up"], ["free", "drop"], ["malloc", "looked_up"]]),
    "hoard": (SEGV, "use-after-free", "freed block of 40 bytes", STALE),
}


def tops(report: str) -> list[list[str]]:
    stacks = (re.search(rf"{heading}:\n((?:    .*\n)*)", report) for heading in HEADINGS)
    return [re.findall(r"^    (\w+(?: new)?)", stack[1], re.MULTILINE)[:2] if stack else []
            for stack in stacks]


class Hits(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def execute(self, *words: Any, text: str = "", **settings: Any) -> Any:
        environment = {name: str(value) for name, value in settings.items()}
        return subprocess.run(list(map(str, words)), cwd=self.folder, env=environment, input=text,
                              capture_output=True, text=True, timeout=60)

    def play(self, scene: str, every: int = 1, **settings: Any) -> Any:
        return self.execute(MIDDEN, "run", f"--guard={every}", BUGS, scene, **settings)

    def logged(self, scene: str) -> str:
        log = self.folder / "log"
        log.unlink(missing_ok=True)
        self.assertIn(f"`midden report {log}`", self.play(scene, MIDDEN_GUARD_LOG=log).stderr)
        return log.read_text()

    def test_each_bug_has_its_words_and_its_stacks(self) -> None:
        for scene, (status, *_) in CASES.items():
            self.assertEqual(self.play(scene, MIDDEN_GUARD_LOG="log").returncode, status, scene)
        reports = self.execute(MIDDEN, "report", "log").stdout.split("\n\n")
        self.assertEqual(reports.pop(), f"midden: {len(CASES)} hits, {len(CASES)} distinct\n")
        for report, (scene, (_, kind, words, stacks)) in zip(reports, CASES.items()):
            with self.subTest(scene):
                self.assertIn(f"midden: {kind} in guards-bugs[", report)
                self.assertIn(words, report)
                self.assertEqual(tops(report + "\n"), stacks)

    def test_a_steady_loop_is_sampled_and_the_hit_is_named_at_once(self) -> None:
        done = self.execute(MIDDEN, "run", "--guard", BUGS, "steady")
        self.assertEqual((done.returncode, tops(done.stderr)), (SEGV, STALE))
        self.assertIn("| sink = *at;", done.stderr)

    def test_the_rate_is_as_asked_and_off_by_default(self) -> None:
        self.assertAlmostEqual(int(self.play("count", 100).stdout), 2000, delta=200)
        self.assertEqual(self.execute(MIDDEN, "run", BUGS, "count").stdout, "0\n")

    def test_a_correct_program_is_left_alone(self) -> None:
        for every in 1, 7:
            done = self.play("correct", every)
            self.assertEqual((done.returncode, done.stderr), (0, ""))

    def test_the_programs_own_handler_runs_once_after_the_report(self) -> None:
        done = self.play("chained", MIDDEN_GUARD_LOG="log")
        self.assertEqual((done.returncode, done.stdout), (SEGV, "handled\n"))
        self.assertEqual((self.folder / "log").read_text().count(": hit "), 1)

    def test_other_faults_are_the_programs_affair(self) -> None:
        done = self.play("own_faults")
        self.assertEqual((done.returncode, done.stdout, done.stderr), (SEGV, "recovered\n", ""))

    def test_racing_threads_leave_a_whole_report(self) -> None:
        self.assertRegex(self.logged("racing"), r"\A.*: hit (.*\n)*?.*: end\n")

    def test_without_the_command_a_hit_is_picked_out_of_a_log_later(self) -> None:
        library = shutil.copy(BUILD / "lib/libmidden-malloc.so.1", self.folder)
        runs = [self.execute(BUGS, "stale", LD_PRELOAD=library, MIDDEN_GUARD_EVERY=1).stderr
                for _ in range(2)]
        mixed = "".join(f"12:00 host app: {one}\r\nnoise\n{other}\n"
                        for one, other in zip(*map(str.splitlines, runs)))
        (self.folder / "log.gz").write_bytes(gzip.compress(mixed.encode()))
        report = self.execute(MIDDEN, "report", "-", text=mixed).stdout
        self.assertEqual(tops(report), STALE)
        self.assertIn("It was hit 2 times.", report)
        self.execute(MIDDEN, "report", "log.gz", "-o", "out")
        self.assertEqual((self.folder / "out").read_text(), report)

    def test_a_log_that_cannot_be_written_loses_nothing(self) -> None:
        said = self.play("stale", MIDDEN_GUARD_LOG="/missing/log").stderr
        self.assertIn("cannot write to MIDDEN_GUARD_LOG", said)
        self.assertEqual(tops(self.execute(MIDDEN, "report", "-", text=said).stdout), STALE)

    def test_damaged_logs(self) -> None:
        log = self.logged("stale")
        for text, status, words in ((log[:log.index(": allocated")], 0, "last lines are missing"),
                                    (log.replace(" at 0x", " at x", 1), 0, "1 damaged line"),
                                    (log.replace(" hit 1 ", " hit 9 "), 1, "version 9"),
                                    ("no hit here\n", 1, "has no hits of guards")):
            done = self.execute(MIDDEN, "report", "-", text=text)
            self.assertIn(words, done.stdout + done.stderr)
            self.assertEqual(done.returncode, status)

    def test_modes_that_have_no_guards_say_so(self) -> None:
        done = self.execute(MIDDEN, "run", "--guard", "--collect", BUGS, "stale")
        self.assertIn("--guard goes with neither", done.stderr)
        self.assertEqual(done.returncode, 2)


if __name__ == "__main__":
    unittest.main()
