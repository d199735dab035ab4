#!/usr/bin/python3
"""A program behaves as it would alone, and leaves a profile however it ends."""

import os
import resource
import shutil
import signal
import subprocess
import time
import unittest
from pathlib import Path

from support import MIB, MIDDEN, SUBJECT, ProfileTest, await_true, named


def keeper_of(command):
    children = Path(f"/proc/{command}/task/{command}/children").read_text().split()
    return next(int(pid) for pid in children if "keeper" in Path(f"/proc/{pid}/comm").read_text())


class Endings(ProfileTest):
    def assert_has_the_cache(self, occasion):
        report = self.report("p")
        self.assertEqual(report["occasion"], occasion)
        self.assertEqual(named(report["sites"], "make_entries")["live_bytes"], 2 * MIB)
        self.assertEqual("holders" in report, occasion == "exit")
        self.assertIn("make_entries", self.output_of(MIDDEN, "report", "p"))

    def test_streams_and_status_are_the_programs_own(self):
        done = self.execute(
            MIDDEN, "profile", "-o", "p", "sh", "-c", "read a; cd /; echo $a; echo b >&2; exit 7",
            input="in\n")
        self.assertEqual((done.returncode, done.stdout, done.stderr), (7, "in\n", "b\n"))
        self.assertEqual(self.report("p")["occasion"], "exit")
        self.assertEqual(os.listdir(self.folder), ["p"])

    def test_signals_that_ask_it_to_end_take_a_snapshot_and_others_leave_the_samples(self):
        for number, occasion in (
            (signal.SIGTERM, "exit"), (signal.SIGINT, "exit"), (signal.SIGKILL, "death"),
            (signal.SIGSEGV, "death"),
        ):
            with self.subTest(number.name):
                done = self.execute(
                    MIDDEN, "profile", "-o", "p", SUBJECT, "die", number.value,
                    preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
                self.assertEqual(done.returncode, -number)
                self.assert_has_the_cache(occasion)

    def test_a_fast_timer_does_not_cut_the_last_snapshot_short(self):
        command = self.start_profiled("tick", 1000)
        command.stdout.readline()
        keeper = keeper_of(command.pid)
        os.kill(keeper, signal.SIGSTOP)  # as slow to answer as on a busy machine
        command.stdin.write("\n")
        time.sleep(0.3)
        os.kill(keeper, signal.SIGCONT)
        self.assertEqual(command.wait(), 0)
        self.assert_has_the_cache("exit")

    def test_the_program_sees_no_handler_of_ours(self):
        self.profile(SUBJECT, "dispositions")

    def test_it_may_be_killed_along_with_the_command(self):
        command = self.start_profiled("doze")
        command.stdout.readline()
        os.killpg(command.pid, signal.SIGKILL)
        command.stderr.read()
        self.assert_has_the_cache("death")

    def test_a_checkpoint_is_left_if_everything_is_killed(self):
        command = self.start_profiled("doze")
        await_true((self.folder / "p").exists)
        os.kill(keeper_of(command.pid), signal.SIGKILL)
        os.killpg(command.pid, signal.SIGKILL)
        self.assert_has_the_cache("checkpoint")

    def test_the_last_thread_to_end_need_not_be_main(self):
        report = self.profile(SUBJECT, "leave-main")
        self.assertEqual(named(report["holders"], "cache")["held_bytes"], MIB)

    def test_a_program_that_is_replaced_keeps_the_file_and_a_child_gets_its_own(self):
        report = self.profile("sh", "-c", '"$0" many 100; exec "$0" many 200', SUBJECT)
        self.assertEqual(named(report["holders"], "cache")["held_blocks"], 200)
        [other] = self.folder.glob("p.*")
        child = self.report(other)
        self.assertEqual(named(child["holders"], "cache")["held_blocks"], 100)
        self.assertEqual((child["parent_id"], other.suffix),
                         (report["process_id"], f".{child['process_id']}"))

    def test_a_daemon_that_outlives_the_command_is_written_when_it_ends(self):
        pid = int(self.output_of(
            MIDDEN, "profile", "-o", "p", "sh", "-c",
            'mkfifo ready; "$0" doze >ready 2>&1 & read pid <ready; echo $pid', SUBJECT))
        os.kill(pid, signal.SIGTERM)
        file = self.folder / f"p.{pid}"
        await_true(lambda: file.exists() and self.report(file)["occasion"] == "exit")
        self.assertEqual(named(self.report(file)["holders"], "cache")["held_bytes"], 2 * MIB)

    def test_a_file_that_cannot_be_made_is_refused_before_the_program_runs(self):
        for path, cause in ("missing/p", "No such file"), (".", "Is a directory"):
            self.assert_refused(125, f"cannot write {path}: {cause}",
                                "profile", "-o", path, "touch", "ran")
        self.assertEqual(os.listdir(self.folder), [])

    def test_the_program_is_not_overwritten(self):
        program = Path(shutil.copy("/bin/true", self.folder))
        self.assert_refused(2, "would overwrite the program", "profile", "-o", "true", program)
        self.assertEqual(program.read_bytes(), Path("/bin/true").read_bytes())

    def test_the_file_may_be_named_by_a_descriptor(self):
        for number in 1, 3:
            self.output_of("sh", "-c", f'"$0" profile -o /proc/self/fd/{number} true {number}>p',
                           MIDDEN)
            self.assertEqual(self.report("p")["occasion"], "exit")

    def test_a_full_disk_is_an_error_and_the_old_profile_stays(self):
        self.assert_refused(125, "cannot write /dev/full: No space left on device",
                            "profile", "-o", "/dev/full", "true")
        (self.folder / "p").write_text("old")
        self.assert_refused(
            125, "cannot write p: File too large", "profile", "-o", "p", "true",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
        self.assertEqual([file.read_text() for file in self.folder.iterdir()], ["old"])

    def test_bad_command_lines(self):
        self.assert_refused(2, "name a program", "profile", "-o", "p")
        self.assert_refused(2, "name a file", "profile", "-o", "-", "true")
        for size in "0", "-1", "2G", "1025M", "12x", "":
            self.assert_refused(2, "--sample takes", "profile", "--sample", size, "true")
        self.assert_refused(127, "no-such-program", "profile", "no-such-program",
                            stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    unittest.main()
