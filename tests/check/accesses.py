#!/usr/bin/python3
"""Overruns and uses of freed or fresh memory, with guard pages and without."""

import platform
import unittest

from checking import CheckTest, functions

SIZES = [0, 1, 15, 16, 24, 4096, 65536, 1000001]
UNGUARDED = ["--guard", "0"]


class Accesses(CheckTest):
    def assert_place(self, finding, offset, size):
        self.assertEqual((finding["offset"], finding["block"]["bytes"]), (offset, size))

    def test_one_byte_past_either_end(self):
        for options in [], UNGUARDED:
            for size in SIZES:
                for kind, case, offset in [
                        ("overflow", "write_past_end", size),
                        ("underflow", "write_before_start", -1)]:
                    with self.subTest(case=case, size=size, options=options):
                        found = self.finding(kind, "accesses", case, str(size), options=options)
                        self.assert_place(found, offset, size)
                        self.assertIn(case, functions(found, "allocation"))

    def test_aligned_blocks(self):
        for options in [], UNGUARDED:
            for alignment in "64", "65536":
                found = self.finding(
                    "overflow", "accesses", "write_past_aligned", alignment, options=options)
                self.assert_place(found, 100, 100)

    def test_a_read_stops_at_its_instruction(self):
        for size, options in (16, []), (1 << 20, []), (13, ["--align", "1"]):
            found = self.finding(
                "overflow", "accesses", "read_past_end", str(size), options=options)
            self.assert_place(found, size, size)
            self.assertEqual(functions(found, "access"), ["touch", "read_past_end", "main"])

    def test_the_program_goes_on_with_what_it_would_have_read(self):
        done = self.check("accesses", "several_mistakes")
        self.assertEqual(done.stdout, "went on\n")
        self.assertEqual(
            [found["kind"] for found in done.findings],
            ["use-after-free", "overflow", "overflow", "leak"])
        self.assertFalse(any(found.get("fatal") for found in done.findings))
        self.finding("use-after-free", "accesses", "kernel_fills_freed")

    def test_a_write_that_runs_on_into_other_blocks_ends_the_program(self):
        # Only x86-64 says whether a fault was a read.
        after_reads = ["buffered\nwent on\n"] * (platform.machine() == "x86_64")
        for way, output in enumerate(["buffered\n", "buffered\n", *after_reads]):
            done = self.check("accesses", "run_on", str(way))
            self.assertEqual(done.stdout, output)
            self.assertEqual(done.findings[0]["offset"], 0 if way == 1 else 32)
        done = self.check("accesses", "overrun_each")
        self.assertEqual((done.stdout, len(done.findings)), ("went on\n", 1))

    @unittest.skipUnless(platform.machine() == "x86_64", "only x86-64 needs vectors aligned")
    def test_vector_instructions_work_on_a_misaligned_block(self):
        for program in "accesses", "accesses-native":
            self.clean(program, "aligned_vectors", options=["--align", "8"])

    def test_large_blocks_are_not_all_made_resident(self):
        for size in 8 << 20, 512 << 10:
            self.clean("accesses", "sparse_blocks", str(size))

    def test_strlcpy_and_strlcat(self):
        self.clean("accesses", "bounded_copies")
        for way in "1", "2":
            self.finding("overflow", "accesses", "bounded_copies", way)

    def test_exact_bounds_at_any_size(self):
        for size in 0, 1, 13, 40, 4090, 4096, 65537, 1000001:
            for option, kind, case, offset in [
                    ("--exact", "overflow", "read_past_end", size),
                    ("--exact=before", "underflow", "read_before_start", -1)]:
                with self.subTest(option=option, size=size):
                    found = self.finding(kind, "accesses", case, str(size), options=[option])
                    self.assert_place(found, offset, size)
                    self.assertEqual(functions(found, "access")[:2], ["touch", case])
        self.clean("accesses", "edges", options=["--exact=before"])
        self.finding("overflow", "accesses", "write_past_end", "13", options=["--exact=before"])
        self.finding("use-after-free", "accesses", "read_long_after", options=["--exact=before"])

    def test_exact_guards_do_not_run_out(self):
        done = self.check("accesses", "read_past_last_of_many", "22000", options=["--exact"])
        self.assertEqual([found["kind"] for found in done.findings], ["overflow"])
        self.assertIn("100% of 22000 blocks guarded", done.stderr)

    def test_a_free_with_the_wrong_size(self):
        self.clean("accesses", "free_with_size", "24")
        self.finding("mismatched-free", "accesses", "free_with_size", "32")
        self.finding("mismatched-free", "objects", "deleted_through_base")

    def test_copies_that_overlap(self):
        for name in "memcpy", "strcpy", "strncpy":
            for distance in "7", "-7":
                self.finding("overlap", "accesses", "copy_within", distance, name)
                self.clean("accesses", "copy_within", distance.replace("7", "8"), name)
        self.clean("accesses", "copy_within", "1", "memmove")
        self.clean("accesses", "copy_within", "0", "memcpy")

    def test_fortified_calls(self):
        for name in "fread pread recv getcwd readlink fgets".split():
            with self.subTest(name):
                found = self.finding(
                    "use-after-free", "accesses", "call_fortified", f"__{name}_chk")
                self.assertIn("call_fortified", functions(found, "access"))

    def test_a_guard_blames_the_nearer_block(self):
        found = self.finding("underflow", "accesses", "read_far_before_start")
        self.assert_place(found, -200, 4000)

    def test_a_write_well_before_the_start(self):
        self.assert_place(self.finding("underflow", "accesses", "write_far_before_start"), -800, 40)

    def test_a_vector_read_is_placed_at_the_string(self):
        self.assert_place(self.finding("use-after-free", "accesses", "print_freed"), 0, 6)

    def test_fread_may_ask_for_more_than_the_file_has(self):
        self.clean("accesses", "fread_generously", "11")
        self.finding("overflow", "accesses", "fread_generously", "12")

    def test_an_overrun_of_several_blocks_is_one_finding(self):
        found = self.finding("overflow", "accesses", "overrun_neighbours", options=UNGUARDED)
        self.assert_place(found, 24, 24)

    def test_freed_blocks(self):
        for size in 10, 100000, 50000000:
            found = self.finding("use-after-free", "accesses", "read_freed", str(size))
            self.assert_place(found, size // 2, size)
            self.assertEqual(functions(found, "free"), ["free", "read_freed", "main"])
        found = self.finding("use-after-free", "accesses", "write_freed", "10", options=UNGUARDED)
        self.assert_place(found, 5, 10)
        found = self.finding("use-after-free", "accesses", "follow_freed", options=UNGUARDED)
        self.assertIn("follow_freed", functions(found, "free"))
        self.finding("double-free", "accesses", "realloc_freed")

    def test_however_long_after(self):
        self.assertIn("access", self.finding("use-after-free", "accesses", "read_long_after"))
        for options in [], UNGUARDED:
            self.clean("accesses", "stale_blocks_are_not_reused", options=options)

    def test_the_budget(self):
        done = self.check("accesses", "read_past_last_of_many", "10000")
        self.assertEqual([found["kind"] for found in done.findings], ["overflow"])
        self.assertIn("100% of 10000 blocks guarded", done.stderr)
        self.assertRegex(self.clean("accesses", "many_blocks").stderr, r" 93\.\d% of 11000 blocks")
        self.finding(
            "overflow", "accesses", "read_past_last_of_many", "15000", options=["--guard", "15000"])
        self.finding("overflow", "accesses", "read_past_rare_block")

    def test_fresh_memory(self):
        for case in ["follow_fresh", "24"], ["follow_fresh", "1000000"], ["follow_grown"], [
                "free_fresh"]:
            found = self.finding("uninitialized", "accesses", *case)
            self.assertIn(case[0], functions(found, "allocation"))

    def test_calls_are_stopped_before_they_overrun(self):
        for name in ("memcpy memmove memset strcpy stpcpy strncpy strcat strncat sprintf snprintf "
                     "wcscpy read write writev readlink getcwd strlen strcmp strncmp memchr puts "
                     "fputs open __snprintf_chk").split():
            with self.subTest(name):
                found = self.finding("overflow", "accesses", "call", name, options=UNGUARDED)
                self.assertEqual(functions(found, "access")[:2], [name, "call"])
                self.assertEqual(found["access_bytes"], 12)

    def test_a_freed_path_is_not_left_for_the_kernel_to_refuse(self):
        for name in ("open openat fopen opendir stat lstat access chdir mkdir rmdir unlink remove "
                     "rename execv execl").split():
            with self.subTest(name):
                found = self.finding("use-after-free", "accesses", "call_with_freed_path", name)
                self.assertEqual(functions(found, "access")[:2], [name, "call_with_freed_path"])

    def test_calls_within_bounds(self):
        self.clean("accesses", "calls_within_bounds")

    def test_vector_string_routines(self):
        for options in [], UNGUARDED, ["--align", "1"]:
            done = self.clean("accesses-native", "strings", options=["-q", *options])
            self.assertEqual(done.stderr, "")
        found = self.finding("overflow", "accesses-native", "strings", "77")
        self.assertIn("strings", functions(found, "allocation"))
        self.assert_place(found, 77, 77)

    def test_growing_a_little_at_a_time(self):
        self.clean("accesses", "creep")
        self.finding("overflow", "accesses", "creep", "1")

    def test_sizes_and_alignments(self):
        for options in [], UNGUARDED:
            self.clean("accesses", "edges", options=options)

    def test_every_kind_in_cxx(self):
        for case, kind in {
                "past_vector": "overflow", "before_array": "underflow",
                "deleted_object": "use-after-free", "deleted_twice": "double-free",
                "deleted_member": "invalid-free", "unset_member": "uninitialized",
                "null_object": "bad-pointer", "lost_object": "leak",
                "deleted_malloc": "mismatched-free", "array_deleted_as_one": "mismatched-free",
                "one_deleted_as_array": "mismatched-free",
                "string_deleted_as_array": "mismatched-free"}.items():
            with self.subTest(case):
                self.assertIn(case, str(self.finding(kind, "objects", case)["stacks"]))
        self.clean("objects", "correct")


if __name__ == "__main__":
    unittest.main()
