"""What the tests of `midden cc` share."""

import json
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

from support import MIDDEN

PROGRAMS = Path(__file__).resolve().with_name("programs")
Word = str | Path
Finding = dict[str, Any]


class BuildTest(unittest.TestCase):
    """The tests of a class share a folder, and so what has been built in it."""

    folder: Path

    @classmethod
    def setUpClass(cls) -> None:
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory())).resolve()

    @staticmethod
    def need(*commands: str) -> None:
        for command in commands:
            if not shutil.which(command):
                print(f"skipped: {command} is not installed")
                raise unittest.SkipTest(command)

    @classmethod
    def execute(cls, *words: Word, text: str = "", **settings: Word
                ) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            words, cwd=cls.folder, env={"PATH": "/usr/bin:/bin", "TMPDIR": cls.folder, **settings},
            input=text, capture_output=True, text=True, errors="replace", timeout=60)

    @classmethod
    def succeed(cls, *words: Word, text: str = "", **settings: Word) -> str:
        done = cls.execute(*words, text=text, **settings)
        assert (done.returncode, done.stderr) == (0, ""), f"{words}:\n{done.stdout}{done.stderr}"
        return done.stdout

    def check(self, *words: Word, **settings: Word) -> tuple[str, list[Finding]]:
        """Runs under `midden check`, and gives the output and the findings."""
        done = self.execute(MIDDEN, "check", "--json", "report.json", *words, text="", **settings)
        findings: list[Finding] = json.loads((self.folder / "report.json").read_text())["findings"]
        self.assertEqual(done.returncode, 23 if findings else 0, done.stdout + done.stderr)
        self.assertNotIn("without Midden", done.stderr)
        return done.stdout, findings
