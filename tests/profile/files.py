#!/usr/bin/python3
"""Reading profiles, good and bad."""

import gzip
import os
import random
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path

from handmade import FILE, FUNCTION, encode, tables
from support import MIDDEN, ProfileTest

FORMATS = "text", "json", "html", "massif", "pprof"


class Files(ProfileTest):
    def setUp(self):
        super().setUp()
        self.good = encode(tables())
        self.save(self.good, "good")

    def save(self, content, name="p"):
        (self.folder / name).write_bytes(content)
        return name

    def test_the_documented_format_is_read(self):
        report = self.report("good")
        self.assertEqual(
            [report["totals"][f"{key}_bytes"] for key in ("live", "peak", "total", "lost")],
            [6900, 7800, 87000, 900])
        self.assertEqual([site["name"] for site in report["sites"]],
                         [f"{FUNCTION} ({FILE}:7)", "bad??[2J?"])

    def test_a_profile_from_the_first_release_opens(self):
        """Users have such files, so this one is never made anew."""
        stored = Path(__file__).with_name("version-1.profile")
        report = self.report(stored)
        root = report["holders"][0]
        [table] = root["children"]
        self.assertEqual((report["program"], report["occasion"]), ("./shop", "snapshot"))
        self.assertEqual((root["name"], root["retained_bytes"]), ("global orders (shop)", 1000800))
        self.assertEqual((table["name"], table["held_blocks"]), ("open_shop (shop.c:6)", 1001))
        self.assertEqual([(lost["name"], lost["held_bytes"]) for lost in report["lost"]],
                         [("main (shop.c:11)", 1234)])
        self.assertEqual([step["path_blocks"] for step in report["why"]["path"]], [0, 1, 2])
        self.assertEqual((report["pauses"]["count"], len(report["timeline"])), (3, 256))
        for form in FORMATS:
            self.output_of(MIDDEN, "report", stored, "--format", form, "-o", "out")

    def test_compressed_files_and_later_additions_are_read(self):
        later = tables()
        later["sites"] = [row + [99] for row in later["sites"]]
        later["more"] = [[1, 2, 3]]
        for content in gzip.compress(self.good), encode(later):
            self.assertEqual(self.report(self.save(content)), self.report("good"))

    def test_fields_and_tables_that_an_earlier_release_lacked_are_zero(self):
        earlier, padded = tables(), tables()
        earlier["sites"] = [row[:-3] for row in earlier["sites"]]
        padded["sites"] = [row + [0] * 3 for row in earlier["sites"]]
        earlier["summary"] = [earlier["summary"][0][:-3]]
        padded["summary"] = [earlier["summary"][0] + [0] * 3]
        for name, empty in ("path", []), ("holders", [[0] * 12]), ("pauses", []), ("moments", []):
            del earlier[name]
            padded[name] = empty
            for form in "text", "json", "massif":
                self.assertEqual(*(
                    self.output_of(MIDDEN, "report", self.save(encode(content)), "--format", form)
                    for content in (earlier, padded)))
        del earlier["sites"]
        self.assert_refused(1, "table is empty", "report", self.save(encode(earlier)))

    def test_bad_files_are_refused_with_their_fault(self):
        for content, words in (
            (b"", "is empty"),
            (b"desc: (none)\ncmd: ./a.out\ntime_unit: i\n", "not a Midden profile"),
            (self.good[:3], "truncated"),
            (self.good[:100], f"truncated: it has 100 of its {len(self.good)} bytes"),
            (self.good[:-1], "truncated"),
            (gzip.compress(self.good)[:-40], "truncated"),
            (self.good + b"\n", "added to its end"),
            (self.good.replace(b"\r\n", b"\n"), "as if it were text"),
            (self.good.replace(b"main", b"mein"), "checksum"),
            (self.good[:16] + b"\xff" * 8, "length is impossible"),
            (encode(tables(), version=2), "version 2"),
            (encode(tables() | {"stacks": [[0, 0], [1, 1], [1, 2], [1, 3]]}), "stack is broken"),
            (encode(tables() | {"stacks": [[0, 0]] + [[i, 1] for i in range(600)]}), "is broken"),
            (encode(tables() | {"frames": []}), "table is empty"),
        ):
            with self.subTest(words):
                self.assert_refused(1, words, "report", self.save(content))
                self.assert_refused(1, words, "report", "good", "--base", "p")
        self.assert_refused(1, "cannot read missing: No such file", "report", "missing")
        self.assert_refused(1, "cannot read .: Is a directory", "report", ".")

    def test_no_field_can_crash_a_report(self):
        chance = random.Random(int(os.environ.get("TEST_SEED", 1)))
        for attempt in range(200):
            content = tables()
            content["summary"][0][1] += attempt % 2  # so that the base may be of another process
            for name, added in ("summary", 11), ("frames", 1), ("moments", 1), ("holders", 2):
                content[name] = [row + [1] * added for row in content[name]]
            for _ in range(2):
                row = chance.choice(content[chance.choice(sorted(set(content) - {"text"}))])
                row[chance.randrange(len(row))] = chance.choice([0, 1, 2, 3, 2**63, 2**64 - 1])
            form = FORMATS[attempt % len(FORMATS)]
            base = [] if form == "massif" else ["--base", chance.choice(["good", "p"])]
            done = self.execute(
                MIDDEN, "report", self.save(encode(content)), "--format", form, *base)
            self.assertTrue(
                done.returncode == 0 or done.stderr.startswith("midden: p is damaged"),
                (form, content, done.stderr))

    def test_output(self):
        self.output_of(MIDDEN, "report", "good", "-o", "out.json")
        self.assertTrue((self.folder / "out.json").read_text().startswith('{"version":1,'))
        self.assert_refused(125, "No space left on device", "report", "good", "-o", "/dev/full")
        self.assert_refused(2, "would overwrite", "report", "good", "-o", "./good")
        self.assert_refused(2, "--format takes", "report", "good", "--format", "xml")
        self.assert_refused(2, "--top takes", "report", "good", "--top", "0")

    def test_output_follows_links_even_to_nothing(self):
        (self.folder / "inner").mkdir()
        (self.folder / "first").symlink_to(self.folder / "inner/second")
        (self.folder / "inner/second").symlink_to("real")
        self.output_of(MIDDEN, "report", "good", "-o", "first")
        self.assertEqual((self.folder / "inner/real").read_text(),
                         self.output_of(MIDDEN, "report", "good"))
        (self.folder / "loop").symlink_to("loop")
        self.assert_refused(125, "Too many levels", "report", "good", "-o", "loop")

    def test_output_to_a_descriptor_goes_where_that_leads(self):
        text = self.output_of(MIDDEN, "report", "good")
        # As /dev/stdout is, which a failure here must not harm.
        (self.folder / "stdout").symlink_to("/proc/self/fd/1")
        command = [MIDDEN, "report", "good", "-o", "stdout"]
        self.output_of("sh", "-c", 'echo old >log; { "$@"; echo new; } >>log', "sh", *command)
        self.assertEqual((self.folder / "log").read_text(), f"old\n{text}new\n")
        with tempfile.TemporaryFile("w+") as nameless:
            subprocess.run(command, cwd=self.folder, stdout=nameless, check=True)
            nameless.seek(0)
            self.assertEqual(nameless.read(), text)
        ours, theirs = socket.socketpair()
        with ours, theirs:
            subprocess.run(command, cwd=self.folder, stdout=theirs, check=True)
            self.assertEqual(ours.recv(1 << 16).decode(), text)


if __name__ == "__main__":
    unittest.main()
