#!/usr/bin/python3
"""A student's own allocator, through midden replay."""

import json
import os
import shutil
import subprocess
import unittest

from replaying import REQUESTS, ROOT, ReplayTest

ALLOCATORS = ROOT / "tests/replay/allocators"
CORNERS = "0\n4\n8\n0\nf -1\nr 0 10\na 1 0\nr 0 5000\nr 0 0\nf 0\nr 1 30\nf 3\n"


def line_of(name, words):
    lines = (ALLOCATORS / name).read_text().splitlines()
    return f"{name}:{next(i for i, line in enumerate(lines, 1) if words in line)}"


def runs_32_bit_programs(folder):
    try:
        subprocess.run(["cc", "-m32", "-xc", "-", "-o", folder / "probe"], check=True,
                       input=b"int main(void) { return 0; }", capture_output=True)
        return subprocess.run([folder / "probe"]).returncode == 0
    except (OSError, subprocess.CalledProcessError):
        return False


class Lab(ReplayTest):
    def replay(self, allocator, *words, status=0):
        """The allocator's results, and the table with all else that was printed."""
        scratch = self.folder / "scratch"
        scratch.mkdir(exist_ok=True)
        done = self.midden("replay", "--json=-", "--policy=bump", "--allocator", allocator, *words,
                           env={"TMPDIR": str(scratch)})
        self.assertEqual(done.returncode, status, done.stderr)
        self.assertEqual(os.listdir(scratch), [])
        return json.loads(done.stdout)["results"][1::2], done.stderr

    def test_the_example_is_measured_and_drawn_beside_the_policies(self):
        self.write("corners", CORNERS)
        self.write("t", "a 0 100\na 1 20\nf 0\na 2 90\n")
        results, table = self.replay(ROOT / "examples/lab/mm.c", "t", "corners", "--align=16",
                                     ROOT / "tests/replay/stored/sed.rep", "--html=page.html")
        self.assertEqual([result["status"] for result in results], ["ok"] * 3)
        self.assertEqual(results[0]["peak_heap_bytes"], 16 + 128 + 48)
        self.assertAlmostEqual(results[0]["utilization"], 120 / 192, 5)
        self.assertGreater(results[2]["ns_per_request"], 0)
        self.assertRegex(table, r"Mean of 3 traces\n.*\n.*\n.*mm\.c +\d+\.\d%")
        self.assertIn("your allocator", (self.folder / "page.html").read_text())

    def test_each_mistake_is_named_with_its_request(self):
        crash = line_of("broken.c", "/* crashes")
        mistakes = {
            "a 2 101": (3, "a block is misaligned"),
            "a 2 102": (3, "a block overlaps another"),
            "a 2 103": (3, "a block is outside the heap"),
            "a 2 104\nf 1": (4, "a block's contents changed"),
            "r 0 400000": (3, "a block's contents changed"),
            "a 2 105": (3, "it returned NULL, though"),
            "a 2 106": (3, f"it crashed (Segmentation fault at address 0x0) at {crash}"),
            "a 2 107": (3, "it hung at broken.c:"),
            "a 2 108": (3, f"it crashed (Aborted) at {line_of('broken.c', 'assert(')}"),
            "a 2 109": (3, "it called exit(0)"),
            "a 2 110": (3, "it crashed (Segmentation fault"),
            "a 2 111": (3, f"at {crash}, after being initialized again"),
        }
        traces = [self.write(f"t{i}", f"a 0 300001\n# remark\na 1 24\n{requests}\n")
                  for i, requests in enumerate([*mistakes, "a 2 112"])]
        results, table = self.replay(ALLOCATORS / "broken.c", *traces, status=3)
        for result, (request, fault) in zip(results, mistakes.values()):
            with self.subTest(fault):
                self.assertIn(fault, result["fault"])
                self.assertEqual((result["status"], result["fault_request"], result["fault_line"]),
                                 ("failed", request, request + 1))
        self.assertIn("FAILED at request 3 (line 4: a 2 102): a block overlaps another; "
                      "that block is from request 2 (line 3: a 1 24)\n", table)
        self.assertEqual((results[-1]["status"], table.count("a remark")), ("ok", 1))

    def test_a_segment_is_measured_to_its_highest_block(self):
        self.write("t", REQUESTS)
        self.write("invalid", "a 0 8\na 1 13\n")
        self.write("large", "a 0 6000\na 1 6000\n")
        self.write("corners", CORNERS)
        (good, invalid, large, corners), _ = self.replay(
            ALLOCATORS / "segment.c", "--region=10K", "t", "invalid", "large", "corners", status=3)
        self.assertEqual(good["peak_heap_bytes"], 104 + 24 + 300)
        self.assertEqual(invalid["fault"], "validate_heap returned false")
        self.assertEqual((large["status"], large["requests_done"]), ("out of memory", 1))
        self.assertEqual(corners["status"], "ok")

    def test_pages_and_no_realloc(self):
        (result,), _ = self.replay(ALLOCATORS / "pages.c", self.write("t", REQUESTS))
        self.assertEqual((result["status"], result["peak_heap_bytes"]), ("ok", 3 * 4096))

    def test_mapped_pages_count_while_they_are_held(self):
        self.write("t", "a 0 10\na 1 5000\na 2 10\nf 0\nf 1\na 3 13000\na 4 9000\nf 2\n")
        (result,), _ = self.replay(ALLOCATORS / "mapped.c", "t")
        self.assertEqual((result["status"], result["peak_heap_bytes"]), ("ok", 8 * 4096))

    def test_an_allocator_that_needs_32_bits_gets_them(self):
        if not runs_32_bit_programs(self.folder):
            self.skipTest("this machine cannot build and run 32-bit programs")
        self.write("t", "a 0 24\na 1 24\nf 0\nf 1\na 0 24\na 1 24\n")
        (result,), table = self.replay(ALLOCATORS / "narrow.c", "t")
        self.assertEqual(result["peak_heap_bytes"], 64)
        self.assertIn("as built with -m32", table)

        shutil.copy(ALLOCATORS / "narrow.c", self.folder / "mm.c")
        self.write("Makefile", "CFLAGS = -Wall -O2 -m32\n")
        self.assertNotIn("needs", self.replay("mm.c", "t")[1])

    def test_what_cannot_be_built_is_explained(self):
        self.write("t", REQUESTS)
        self.write("mm.h", "#error the course's own header\n")
        self.write("-a $b.c", '#include "mm.h"\n')
        self.write("empty.c", "int main(void) { return FLAG; }\n")
        self.assert_refused(1, "course's own header", "replay", "t", "--allocator=-a $b.c")
        self.assert_refused(1, "must define mm_init", "replay", "t", "--allocator=empty.c",
                            "--cflags", "-O1 '-DFLAG=1 + 2'")
        self.assert_refused(1, "cannot read none.c", "replay", "t", "--allocator=none.c")
        self.assert_refused(2, "put --allocator before it", "replay", "t", "empty.c")
        self.assert_refused(2, "overwritten", "replay", "t", "--allocator=empty.c",
                            "--json=empty.c")
        done = self.midden("replay", "t", "--allocator=empty.c", env={"CC": "no-such-compiler"})
        self.assertEqual(done.returncode, 125)
        self.assertIn("no-such-compiler", done.stderr)


if __name__ == "__main__":
    unittest.main()
