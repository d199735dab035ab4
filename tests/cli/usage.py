#!/usr/bin/python3
"""Help, the version, and mistakes in the command line."""

import os
import re
import unittest

from support import MIDDEN, CommandTest


class Usage(CommandTest):
    def test_version(self):
        printed = self.output_of(self.midden("--version"))
        self.assertEqual(printed, f"midden {os.environ['VERSION']}\n")

    def test_every_listed_command_has_help(self):
        listing = self.output_of(self.midden("--help")).split("Commands:\n")[1].split("\n\n")[0]
        names = [line.split()[0] for line in listing.splitlines()]
        self.assertIn("run", names)
        for name in names:
            for words in ([name, "--help"], [name, "-h"], ["help", name]):
                self.assertRegex(self.output_of(self.midden(*words)),
                                 f"^Usage: midden {re.escape(name)} ")

    def test_mistakes_are_named(self):
        for words, complaint in [
            ([], "Usage: midden COMMAND"),
            (["walk"], "unknown command 'walk'"),
            (["--fast"], "unknown option '--fast'"),
            (["run"], "midden run: name a program"),
            (["run", "--stats"], "midden run: name a program"),
            (["run", "--fast", "true"], "midden run: unrecognized option '--fast'"),
            (["run", "--stats=2", "true"], "'--stats' doesn't allow an argument"),
        ]:
            with self.subTest(words):
                done = self.midden(*words)
                self.assertEqual((done.returncode, done.stdout), (2, ""))
                self.assertIn(complaint, done.stderr)

    def test_sizes_are_written_alike_for_every_option(self):
        self.write("trace", "a 0 8\n")
        for size in "4096", "4096B", "64k", "1.5MB", "1GiB", "1G":
            for words in (["profile", "-o", "p", "--sample", size, "true"],
                          ["replay", "--policy=bump", "--region", size, "trace"]):
                self.assertEqual(self.midden(*words).returncode, 0, words)
        for size in "", "k", "-1", "1 k", "1kk", "nan", "inf", "1e30":
            for words in (["profile", "--sample", size, "true"], ["replay", "--region", size, "t"]):
                self.assertIn("takes a size", self.midden(*words).stderr, words)

    def test_lost_output_is_an_error(self):
        done = self.execute("sh", "-c", '"$0" --help >/dev/full', MIDDEN)
        self.assertEqual(done.returncode, 125)
        self.assertIn("No space left", done.stderr)


if __name__ == "__main__":
    unittest.main()
