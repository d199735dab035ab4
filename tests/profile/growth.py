#!/usr/bin/python3
"""Growth since a base is put down to the right site and holder, and adds up."""

import unittest
from pathlib import Path

from support import KIB, MIDDEN, ProfileTest, named

SHOP = """#include <stdlib.h>
BEFORE
void *jobs[100], *orders[100], *notes[100];
static void *make(size_t bytes) { return malloc(bytes); }
static void remember(void) { static void *volatile seen; seen = malloc(7000); }
int main(void) {
    for (int i = 0; i < 100; i++) jobs[i] = make(1000);
BETWEEN
    for (int i = 0; i < 50; i++) orders[i] = make(1000);
    for (int i = 0; i < 100; i++) notes[i] = make(3000);
    remember();
}
"""
# It moves the code, the variables and their numbers.
HELPER = "char room[512] = {1}; int help(int x) { static int calls; return x * ++calls; }\n"
INSERTED = "    for (int i = 50; i < 60; i++) orders[i] = make(200);"


class Growth(ProfileTest):
    def build_and_profile(self, name, before, between, *flags):
        source = SHOP.replace("BEFORE\n", before).replace("BETWEEN", between)
        self.profile("--sample", "1", self.compile(name, source, *flags), file=f"{name}.profile")

    def assert_adds_up(self, report):
        now, base = report["totals"], report["base_totals"]
        for rows, field in (("sites", "live_bytes"), ("holders", "reachable_bytes"),
                            ("lost", "lost_bytes")):
            self.assertEqual(sum(row["growth_bytes"] for row in report[rows]),
                             now[field] - base[field], rows)

    def test_an_edit_that_moves_code_and_adds_a_site_shows_only_that_site(self):
        for flags in [], ["-g0"], ["-g0", "-s"], ["-O2", "-fno-builtin"]:
            with self.subTest(flags):
                self.build_and_profile("old", "", "", *flags)
                self.build_and_profile("new", HELPER, INSERTED, *flags)
                report = self.report("new.profile", "--base", "old.profile")
                self.assert_adds_up(report)
                for rows in "sites", "holders":
                    # With no symbols, each word of an array is a root.
                    grown = [2000] if rows == "sites" or "-s" not in flags else [200] * 10
                    self.assertEqual(
                        [row["growth_bytes"] for row in report[rows] if row["growth_bytes"]], grown)

    def test_sites_are_known_after_their_callers_have_been_split(self):
        self.build_and_profile("old", "", "")
        source = SHOP.replace("BEFORE", "").replace("BETWEEN", "").replace("int main", "void work")
        source += "void *fresh; int main(void) { work(); fresh = malloc(64); }"
        self.profile("--sample", "1", self.compile("new", source))
        report = self.report("p", "--base", "old.profile")
        self.assertEqual([site["growth_bytes"] for site in report["sites"]], [0, 0, 0, 0, 64])

    def test_a_stripped_program_s_globals_are_known_after_they_move(self):
        source = ("#include <stdlib.h>\n%s void *a, *b;\n"
                  "int main(void) { a = malloc(5000); b = malloc(9000); }")
        for name, before in ("old", ""), ("new", HELPER):
            self.profile(self.compile(name, source % before, "-s"), file=f"{name}.p")
        holders = self.report("new.p", "--base", "old.p")["holders"]
        self.assertEqual([(root["held_bytes"], root["growth_bytes"]) for root in holders],
                         [(9000, 0), (5000, 0)])

    def test_in_one_build_two_lines_are_never_taken_for_each_other(self):
        program = self.compile("either", """#include <stdlib.h>
            void *first, *second;
            int main(int count, char **words) {
                if (count > 1) first = malloc(8192);
                else second = malloc(8192);
            }""", "-Wl,--build-id")
        self.profile(program, "first", file="base")
        self.profile(program)
        report = self.report("p", "--base", "base")
        self.assert_adds_up(report)
        self.assertEqual([(site["name"], site["growth_bytes"]) for site in report["sites"]],
                         [("main (<stdin>:5)", 8 * KIB), ("main (<stdin>:4)", -8 * KIB)])
        self.assertEqual(named(report["holders"], "first")["growth_bytes"], -8 * KIB)
        text = self.output_of(MIDDEN, "report", "p", "--base", "base")
        self.assertRegex(text, r"Shrinking or gone.*\n.*\n +-8.0 KiB +0 B +0 B  global first")
        self.assertRegex(text, r"by shrinkage\n  -8.0 KiB, to 0 B.*\n +main \(<stdin>:4\)")

    def test_a_profile_from_the_first_release_serves_on_either_side(self):
        stored = Path(__file__).with_name("version-1.profile")
        self.build_and_profile("new", "", "")
        self.assert_adds_up(self.report("new.profile", "--base", stored))
        self.assert_adds_up(self.report(stored, "--base", "new.profile"))


if __name__ == "__main__":
    unittest.main()
