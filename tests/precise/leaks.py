#!/usr/bin/python3
"""Counted objects are on lists, which must neither hide leaks nor be lost to a collector."""

import os
import subprocess
import unittest
from pathlib import Path

MIDDEN = Path(os.environ["MIDDEN_BUILD"]) / "bin/midden"


def run(command, *arguments):
    return subprocess.run(
        [MIDDEN, *command.split(), os.environ["LEAKY"], *arguments], capture_output=True, text=True)


class Leaks(unittest.TestCase):
    def test_a_forgotten_release_and_a_dead_cycle_are_leaks(self):
        for fate in "forgotten", "cycle":
            done = run("check", fate)
            self.assertNotEqual(done.returncode, 0)
            self.assertRegex(done.stderr, r"(?s)midden: leak.*make_pairs")

    def test_what_the_program_still_holds_is_not(self):
        done = run("check", "kept")
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_a_collector_behind_malloc_leaves_listed_objects_alone(self):
        done = run("run --collect", "cycle", "collect")
        self.assertEqual(done.returncode, 0, done.stderr)


if __name__ == "__main__":
    unittest.main()
