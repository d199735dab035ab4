"""What the tests of installation share. They work in scratch folders, outside the checkout."""

import os
import shlex
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CC, CXX = os.environ.get("CC", "cc"), os.environ.get("CXX", "c++")
JOBS = str(len(os.sched_getaffinity(0)))
CONSUMER_PROGRAMS = ("shared", "static", "region", "malloc")


class InstallTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory())).resolve()
        cls.consumer = shutil.copytree(ROOT / "tests/install/consumer", cls.folder / "consumer")

    @classmethod
    def attempt(cls, *words, **variables):
        environment = {"PATH": os.environ["PATH"], "HOME": cls.folder, "TMPDIR": cls.folder,
                       "CC": CC, "LC_ALL": "C.UTF-8"}
        return subprocess.run(
            words, cwd=cls.folder, env=environment | variables, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    @classmethod
    def succeed(cls, *words, **variables):
        """The command's output, on both streams."""
        done = cls.attempt(*words, **variables)
        if done.returncode:
            command = shlex.join(map(str, words))
            raise AssertionError(f"status {done.returncode} from {command}\n{done.stdout}")
        return done.stdout

    @classmethod
    def copy_project(cls, name):
        """A repository of the checkout's files as they are now, committed or not."""
        copy = cls.folder / name
        shutil.copytree(ROOT, copy, symlinks=True, ignore=lambda folder, names: [
            name for name in names if Path(folder) == ROOT and name.startswith(("build", ".git"))])
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        cls.succeed(*git, "init", "--initial-branch=main")
        cls.succeed(*git, "add", "--all")
        cls.succeed(*git, "commit", "--message=Copy the project")
        return copy

    def build_consumer(self, name, *options):
        build = self.folder / name
        self.succeed("cmake", "-S", self.consumer, "-B", build,
                     "-DCMAKE_EXE_LINKER_FLAGS=-Wl,--as-needed", *options)
        self.succeed("cmake", "--build", build, "--parallel", JOBS)
        return build

    def check_consumer(self, build):
        for name in CONSUMER_PROGRAMS:
            self.succeed(build / name)
        self.assertIn("midden: malloc in", self.succeed(build / "malloc", MIDDEN_STATS="1"))
        self.assertNotIn("libmidden", self.succeed("ldd", build / "static", build / "region"))

    def check_run(self, midden):
        program = self.folder / "on_libgc"
        self.succeed(CC, self.consumer / "on_libgc.c", "-o", program, "-lgc")
        summary = self.succeed(midden, "run", "--stats", program)
        self.assertIn("midden: malloc in", summary)
        self.assertIn("midden: collector in", summary)

    def check_tools(self, midden):
        """Each subcommand that loads a library of its own."""
        program = self.folder / "double_free"
        self.succeed(CC, "-g", ROOT / "examples/bugs/double_free.c", "-o", program)
        checked = self.attempt(midden, "check", program)
        self.assertEqual(checked.returncode, 23, checked.stdout)
        self.assertIn("double_free.c:", checked.stdout)
        self.assertNotIn("_start", checked.stdout, "stacks must end at main")

        self.assertIn("midden: collector in",
                      self.succeed(midden, "run", "--collect", "--stats", "true"))
        self.assertIn("midden: quarantine in",
                      self.succeed(midden, "run", "--safe", "--stats", "true"))
        self.succeed(midden, "profile", "-o", "ls.profile", "ls")
        self.assertIn("<script", self.succeed(midden, "report", "ls.profile", "--format", "html"))
        self.succeed(midden, "record", "-o", "ls.rep", "ls")
        self.assertIn("default", self.succeed(midden, "replay", "ls.rep", "--policy", "default"))
