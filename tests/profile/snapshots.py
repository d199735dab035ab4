#!/usr/bin/python3
"""Asking a process while it runs."""

import os
import shutil
import signal
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import KIB, MIB, MIDDEN, SUBJECT, ProfileTest, await_true, named

NOBODY = 65534


def await_sleep(pid):
    """Until then its stack has the frames of printf, and whatever stale words are in them."""
    await_true(lambda: Path(f"/proc/{pid}/stat").read_text().split()[2] == "S")


class Snapshots(ProfileTest):
    def test_who_holds_a_given_block_and_which_holders_are_largest(self):
        command = self.start_profiled("hold")
        address = command.stdout.readline().strip()
        await_sleep(int(command.stdout.readline()))
        answer = self.snapshot(command.pid, "s", "--why", address)
        self.assertRegex(
            answer, r"retains 1021.0 KiB.*\n.*\n *100.0 MiB +100.0 MiB +global table .*\n"
            r".*-> make_table .*\n.*-> make_entries .*, through 4 blocks\n")
        report = self.report("s")
        root = report["holders"][0]
        [table] = root["children"]
        [entries] = table["children"]
        self.assertEqual((root["symbol"], root["retained_bytes"]), ("table", 100 * MIB + 800))
        self.assertEqual((entries["own_bytes"], entries["own_blocks"]), (100 * MIB, 100 * KIB))
        self.assert_near(named(report["sites"], "make_entries")["live_bytes"], 100 * MIB, 0.001)
        self.assertEqual([step["path_blocks"] for step in report["why"]["path"]], [0, 1, 4])
        self.assertIn("The block retains", self.output_of(
            "sh", "-c", '"$0" snapshot $1 --why $2 -o - | "$0" report -', MIDDEN, command.pid,
            address))
        self.assert_refused(125, "No space left", "snapshot", command.pid, "-o", "/dev/full")
        self.assertNotIn(b"secret", (self.folder / "s").read_bytes())
        self.assert_refused(1, "no block in use at 0x10", "snapshot", command.pid, "--why", "0x10")
        command.stdin.close()
        self.assertEqual(command.wait(), 0)

    def test_each_worker_of_a_daemon_keeps_lost_apart_from_growing(self):
        command = self.start(MIDDEN, "profile", "--sample", "1", "-o", "p", SUBJECT, "daemon")
        for turn in "first", "second":
            command.stdin.write("\n")
            workers = sorted(int(command.stdout.readline()) for _ in range(2))
            for pid in workers:
                await_sleep(pid)
                self.snapshot(pid, f"{turn}.{pid}")
        os.killpg(command.pid, signal.SIGTERM)
        self.assertEqual(command.wait(), -signal.SIGTERM)
        self.assertEqual(self.report("p")["totals"]["lost_bytes"], 0)
        for pid in workers:
            last = self.folder / f"p.{pid}"
            await_true(lambda: last.exists() and self.report(last)["occasion"] == "exit")
            for file in f"second.{pid}", last:
                report = self.report(file, "--base", f"first.{pid}")
                backlog = named(report["holders"], "backlog")
                self.assertEqual((backlog["held_bytes"], backlog["growth_bytes"]),
                                 (4 * MIB, 2 * MIB))
                self.assertEqual(backlog["children"][0]["growth_bytes"], 2 * MIB)
                self.assertEqual(report["totals"]["lost_bytes"], 40 * KIB)
                self.assertEqual(sum(lost["growth_bytes"] for lost in report["lost"]), 20 * KIB)
                self.assertIn("lose", report["lost"][0]["name"])
                jobs = named(report["sites"], "make_jobs")
                self.assertEqual(jobs["lost_bytes"], 0)
                self.assertGreater(jobs["reachable_growth_bytes"], 0)
            self.assertRegex(
                self.output_of(MIDDEN, "report", last, "--base", f"first.{pid}"),
                r"Reachable and growing, by holder\n.*\n +\+2.0 MiB +4.0 MiB .* global backlog")

    def test_a_sleeping_program_sleeps_on(self):
        for forever in 0, 1:
            command = self.start_profiled("doze", forever)
            pid = int(command.stdout.readline())
            for _ in range(2):
                await_sleep(pid)
                self.assertIn("global cache", self.output_of(MIDDEN, "snapshot", pid))
            command.terminate()
            self.assertEqual(command.wait(), -signal.SIGTERM)

    def test_many_may_ask_while_threads_allocate_and_fork(self):
        command = self.start_profiled("threads", 400_000)
        pid = int(command.stdout.readline())
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda number: self.snapshot(pid, f"s{number}"), range(6)))
        command.stdin.close()
        self.assertEqual(command.wait(), 0)
        self.assertEqual(self.report("s5")["process_id"], pid)
        self.assertEqual(len(list(self.folder.glob("p.*"))), 8)
        self.assertEqual(self.report("p")["totals"]["lost_bytes"], 0)

    def test_ids_of_no_process(self):
        self.assert_refused(1, "there is no process", "snapshot", 2**31 - 1)
        for word in "0", "redis", "12x", "99999999999":
            self.assert_refused(2, "is not a process id", "snapshot", word)

    @unittest.skipUnless(os.geteuid() == 0, "only root can become another user")
    def test_another_user_may_not_ask(self):
        command = self.start_profiled("doze")
        pid = int(command.stdout.readline())
        self.folder.chmod(0o755)
        done = self.execute(shutil.copy(MIDDEN, self.folder), "snapshot", pid, user=NOBODY)
        self.assertIn("another user's", done.stderr)
        self.assertEqual((done.returncode, done.stdout), (1, ""))


if __name__ == "__main__":
    unittest.main()
