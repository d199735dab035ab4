#!/usr/bin/python3
"""What is called a leak, and what is not."""

import shutil
import unittest

from checking import SUBJECTS, CheckTest, functions

PLUGINS = [SUBJECTS / "first.so", SUBJECTS / "second.so"]


def amounts(leak):
    return tuple(leak[key] for key in ("bytes", "blocks", "indirect_bytes", "indirect_blocks"))


class Leaks(CheckTest):
    def only_leak(self, *words, **options):
        self.assertEqual(amounts(self.finding("leak", *words, **options)), (77, 1, 0, 0))

    def test_direct_and_indirect_by_site_largest_first(self):
        for options in [], ["--guard", "0"]:
            done = self.check("leaks", "shapes", "30", options=options)
            self.assertEqual(
                list(map(amounts, done.findings)),
                [(40, 1, 1200, 30), (300, 30, 0, 0), (64, 1, 0, 0)])
            self.assertEqual([site["blocks"] for site in done.findings[0]["indirect"]], [29, 1])

    def test_a_long_cycle(self):
        self.assertEqual(
            amounts(self.finding("leak", "leaks", "long_ring", "300000")), (16, 1, 4799984, 299999))

    def test_they_can_be_left_unsought(self):
        self.clean("leaks", "shapes", "1", options=["--no-leaks"])

    def test_stale_words_on_the_stack(self):
        for program in ["leaks", "leaks-O0"] * 10:
            self.only_leak(program, "lose_and_return")
            done = self.clean(program, "lose_and_exit")
            self.assertEqual([held["bytes"] for held in done.document["held_by_stack"]], [77])
            self.assertRegex(done.stderr, "(?s)held only by a stack.*77 bytes.*lose_in_large")

    def test_ended_threads_hold_nothing_and_running_ones_do(self):
        self.only_leak("leaks", "threads")
        self.only_leak("leaks", "c11_thread")

    def test_under_a_tracer(self):
        tracers = [
            ["strace", "-f", "-o", "/dev/null"],
            ["gdb", "-nx", "-batch", "-return-child-result", "-iex", "set debuginfod enabled off",
             "-iex", "set auto-load safe-path /", "-ex", "run", "--args"]]
        for tracer in tracers:
            if not shutil.which(tracer[0]) or self.execute(*tracer, "/bin/true").returncode:
                self.skipTest(f"{tracer[0]} cannot run here")
            self.only_leak("leaks", "threads", before=tracer)

    def test_in_a_sandbox_that_refuses_ptrace(self):
        self.only_leak("processes", "without_ptrace", SUBJECTS / "leaks", "threads")

    def test_hiding_places(self):
        for options in [], ["--guard", "0"]:
            self.only_leak("leaks", "hiding_places", options=options)
        self.only_leak("processes", "without_guard_advice", SUBJECTS / "leaks", "hiding_places")

    def test_memory_that_shares_a_mapping_with_a_stack(self):
        self.clean("leaks", "beside_a_stack")

    def test_a_misaligned_block_holds_others(self):
        self.clean("leaks", "in_a_block_of_odd_size", options=["--align", "1"])

    def test_leaksanitizers_hooks(self):
        self.only_leak("hooks", "excuses")
        found = self.finding("leak", "hooks", "an_excuse_ends_with_its_block")
        self.assertEqual(found["blocks"], 1000)
        for way in "0", "1":
            self.clean("hooks", "turned_off", way)

    def test_a_search_on_request_reports_each_block_once(self):
        for is_last, sizes in ("0", [8, 1000]), ("1", [8]):
            done = self.check("hooks", "checks_early", is_last)
            self.assertEqual(done.stdout, "")
            self.assertEqual(
                {leak["bytes"] // leak["blocks"] for leak in done.findings}, set(sizes))
            self.assertLessEqual(sum(leak["blocks"] for leak in done.findings), 10 * len(sizes))

    def test_destructors_run_first(self):
        self.clean("leaks", "free_in_destructor")

    def test_collected_objects_hold_blocks(self):
        self.assertEqual(self.finding("leak", "collected", "held_by_objects")["bytes"], 7)

    def test_an_unloaded_plugin_keeps_its_name(self):
        done = self.check("leaks", "plugins", *PLUGINS)
        self.assertEqual([functions(leak, "allocation") for leak in done.findings], [
            ["malloc", *(f"{name}_{level}" for level in range(5, 0, -1)), "plugins", "main"]
            for name in ("first", "second")])
        rules = self.write("rules", "leak:first.so\n")
        left = self.finding("leak", "leaks", "plugins", *PLUGINS, options=["--suppressions", rules])
        self.assertIn("second_5", functions(left, "allocation"))


if __name__ == "__main__":
    unittest.main()
