#!/usr/bin/python3
"""A program that uses heaps works under each tool, which sees their blocks as it does malloc's."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILD = Path(os.environ["MIDDEN_BUILD"])
HABITS = BUILD / "tests/malloc/test-malloc-heap_habits"
SUITE = [BUILD / "tests/malloc/test-malloc-heaps",
         *re.findall(r"cmocka_unit_test\((?!native_)(\w+)",
                     Path(__file__).with_name("heaps.c").read_text())]


class Tools(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def midden(self, *words, status=0, **environment):
        done = subprocess.run([BUILD / "bin/midden", *words], cwd=self.folder, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                              env=os.environ | environment)
        self.assertEqual(done.returncode, status, done.stdout)
        return done.stdout

    def test_every_tool_runs_them(self):
        self.midden("run", "--collect", *SUITE, TEST_COLLECTED="1")
        for tool in "run --safe", "check", "profile", "record -o trace.rep":
            with self.subTest(tool):
                self.midden(*tool.split(), *SUITE)

    def test_check_reports_no_heap_that_is_kept_or_destroyed(self):
        self.midden("check", HABITS, "keeps")
        self.midden("check", HABITS, "destroys")

    def test_check_finds_bugs_in_them(self):
        for habit, words in (("overruns", r"overflow(.|\n)*fill_heap"),
                             ("frees-late", r"double.free(.|\n)*midden_heap_destroy"),
                             ("loses", r"leak(.|\n)*midden_heap_create")):
            with self.subTest(habit):
                self.assertRegex(self.midden("check", HABITS, habit, status=23), words)

    def test_record_has_each_block_and_its_end(self):
        self.midden("record", "-o", "trace.rep", HABITS, "destroys")
        trace = (self.folder / "trace.rep").read_text()
        blocks = set(re.findall(r"^a (\d+) 1234$", trace, re.M))
        self.assertEqual(len(blocks & set(re.findall(r"^f (\d+)$", trace, re.M))), 100)

    def test_profile_names_the_caller(self):
        self.midden("profile", HABITS, "keeps")
        self.assertIn("fill_heap", self.midden("report", "midden.profile"))


unittest.main()
