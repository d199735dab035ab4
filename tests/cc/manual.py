#!/usr/bin/python3
"""Each command on the student's page prints the lines that the page shows, in that order."""

import re
import unittest
from pathlib import Path

from building import BuildTest
from support import MIDDEN

ROOT = Path(__file__).resolve().parents[2]
SESSION = re.compile(r"^    \$ (.*)\n((?:    (?!\$).*\n)+)", re.M)


def lines_of(report: str) -> list[str]:
    """Without what differs from run to run."""
    return [re.sub(r"\[\d+\]$|0x\w+", "", line.strip()) for line in report.splitlines()]


class Manual(BuildTest):
    def test_each_report_is_as_shown(self) -> None:
        self.need("gcc", "clang")
        sessions = SESSION.findall((ROOT / "docs/bugs.md").read_text())
        self.assertGreater(len(sessions), 8)
        for example in (ROOT / "examples/bugs").rglob("*.c"):
            (self.folder / example.name).write_text(example.read_text())
        for command, shown in sessions:
            with self.subTest(command):
                done = self.execute("sh", "-c", command, text="7\n", CC="gcc",
                                    PATH=f"{MIDDEN.parent}:/usr/bin:/bin")
                self.assertEqual(done.returncode, 23, done.stderr)
                printed = iter(lines_of(done.stderr))
                self.assertEqual([line for line in lines_of(shown) if line not in printed], [],
                                 done.stderr)


if __name__ == "__main__":
    unittest.main()
