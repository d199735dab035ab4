#!/usr/bin/python3
"""The options of midden replay, and what it reports."""

import json
import os
import unittest

from replaying import REQUESTS, ROOT, ReplayTest

HOLES = ROOT / "examples/region/holes.script"


class Results(ReplayTest):
    def test_each_policy_gets_a_row_and_a_result(self):
        names = ["bump", "implicit", "explicit", "segregated", "tree", "default"]
        table = self.output_of(self.midden("replay", HOLES))
        self.assertEqual([line.split()[0] for line in table.splitlines()[2:]], names)
        results = self.results(HOLES)
        self.assertEqual([result["policy"] for result in results], names)
        for result in results:
            self.assertEqual((result["trace"], result["status"]), (str(HOLES), "ok"))
            self.assertEqual(result["peak_live_bytes"], 2310)
            self.assertAlmostEqual(result["utilization"], 2310 / result["peak_heap_bytes"], 5)
            self.assertGreater(result["ns_per_request"], 0)
            self.assertIn(result["slowest_request"], range(1, 17))

    def test_choices_reach_the_policy(self):
        heap = {each["policy"]: each["peak_heap_bytes"]
                for each in self.results(HOLES, "--policy", "all", "--policy", "malloc")}
        self.assertEqual(len(heap), 19)
        self.assertLess(heap["implicit:best"], heap["implicit"])
        self.assertIsNone(heap["malloc"])
        results = self.results(HOLES, "--policy", "Explicit:best:address,implicit:first")
        self.assertEqual([r["policy"] for r in results], ["explicit:address:best", "implicit"])

    def test_alignment_and_fragmentation(self):
        self.write("t", "a 0 20\na 1 20\nf 0\na 2 100\n")
        for alignment, blocks in ((8, (24, 24, 104)), (16, (32, 32, 112))):
            result, = self.results("t", "--policy=tree", f"--align={alignment}")
            heap = 60 + sum(blocks)
            self.assertEqual(result["peak_heap_bytes"], heap)
            self.assertAlmostEqual(result["external_fragmentation"], blocks[0] / heap, 5)
            self.assertAlmostEqual(
                result["internal_fragmentation"], (sum(blocks[1:]) - 120) / heap, 5)

    def test_a_linear_policy_is_stopped_at_its_budget(self):
        self.write("long", "".join(f"a {i} 8\n" for i in range(100000)))
        slow, quick = self.results("long", "--policy=implicit,tree", "--budget=0.01")
        self.assertEqual((slow["status"], slow["ns_per_request"]), ("over budget", None))
        self.assertLess(slow["requests_done"], 100000)
        self.assertEqual((quick["status"], quick["requests_done"]), ("ok", 100000))

    def test_a_long_run_shows_progress(self):
        self.write("long", "".join(f"a {i} 8\n" for i in range(300000)))
        done = self.midden("replay", "long", "--policy=implicit", "--budget=1.2")
        self.assertRegex(done.stderr, r"checking long on implicit: \d+%")
        self.assertIn("out of time after 1.2 s", done.stdout)

    def test_running_out_of_room_is_a_result(self):
        first, best = self.results(HOLES, "--policy=implicit,implicit:best", "--region=3K")
        self.assertEqual((first["status"], first["requests_done"]), ("out of memory", 11))
        self.assertEqual(best["status"], "ok")
        self.write("vast", "a 0 3000000000\na 1 3000000000\n")
        self.assertEqual(self.results("vast", "--policy=default")[0]["status"], "out of memory")

    def test_json_can_have_standard_output_and_any_file_name(self):
        self.write(os.fsdecode(b'"\xff'), REQUESTS)
        done = self.midden("replay", b'"\xff', "--json", "-")
        self.assertEqual(json.loads(done.stdout)["results"][0]["trace"], '"?')

    def test_a_closed_standard_output_is_an_error_and_stays_out_of_the_json(self):
        self.write("t", REQUESTS)
        done = self.midden("replay", "t", "--json", "out", preexec_fn=lambda: os.close(1))
        self.assertIn("cannot write to standard output", done.stderr)
        self.assertEqual((done.returncode, (self.folder / "out").exists()), (125, False))

    def test_misuse_is_explained_and_loses_nothing(self):
        trace = self.write("t", REQUESTS)
        for cause, *words in [
            ("no policy called 'x'", "--policy=x"), ("choice 'best'", "--policy=tree:best"),
            ("choice 'next'", "--policy=implicit:best:next"), ("8 or 16", "--align=4"),
            ("up to 4G", "--region=5G"), ("up to 4G", "--region=1x"), ("seconds", "--budget=-1"),
            ("overwritten", "--json=./t"), ("a file each", "--json=o", "--html=o"),
        ]:
            self.assert_refused(2, cause, "replay", "t", *words)
        self.assertEqual(trace.read_text(), REQUESTS)
        self.assert_refused(2, "name a trace", "replay")
        self.assert_refused(125, "No such file", "replay", "t", "--html=no/folder")
        self.assert_refused(125, "No space left", "replay", "t", "--json=/dev/full")


if __name__ == "__main__":
    unittest.main()
