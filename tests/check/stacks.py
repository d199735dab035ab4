#!/usr/bin/python3
"""Stacks survive code that has only frame pointers, or only .debug_frame."""

import platform
import resource
import unittest

from checking import CheckTest, functions


def limit_stack():
    resource.setrlimit(resource.RLIMIT_STACK, (8 << 20, 8 << 20))


class Stacks(CheckTest):
    def test_with_no_eh_frame(self):
        for program in "frames-pointers", "frames-debug":
            with self.subTest(program):
                found = self.finding("leak", program, "lose")
                names = [name for name in functions(found, "allocation") if name != "take"]
                self.assertEqual(names, ["malloc", "inner", "outer", "lose", "main"])

    @unittest.skipUnless(platform.machine() == "x86_64", "the probe's register is known for x86-64")
    def test_an_overflow_in_a_stack_clash_probe(self):
        found = self.finding("bad-pointer", "frames-probed", "probe", preexec_fn=limit_stack)
        self.assertIn("stack ran out", found["description"])
        self.assertEqual(functions(found, "access"), ["huge_frame", "probe", "main"])


if __name__ == "__main__":
    unittest.main()
