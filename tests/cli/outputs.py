#!/usr/bin/python3
"""Every file that the command writes is whole or absent."""

import os
import resource
import shutil
import signal
import stat
import subprocess
import unittest
from pathlib import Path

from support import BUILD, MIDDEN, CommandTest

SUBJECT = BUILD / "tests/cli/cli-confined"
PROFILE = Path(__file__).parents[1] / "profile/version-1.profile"
NOBODY = 65534

RECORD = "record", "-o", "out", SUBJECT, "plain", "churn"
CHECK = "check", "--error-exitcode=0", "--json", "out", SUBJECT, "plain", "leak"
REPORT = "report", PROFILE, "-o", "out"
WRITERS = (
    RECORD, CHECK, REPORT, ("profile", "-o", "out", SUBJECT, "plain", "churn"),
    ("replay", "../trace", "--policy=default", "--json", "out"),
    ("replay", "../trace", "--policy=default", "--html", "out"))


def file_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


class Outputs(CommandTest):
    def setUp(self):
        super().setUp()
        self.write("trace", "a 0 100\nf 0\n")
        self.folder.chmod(0o755)
        self.out = self.write("work/out", "old", 0o644)
        self.folder = self.out.parent
        self.environment["TMPDIR"] = str(self.folder)

    def assert_untouched(self):
        self.assertEqual({file.name: file.read_text() for file in self.folder.iterdir()},
                         {"out": "old"})

    def assert_written(self, done):
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertGreater(self.out.stat().st_size, 100)

    def with_mounts(self, script, *words):
        """Runs a script in a mount namespace of its own, with the command line in "$@"."""
        if self.execute("unshare", "-Urm", "true").returncode:
            self.skipTest("this system allows no namespaces")
        return self.execute("unshare", "-Urm", "sh", "-ec", script, "sh", MIDDEN, *words)

    def test_a_reader_of_the_old_file_sees_no_change(self):
        for words in WRITERS:
            with self.subTest(words):
                self.out.write_text("old")
                with self.out.open() as reader:
                    self.assert_written(self.midden(*words))
                    self.assertEqual(reader.read(), "old")
                self.assertEqual(os.listdir(self.folder), ["out"])

    def test_a_limit_on_file_size(self):
        for words in WRITERS:
            with self.subTest(words):
                done = self.midden(*words, preexec_fn=file_limit(100))
                self.assertRegex(done.stderr, "cannot write out: .*File too large")
                self.assertEqual((done.returncode, done.stdout.count("done")),
                                 (125, SUBJECT in words))
                self.assert_untouched()

    def test_a_full_disk(self):
        script = """mount -t tmpfs -o size=4k none .; cd "$PWD"; printf old >out
                    "$@" || echo "status $? $(ls -A) $(cat out)" """
        for words in WRITERS:
            with self.subTest(words):
                done = self.with_mounts(script, *words)
                self.assertRegex(done.stderr, "cannot write out: .*No space left")
                self.assertTrue(done.stdout.endswith("status 125 out old\n"), done.stdout)
                self.assertEqual(done.stdout.count("done"), SUBJECT in words)

    def test_the_programs_own_failure_comes_first(self):
        done = self.midden("record", "-o", "out", "sh", "-c", "exit 7", preexec_fn=file_limit(1))
        self.assertEqual(done.returncode, 7)
        self.assertIn("File too large", done.stderr)
        self.assert_untouched()

    def test_the_program_meets_its_file_limit_as_it_would_alone(self):
        done = self.midden(
            "check", "--no-leaks", "sh", "-c", "echo 12345 >../big", preexec_fn=file_limit(1))
        self.assertEqual(done.returncode, -signal.SIGXFSZ)

    def test_a_limit_on_requests_stops_the_log(self):
        done = self.midden("record", "--limit=10", *RECORD[1:], preexec_fn=file_limit(1000))
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(len(self.out.read_text().splitlines()), 14)

    def test_a_signal_while_it_writes(self):
        """The signal comes at the last moment, with the draft whole, and named or not."""
        shim = self.compile("../shim.so", """
            #include <signal.h>
            #include <stdlib.h>
            #include <string.h>
            #include <unistd.h>
            int fsync(int file) { return kill(getpid(), atoi(getenv("SIGNAL"))); }
            int access(const char *path, int mode) {
                int is_hidden = getenv("NO_PROC") && !strcmp(path, "/proc/self/fd");
                return is_hidden ? -1 : eaccess(path, mode);
            }""", "-shared", "-fPIC")
        for words, number, more in (
            (RECORD, signal.SIGTERM, {}), (CHECK, signal.SIGINT, {}), (REPORT, signal.SIGHUP, {}),
            (WRITERS[-1], signal.SIGINT, {}), (REPORT, signal.SIGTERM, {"NO_PROC": "1"}),
        ):
            with self.subTest(words=words, more=more):
                done = self.midden(
                    *words, env={"LD_PRELOAD": shim, "SIGNAL": str(number.value), **more},
                    preexec_fn=lambda number=number: signal.signal(number, signal.SIG_DFL))
                self.assertEqual(done.returncode, -number)
                self.assertIn("interrupted, so out was not written", done.stderr)
                self.assert_untouched()
        self.assert_written(self.midden(
            *REPORT, env={"LD_PRELOAD": shim, "SIGNAL": str(signal.SIGHUP.value)},
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)))

    def test_being_killed_while_the_program_runs_leaves_nothing(self):
        for words in RECORD[:3], CHECK[:4]:
            done = self.midden(*words, "sh", "-c", "kill -KILL $PPID")
            self.assertEqual(done.returncode, -signal.SIGKILL)
            self.assert_untouched()

    def test_links_and_modes_stay(self):
        self.out.rename(self.folder / "target")
        self.out.symlink_to("target")
        self.out.chmod(0o640)
        self.assert_written(self.midden(*RECORD))
        self.assertTrue(self.out.is_symlink())
        self.assertEqual(stat.S_IMODE(self.out.stat().st_mode), 0o640)
        self.out.unlink()
        self.assert_written(self.midden(*CHECK, umask=0o027))
        self.assertEqual(stat.S_IMODE(self.out.stat().st_mode), 0o640)

    def test_streams_are_written_in_place(self):
        log = self.write("log", "before\n")
        self.execute("sh", "-c", '"$@" >>log', "sh", MIDDEN, "record", "-o", "/dev/stdout",
                     "--limit=1", SUBJECT, "plain", "churn")
        self.assertEqual(log.read_text(), "before\ndone\n7777\n1\n1\n1\na 0 7777\n")
        os.mkfifo(self.folder / "pipe")
        with subprocess.Popen(["cat", self.folder / "pipe"], stdout=subprocess.PIPE) as reader:
            self.midden("check", "--json", "pipe", SUBJECT, "plain", "leak")
            self.assertIn(b'"leak"', reader.stdout.read())
        self.assertTrue((self.folder / "pipe").is_fifo())

    def test_children_get_no_files_beside_a_stream(self):
        (self.folder / "null").symlink_to("/dev/null")
        done = self.midden("record", "--children", "-o", "null", SUBJECT, "filtered-child", "leak")
        self.assertIn("children are not recorded", done.stderr)
        self.assertEqual(sorted(os.listdir(self.folder)), ["null", "out"])

    def test_a_file_that_is_a_mount_point(self):
        self.assert_written(self.with_mounts('mount --bind out out; "$@"', *REPORT))
        self.assertEqual(os.listdir(self.folder), ["out"])

    @unittest.skipUnless(os.geteuid() == 0, "it takes two users")
    def test_owners(self):
        os.chown(self.out, NOBODY, NOBODY)
        self.assert_written(self.midden(*REPORT))
        self.assertEqual((self.out.stat().st_uid, self.out.stat().st_gid), (NOBODY, NOBODY))

        # The folder is root's, so the file can be written but not replaced.
        words = shutil.copy(MIDDEN, self.folder.parent), "report", "../p", "-o", "out"
        shutil.copy(PROFILE, self.folder.parent / "p")
        self.out.write_text("old")
        self.out.chmod(0o444)
        done = self.execute(*words, user=NOBODY, env={"TMPDIR": "/tmp"})
        self.assertIn("cannot write out: Permission denied", done.stderr)
        self.assert_untouched()
        self.out.chmod(0o644)
        self.assert_written(self.execute(*words, user=NOBODY, env={"TMPDIR": "/tmp"}))


if __name__ == "__main__":
    unittest.main()
