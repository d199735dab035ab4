#!/usr/bin/python3
"""A folder of src/cli includes only from those that its CMakeLists.txt lists above it."""

import re
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2] / "src/cli"


class Folders(unittest.TestCase):
    def test_each_includes_only_from_those_above_it(self):
        order = re.findall(r"^#   (\w+) ", (SOURCE / "CMakeLists.txt").read_text(), re.MULTILINE)
        self.assertCountEqual(order, [path.name for path in SOURCE.iterdir() if path.is_dir()])
        for position, folder in enumerate(order):
            for file in (SOURCE / folder).rglob("*.[ch]"):
                used = set(re.findall(r'#include "cli/(\w+)/', file.read_text()))
                self.assertEqual(used - set(order[:position + 1]), set(), file)


if __name__ == "__main__":
    unittest.main()
