#!/usr/bin/python3
"""Children, threads, sandboxes and exit statuses."""

import ctypes
import os
import resource
import shutil
import time
import unittest

from checking import BUILD, SUBJECTS, CheckTest


class Processes(CheckTest):
    def test_each_forked_child_answers_for_its_own_blocks(self):
        done = self.check("processes", "family")
        self.assertEqual([leak["bytes"] for leak in done.findings], [2, 3, 4, 1])
        self.assertEqual(len({leak["pid"] for leak in done.findings}), 4)
        self.assertEqual(done.document["summary"]["blocks"], 4)

    def test_no_escape_round_the_fork_and_exit_handlers(self):
        has_fork = hasattr(ctypes.CDLL(None), "_Fork")
        for way in "clone", "raw", "vfork", *["_Fork"] * has_fork:
            with self.subTest(way):
                done = self.check("processes", "unusual_end", way)
                self.assertEqual(done.stdout, "")
                sizes = [found.get("bytes") for found in done.findings]
                self.assertEqual((sizes.count(None), sizes.count(77)), (1, 1))
                self.assertGreater(len(sizes), 2)

    def test_programs_that_a_shell_starts(self):
        done = self.check(
            "/bin/sh", "-c", '"$0"; "$1"; true', SUBJECTS / "double_free", SUBJECTS / "off_by_one")
        self.assertEqual(done.returncode, 23)
        self.assertEqual(
            [(found["program"], found["kind"]) for found in done.findings],
            [("double_free", "double-free"), ("off_by_one", "overflow")])

    def test_an_overrun_is_noticed_before_exec(self):
        for form, output in enumerate(["one inherited\n", "two inherited\n", "three given\n"]):
            done = self.check("processes", "overrun_and_exec", str(form), options=["--no-leaks"])
            self.assertEqual(
                ([found["kind"] for found in done.findings], done.stdout), (["overflow"], output))

    def test_a_child_that_outlives_the_program(self):
        self.finding("invalid-free", "processes", "orphan", options=["--wait", "50"])
        reading, writing = os.pipe()
        with open(reading) as source, open(writing, "w"):
            done = self.clean("processes", "orphan", "1", options=["--wait", "0"], stdin=source)
        self.assertTrue(done.document["summary"]["still_running"])
        self.assertIn("--wait", done.stderr)

    def test_the_wait_is_not_cut_short_by_a_child_that_ends(self):
        reading, writing = os.pipe()
        script = "exec 3<&0 >/dev/null 2>&1; sleep 0.4 & cat <&3 &"
        # So that the first child ends in another second of the clock than the wait began in.
        time.sleep((0.7 - time.monotonic()) % 1)
        start = time.monotonic()
        with open(reading) as source, open(writing, "w"):
            done = self.clean(
                "/bin/sh", "-c", script, options=["--wait", "1", "--no-leaks"], stdin=source)
        self.assertGreaterEqual(time.monotonic() - start, 1)
        self.assertTrue(done.document["summary"]["still_running"])

    def test_more_programs_have_names_than_files_can_be_open(self):
        for number in range(30):
            shutil.copy(SUBJECTS / "double_free", self.folder / f"copy{number}")
        done = self.check(
            "/bin/sh", "-c", "for copy in ./copy*; do $copy; done", options=["--no-leaks"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20)))
        self.assertEqual([found["stacks"]["access"][1].get("line") for found in done.findings],
                         [8] * 30)

    def test_exit_statuses(self):
        self.assertEqual(self.check("/bin/sh", "-c", "exit 7").returncode, 7)
        for chosen, status in ("5", 5), ("0", 9):
            done = self.check(
                "processes", "free_twice_often", "9", options=[f"--error-exitcode={chosen}"])
            self.assertEqual((done.returncode, len(done.findings)), (status, 1))

    def test_reports_need_nothing_that_the_program_can_close(self):
        self.finding("leak", "processes", "close_everything")
        done = self.check("processes", "use_every_descriptor")
        self.assertEqual([found["kind"] for found in done.findings], ["invalid-free"])
        self.assertEqual(done.document["summary"]["processes_not_searched"], 0)

    def test_without_the_command(self):
        done = self.execute(
            SUBJECTS / "double_free", env={"LD_PRELOAD": BUILD / "lib/midden/libmidden-check.so"})
        self.assertRegex(done.stderr, r"^midden: a bad free in double_free.*double_free\+0x")

    def test_threads_that_trade_blocks_and_fork(self):
        for options in [], ["--guard", "0"]:
            self.clean("processes", "threads_trade_and_fork", options=options)

    def test_guards_on_an_older_kernel(self):
        older = ["processes", "without_guard_advice", SUBJECTS / "accesses"]
        self.finding("overflow", *older, "read_past_last_of_many", "10000")
        self.finding("use-after-free", *older, "read_long_after")


if __name__ == "__main__":
    unittest.main()
