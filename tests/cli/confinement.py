#!/usr/bin/python3
"""The tools keep in touch with a program that confines itself."""

import json
import shutil
import subprocess
import unittest

from support import BUILD, MIDDEN, CommandTest

SUBJECT = BUILD / "tests/cli/cli-confined"
WAYS = "close", "no-files", "setuid", "chroot", "unshare", "container", "filter", "filtered-child"
AS_NOBODY = "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"


class Confinement(CommandTest):
    def setUp(self):
        super().setUp()
        self.command = MIDDEN

    def allowed(self, *words):
        status = self.execute(*words).returncode
        self.assertGreaterEqual(status, 0, "it dies without Midden")
        if status:
            self.skipTest(f"this system does not allow {words}")
        return words

    def check(self, *program):
        """The kinds of the findings in the subject."""
        done = self.execute(self.command, "check", "--json", "out", *program)
        document = json.loads((self.folder / "out").read_text())
        summary = document["summary"]
        self.assertEqual(
            (done.stdout, summary["processes_not_searched"], summary["reports_lost"]),
            ("done\n", 0, 0), done.stderr)
        self.assertEqual(done.returncode, 23 if document["findings"] else 0, done.stderr)
        return [found["kind"] for found in document["findings"]]

    def assert_recorded(self, *program):
        done = self.execute(self.command, "record", "--children", "-o", "trace", *program, "churn")
        self.assertEqual((done.returncode, done.stdout), (0, "done\n"), done.stderr)
        traces = list(self.folder.glob("trace*"))
        self.assertGreaterEqual(max(trace.read_text().count(" 33\n") for trace in traces), 70000)
        for trace in traces:
            trace.unlink()

    def assert_profiled(self, *program):
        done = self.execute(self.command, "profile", "--sample=1", "-o", "p", *program, "leak")
        self.assertEqual((done.returncode, done.stdout), (0, "done\n"), done.stderr)
        sizes = []
        for profile in self.folder.glob("p*"):
            report = json.loads(self.midden("report", profile, "--format=json").stdout)
            sizes += [site["live_bytes"] for site in report["sites"]]
            profile.unlink()
        self.assertIn(7777, sizes)

    def test_check(self):
        for way in WAYS:
            with self.subTest(way):
                program = self.allowed(SUBJECT, way)
                self.assertEqual(self.check(*program, "overrun"), ["overflow", "leak"])
                self.assertEqual(self.check(*program, "hide"), [])

    def test_record(self):
        for way in WAYS:
            with self.subTest(way):
                self.assert_recorded(*self.allowed(SUBJECT, way))

    def test_profile(self):
        for way in WAYS:
            with self.subTest(way):
                self.assert_profiled(*self.allowed(SUBJECT, way))

    def test_a_filter_that_forbids_even_waiting(self):
        program = self.allowed(SUBJECT, "strict-filter")
        self.assert_recorded(*program)
        self.assert_profiled(*program)
        done = self.midden("check", *program, "overrun")
        self.assertEqual((done.returncode, done.stdout), (23, "done\n"))
        self.assertIn("leaks were not sought", done.stderr)

    def test_a_program_that_starts_as_another_user(self):
        self.allowed(*AS_NOBODY, "true")
        # The build tree may be closed to that user.
        self.folder.chmod(0o755)
        shutil.copytree(BUILD / "lib/midden", self.folder / "lib/midden")
        (self.folder / "bin").mkdir()
        self.command = shutil.copy(MIDDEN, self.folder / "bin")
        program = *AS_NOBODY, shutil.copy(SUBJECT, self.folder), "no-files"
        self.assertEqual(self.check(*program, "leak"), ["leak"])
        self.assert_recorded(*program)
        self.assert_profiled(*program)

    def test_a_program_that_starts_in_another_namespace(self):
        for options in ["--net"], ["--ipc"], ["--net", "--ipc", "--pid", "--fork"]:
            program = self.allowed("unshare", "-Ur", *options, SUBJECT, "chroot")
            self.assertEqual(self.check(*program, "leak"), ["leak"])
            self.assert_recorded(*program)
            self.assert_profiled(*program)
            self.assertEqual(list(self.folder.glob(".*")), [])

    def test_a_snapshot_of_a_process_that_shares_no_memory(self):
        sandbox = self.allowed("unshare", "-Ur", "--net", "--ipc", SUBJECT, "plain")[:-1]
        for program in [*sandbox, "plain"], [SUBJECT, "unshare"]:
            with subprocess.Popen(
                [MIDDEN, "profile", "--sample=1", "-o", "p", *program, "wait"], cwd=self.folder,
                stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            ) as command:
                command.stdout.readline()
                done = self.midden("snapshot", str(command.pid), "-o", "s")
            self.assertEqual((done.returncode, command.returncode), (0, 0), done.stderr)
            for name, occasion in ("s", "snapshot"), ("p", "exit"):
                report = json.loads(self.midden("report", name, "--format=json").stdout)
                self.assertEqual(report["occasion"], occasion)
                self.assertIn(("block", 7777),
                              [(root["symbol"], root["held_bytes"]) for root in report["holders"]])

    def test_the_command_under_a_filter(self):
        for way in "no-shmget", "no-socket":
            self.allowed(SUBJECT, way, "true")
            for tool, status in (["check"], 23), (["profile"], 0), (["record", "-o", way], 0):
                done = self.execute(SUBJECT, way, MIDDEN, *tool, SUBJECT, "plain", "leak")
                self.assertEqual(done.returncode, status, done.stderr)
            self.assertIn("a 0 7777", (self.folder / way).read_text())

    def test_a_program_that_is_out_of_reach_says_so(self):
        script = 'mount -t tmpfs none "$TMPDIR" && exec unshare --net --ipc "$0" plain leak'
        program = self.allowed("unshare", "-Urm", "sh", "-c", script, SUBJECT)
        for tool, words in (
            (["check"], "a leak in cli-confined"), (["record", "-o", "out"], "is not recorded"),
            (["profile"], "is not profiled"),
        ):
            done = self.midden(*tool, *program)
            self.assertEqual(done.stdout, "done\n")
            self.assertIn(words, done.stderr)

    def test_a_child_does_not_wait_for_a_command_that_has_died(self):
        script = '(kill -KILL $PPID; while kill -0 $PPID; do :; done; "$0" plain churn) & wait'
        for tool in ["check"], ["record", "--children", "-o", "out"]:
            with subprocess.Popen(
                [MIDDEN, *tool, "sh", "-c", script, SUBJECT], cwd=self.folder,
                stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            ) as command:
                command.wait()
                self.assertEqual(command.communicate(timeout=60)[0], b"done\n")

    def test_senders_that_die_awaiting_a_reply_do_not_use_up_the_mailbox(self):
        script = """
            kill -STOP $PPID
            for i in {1..130}; do
                "$0" plain leak & pids="$pids $!"
            done
            for pid in $pids; do
                until read -ra stat </proc/$pid/stat && [[ ${stat[*]:1:2} == "(cli-confined) S" ]]
                do :; done
            done
            kill -KILL $pids; wait; kill -CONT $PPID
            exec "$0" plain leak"""
        done = self.midden("check", "bash", "-c", script, SUBJECT)
        self.assertEqual(done.returncode, 23)
        self.assertIn("7777 bytes in 1 block directly lost", done.stderr)

    def test_a_process_that_dies_before_its_figures_are_taken_is_counted(self):
        script = """
            keeper=$(pgrep -P $PPID midden-keeper)
            mkfifo go
            (: >ready; read <go; exec "$0" plain leak) &
            until [[ -e ready ]]; do :; done
            kill -STOP $keeper
            echo >go
            # It also sleeps for a moment as it starts, before it has anything to hand over.
            for ((asleep = 0; asleep < 30; asleep++)); do
                read -t 0.01 <>go
                read -ra stat </proc/$!/stat
                [[ ${stat[*]:1:2} == "(cli-confined) S" ]] || asleep=0
            done
            kill -KILL $!; wait; kill -CONT $keeper"""
        done = self.midden("profile", "-o", "p", "bash", "-c", script, SUBJECT)
        self.assertIn("1 time a process could not hand over its figures", done.stderr)

    def test_a_small_stack(self):
        # The padding stands in for the kernel's random gap, and is as much as the loader survives.
        fixed = *self.allowed("setarch", "-R", "true")[:-1], "prlimit", "--stack=16384"
        most = next(
            count for count in range(12000, 0, -200) if self.execute(
                *fixed, "true", env={"PADDING": "x" * count, "LD_PRELOAD": "libm.so.6"},
            ).returncode == 0)
        for tool in (["run"], ["run", "--collect"], ["run", "--safe"], ["check"], ["profile"],
                     ["record", "-o", "out"]):
            done = self.execute(*fixed, MIDDEN, *tool, SUBJECT, "plain", "leak",
                                env={"PADDING": "x" * (most - 800)})
            self.assertEqual((done.returncode, done.stdout), (23 * (tool == ["check"]), "done\n"))


if __name__ == "__main__":
    unittest.main()
