#!/usr/bin/python3
"""A freed block is not reused while anything points to it, or a message says that it may be."""

import unittest

from checking import CheckTest


class Quarantine(CheckTest):
    def test_awkward_places(self):
        for case in "tagged_pointers", "a_mapping_near_the_heap", "a_block_with_a_guard_region":
            with self.subTest(case):
                self.assertNotIn("too soon", self.clean("quarantine", case).stderr)

    def test_a_thread_that_cannot_be_stopped(self):
        done = self.clean("quarantine", "a_thread_that_cannot_be_stopped")
        self.assertEqual(done.stderr.count("freed blocks may be reused too soon"), 1, done.stderr)


if __name__ == "__main__":
    unittest.main()
