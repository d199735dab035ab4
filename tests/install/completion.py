#!/usr/bin/python3
"""Bash completion. The last word of each line is the one being typed."""

import os
import unittest

from support import ROOT, InstallTest

COMPLETE = """
    . "$0"
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    "_$(basename "$1" | tr - _)" "$1"
    echo "${COMPREPLY[@]}"
"""


class Completion(InstallTest):
    def offers(self, line, command="midden"):
        return sorted(self.succeed(
            "bash", "-c", COMPLETE, ROOT / "packaging/completion.bash",
            f"{os.environ['MIDDEN_BUILD']}/bin/{command}", *line.split(" ")).split())

    def test_subcommands(self):
        self.assertEqual(self.offers("re"), ["record", "replay", "report"])
        self.assertEqual(self.offers("help ch"), ["check"])
        self.assertEqual(self.offers("--v"), ["--version"])

    def test_options(self):
        self.assertEqual(self.offers("run --st"), ["--stats"])
        self.assertEqual(self.offers("c++ --uni"), ["--uninitialized"])
        self.assertEqual(self.offers("check --json out.json --no-l"), ["--no-leaks"])
        self.assertEqual(self.offers("check --json = out.json --no-l"), ["--no-leaks"])
        self.assertEqual(self.offers("report a.profile --ba"), ["--base"])

    def test_values(self):
        self.assertEqual(self.offers("report a.profile --format h"), ["html"])
        self.assertEqual(self.offers("replay --align "), ["16", "8"])

    def test_the_program(self):
        for line in ("run mkdi", "run --stats mkdi", "run -- mkdi", "profile -o out mkdi"):
            self.assertIn("mkdir", self.offers(line))

    def test_memcheck(self):
        for line, offers in [("--leak-c", ["--leak-check="]), ("-q --exa", ["--exact"]),
                             ("--leak-check = f", ["full"]), ("--xml =", ["no", "yes"]),
                             ("--log-file = mkdi", []), ("ls --leak", [])]:
            self.assertEqual(self.offers(line, "midden-memcheck"), offers, line)
        self.assertIn("mkdir", self.offers("--xml = no mkdi", "midden-memcheck"))

    def test_the_rest_is_left_to_the_shell(self):
        for line in ("profile -o mkdi", "report mkdi", "run ls --st", "walk --"):
            self.assertEqual(self.offers(line), [])


if __name__ == "__main__":
    unittest.main()
