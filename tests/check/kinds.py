#!/usr/bin/python3
"""Under midden-memcheck, every block that is left gets the fate that valgrind gives it."""

import unittest
from xml.etree import ElementTree

from checking import BUILD, SUBJECTS, CheckTest


class Kinds(CheckTest):
    def memcheck(self, case, *options):
        return self.execute(
            BUILD / "bin/midden-memcheck", "--leak-check=full", "--show-leak-kinds=all", *options,
            SUBJECTS / "kinds", case)

    def fates(self, case):
        """Each group's kind and bytes, which for a lost block include those that hang off it."""
        self.memcheck(case, "--xml=yes", "--xml-file=out.xml")
        errors = ElementTree.parse(self.folder / "out.xml").findall("error")
        return sorted(
            (int(error.findtext("xwhat/leakedbytes")), error.findtext("kind")[len("Leak_"):])
            for error in errors)

    def test_every_fate(self):
        self.assertEqual(self.fates("every_fate"), [
            (11, "IndirectlyLost"), (20, "PossiblyLost"), (21, "DefinitelyLost"),
            (21, "PossiblyLost"), (30, "StillReachable"), (31, "StillReachable"),
            (40, "DefinitelyLost"), (50, "StillReachable"), (60, "StillReachable"),
            (104, "StillReachable"), (136, "StillReachable"), (200, "StillReachable")])

    def test_what_the_runtimes_keep_counts_as_freed(self):
        self.assertIn("All heap blocks were freed", self.memcheck("tidy").stderr)

    def test_an_open_stream_is_reachable_and_its_descriptor_has_a_stack(self):
        self.assertEqual([kind for _, kind in self.fates("left_open")], ["StillReachable"])
        self.assertRegex(
            self.memcheck("left_open", "--track-fds=yes").stderr,
            r"descriptor 3: /dev/null\n.* fopen .*\n.* left_open")

    def test_leaks_are_sought_after_a_fatal_signal(self):
        self.assertIn("DefinitelyLost", [kind for _, kind in self.fates("lose_and_abort")])


if __name__ == "__main__":
    unittest.main()
