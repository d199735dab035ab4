#!/usr/bin/python3
"""midden record."""

import os
import signal
import unittest
from collections import Counter

from replaying import ReplayTest

SUBJECT = os.environ["SUBJECT"]


class Recording(ReplayTest):
    def requests_in(self, name):
        lines = (self.folder / name).read_text().splitlines()
        header, requests = lines[:4], lines[4:]
        self.assertEqual(int(header[1]), sum(line[0] == "a" for line in requests))
        self.assertEqual(int(header[2]), len(requests))
        self.assertEqual(self.results(name, "--policy=default")[0]["status"], "ok")
        return requests

    def record(self, *words, status=0):
        done = self.midden("record", "-o", "out.rep", *words)
        self.assertEqual(done.returncode, status, done.stderr)
        return self.requests_in("out.rep")

    def test_each_kind_of_request_and_no_failed_one(self):
        self.write("out.rep", "an older and longer file\n" * 100)
        self.assertEqual(self.record(SUBJECT, "kinds", status=3),
                         ["a 0 7777", "a 1 6003", "a 2 6400", "r 0 99999", "f 1", "f 2"])

    def test_limit(self):
        self.assertEqual(self.record("--limit=2", SUBJECT, "kinds", status=3),
                         ["a 0 7777", "a 1 6003"])

    def test_threads_give_one_consistent_trace(self):
        histories = {}
        for letter, block, *size in map(str.split, self.record(SUBJECT, "threads")):
            histories.setdefault(block, []).append(letter + "".join(size))
        counts = Counter(map(" ".join, histories.values()))
        self.assertEqual((counts["a7001 r20001 f"], counts["a7001 r20001"]), (19999, 1))

    def test_a_killed_program_loses_nothing(self):
        self.assertEqual(self.record(SUBJECT, "crash", status=-signal.SIGKILL), ["a 0 7777"])

    def test_exec_frees_everything(self):
        self.assertEqual(self.record(SUBJECT, "exec"), ["a 0 7777", "f 0", "a 1 7777"])

    def test_children_are_kept_apart(self):
        self.assertEqual(self.record(SUBJECT, "fork"), ["a 0 7777"])
        self.assertNotIn("7777", str(self.record("sh", "-c", '"$0" nothing; true', SUBJECT)))
        self.assertEqual(list(self.folder.glob("out.rep.*")), [])
        self.assertEqual(self.record("--children", SUBJECT, "fork"), ["a 0 7777"])
        child, = self.folder.glob("out.rep.*")
        self.assertEqual(self.requests_in(child.name), ["a 0 8888"])

    def test_the_program_needs_no_descriptors(self):
        self.assertEqual(len(self.record(SUBJECT, "no-files")), 40001)

    def test_a_reader_that_has_gone_is_an_error_and_leaves_no_log(self):
        reading, writing = os.pipe()
        os.close(reading)
        with open(writing, "w"):
            done = self.midden(
                "record", "-o", f"/proc/self/fd/{writing}", SUBJECT, "nothing", pass_fds=[writing])
        self.assertEqual(list(self.folder.iterdir()), [])
        self.assertEqual(done.returncode, 125)
        self.assertIn("Broken pipe", done.stderr)

    def test_streams_are_the_programs(self):
        done = self.midden("record", "-o", "out.rep", "sort", input="b\na\n")
        self.assertEqual((done.returncode, done.stdout), (0, "a\nb\n"))

    def test_the_program_is_not_overwritten(self):
        script = self.write("script", "#!/bin/sh\n")
        self.assert_refused(2, "would overwrite the program", "record", "-o", "script", script)

    def test_misuse_is_explained_before_anything_runs(self):
        self.assert_refused(2, "-o FILE", "record", "touch", "ran")
        self.assert_refused(2, "name a program", "record", "-o", "out.rep")
        self.assert_refused(2, "--limit", "record", "-o", "out.rep", "--limit=-1", "touch", "ran")
        self.assert_refused(125, "cannot write no/x", "record", "-o", "no/x", "touch", "ran")
        self.assert_refused(127, "absent", "record", "-o", "out.rep", "absent")
        self.assertEqual(list(self.folder.iterdir()), [])


if __name__ == "__main__":
    unittest.main()
