#!/usr/bin/python3
"""Blocks that are not malloc's: the collector's, and those of a pool."""

import platform
import unittest

from checking import CheckTest, functions


class Heaps(CheckTest):
    def test_an_overrun_of_a_collected_block(self):
        for fate in "012":
            found = self.finding("overflow", "collected", "overrun", fate)
            self.assertEqual((found["offset"], found["block"]["bytes"]), (32, 32))
            self.assertIn("overrun", functions(found, "allocation"))

    def test_a_collected_cell_is_the_programs_once_it_asks(self):
        self.clean("collected", "uses_whole_cells")

    @unittest.skipUnless(platform.machine() == "x86_64", "requests are heard only on x86-64")
    def test_a_pool_that_makes_valgrinds_requests(self):
        for place in "in_a_block", "in_a_global":
            self.clean("pools", place)
            for mistake, kind, offset in [
                    ("1", "overflow", 16), ("2", "use-after-free", 3), ("3", "double-free", 0)]:
                with self.subTest(place=place, kind=kind):
                    found = self.finding(kind, "pools", place, mistake)
                    self.assertEqual((found["offset"], found["block"]["bytes"]), (offset, 16))
                    self.assertEqual(functions(found, "allocation")[0], "pool_take")


if __name__ == "__main__":
    unittest.main()
