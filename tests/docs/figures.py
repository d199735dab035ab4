#!/usr/bin/python3
"""The manual's figures are those that were measured, and stand on one page."""

import re
import sys
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "bench"))

from harness import figures  # noqa: E402


class Figures(unittest.TestCase):
    def test_the_pages_are_as_the_results_make_them(self):
        for file, text in figures.documents().items():
            self.assertEqual(file.read_text(), text, "run: bench/run figures --text-only")

    def test_no_other_page_has_a_measured_ratio(self):
        pages = [page.name for page in (ROOT / "docs").rglob("*.md")
                 if re.search(r"\d\.\d+×", page.read_text())]
        self.assertEqual(set(pages) - {"performance.md"}, set())


if __name__ == "__main__":
    unittest.main()
