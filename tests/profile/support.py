"""What the profiler's tests share. CMakeLists.txt sets the environment that they read."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

BUILD = Path(os.environ["MIDDEN_BUILD"]).resolve()
MIDDEN = BUILD / "bin/midden"
SUBJECT = BUILD / "tests/profile/profile-subject"
KIB, MIB = 1 << 10, 1 << 20


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            print(f"skipped: {tool} is not installed")
            sys.exit(77)


def named(items, word):
    """The first site or holder with this word in its name."""
    for item in items:
        if word in item["name"]:
            return item
    raise AssertionError(f"no {word} among {[item['name'] for item in items]}")


def await_true(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


class ProfileTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()
        # A keeper that is killed leaves its socket in TMPDIR.
        scratch = self.enterContext(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self.environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder), "TMPDIR": scratch}

    def execute(self, *words, **options):
        return subprocess.run(
            list(map(str, words)), cwd=self.folder, env=self.environment, capture_output=True,
            text=True, errors="replace", timeout=100, **options)

    def output_of(self, *words, **options):
        done = self.execute(*words, **options)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def assert_refused(self, status, words, *arguments, **options):
        done = self.execute(MIDDEN, *arguments, **options)
        self.assertIn(words, done.stderr)
        self.assertEqual(done.returncode, status)

    def assert_near(self, value, expected, share):
        self.assertAlmostEqual(value, expected, delta=share * expected)

    def report(self, file, *options):
        return json.loads(self.output_of(MIDDEN, "report", file, "--format", "json", *options))

    def profile(self, *command, file="p"):
        self.output_of(MIDDEN, "profile", "-o", file, *command, stdin=subprocess.DEVNULL)
        return self.report(file)

    def snapshot(self, pid, file, *options):
        return self.output_of(MIDDEN, "snapshot", pid, "-o", file, *options)

    def start(self, *words):
        """In a group of its own, which is killed when the test ends."""
        process = subprocess.Popen(
            list(map(str, words)), cwd=self.folder, env=self.environment, stdin=subprocess.PIPE,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, bufsize=1,
            start_new_session=True)

        def stop():
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            # Its keeper has standard error open until it has written everything.
            process.stderr.read()
            process.__exit__(None, None, None)

        self.addCleanup(stop)
        return process

    def start_profiled(self, *words):
        return self.start(MIDDEN, "profile", "-o", "p", SUBJECT, *words)

    def compile(self, name, source, *flags, compiler="CC"):
        language = "-xc" if compiler == "CC" else "-xc++"
        self.output_of(os.environ[compiler], "-g", "-o", name, language, "-", *flags, input=source)
        return self.folder / name
