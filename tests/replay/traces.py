#!/usr/bin/python3
"""Reading traces, however they were saved."""

import gzip
import lzma
import resource
import unittest

from replaying import REQUESTS, ROOT, ReplayTest

REP = "20000\n2\n6\n1\n" + REQUESTS


class Traces(ReplayTest):
    def test_every_form_reads_like_the_clean_one(self):
        forms = {
            "script": REQUESTS,
            "crlf": REP.replace("\n", "\r\n"),
            "cr": REP.replace("\n", "\r"),
            "bom": "\ufeff" + REP,
            "tabs": REP.replace(" ", "\t \t").replace("\n", "\t\n "),
            "no-break": REP.replace(" ", "\u00a0"),
            "blank": "\n" + REP.replace("\n", "\n\n"),
            "comments": "# caf\u00e9\n" + REP.replace("\n", " # f 9" + "x" * 300 + "\n"),
            "latin": ("# caf\u00e9\n" + REP).encode("latin-1"),
            "upper": REP.upper(),
            "unended": REP.strip(),
            "huge-id": REP.replace("7", str(2**64 - 1)),
            "gzip": gzip.compress(REP.encode()),
            "xz": lzma.compress(REP.encode("utf-16")),
        }
        for encoding in ("utf-16-le", "utf-16-be"):
            forms[encoding] = REP.encode(encoding)
            forms[f"{encoding}-bom"] = ("\ufeff# \u0a0a\r\n" + forms["crlf"]).encode(encoding)
        results = self.results("--policy=tree", *(self.write(*form) for form in forms.items()))
        self.assertEqual(len(results), len(forms))
        for result in results:
            self.assertEqual(
                (result["requests"], result["peak_live_bytes"], result["peak_heap_bytes"]),
                (6, 320, 60 + 104 + 24 + 304), result["trace"])

    def test_a_trace_of_sed_that_the_first_release_recorded(self):
        for result in self.results(ROOT / "tests/replay/stored/sed.rep", "--policy=all"):
            self.assertEqual(
                (result["status"], result["requests_done"], result["peak_live_bytes"]),
                ("ok", 457, 61069), result["policy"])

    def test_odd_traces_mean_what_they_do_to_the_courses_drivers(self):
        for text, requests, peak, warning in [
            ("0\n2\n4\n1\nr 0 16\nf -1\na 1 8\nf 0\n", 4, 24, ""),
            ("a 0 8\nr 0 0\nr 0 24\nf 0\nr 0 9\n", 5, 24, ""),
            ("f 9\na 0 24\nf 0\nf 0\na 1 8\n", 5, 24, "line 1 and 1 more: a free of an id"),
            ("a 0 10\na 0 20\nf 0\na 1 25\n", 4, 35, "line 2: allocating an id"),
            ("0\n2\n4\n0\na 0 40\nf 0\na 1 \na 0", 4, 80, "line 7 and 1 more: a missing size"),
            ("9 2 3 1\nalloc 0 8 a 1 8\nfree 0\n", 3, 16, ""),
            ("0\n1\n3\n1\na 0 8\nw 0 8\nf 0\n", 2, 8, ""),
            ("0\n1\n1\n1\na 0 8\nall done\n", 1, 8, "line 6: the rest is ignored"),
            ("a0 8 // first\nf 0 again\n", 2, 8, ""),
        ]:
            with self.subTest(text):
                done = self.midden("replay", "-", "--policy=all,malloc", "--json=out", input=text)
                self.assertIn(f"{requests} requests, peak of {peak} live", done.stdout)
                self.assertEqual((done.returncode, "warning" in done.stderr), (0, bool(warning)))
                self.assertIn(warning, done.stderr)

    def test_a_bad_line_is_named(self):
        for line, cause in {
            "x 1 2": "expected `a ID BYTES`", "alloc 1 2": "expected", "12": "expected",
            "a 2": "size is missing", "f": "id is missing", "f 1 8": "more after",
            "a 2 -8": "whole number", "a 2 1.5": "whole number", "a 2 8\0": "whole number",
            f"a {2**64} 8": "64 bits", f"a 2 {2**32}": "at most 4 GiB", "a -1 8": "whole number",
            "w 1 8": "expected", "a" * 10**6: "too long",
            "\x1b[2J": '"?[2J"',
        }.items():
            with self.subTest(line[:20]):
                self.write("bad", f"# first\r\n\r\na 1 8\r\n{line}\r\n")
                self.assert_refused(1, "bad, line 4: ", "replay", "bad")
                self.assert_refused(1, cause, "replay", "bad")

    def test_a_bad_file_is_named(self):
        for content, cause in [
            ("", "is empty"), ("1\n2\na 0 1\n", "four lines"), ("0\n1\n2\n1\na 0 1\nx", "line 6"),
            (lzma.compress(REP.encode())[:-9], "cut short"),
            (gzip.compress(REP.encode())[:-9], "cut short"),
            (REP.encode("utf-16")[:-1], "UTF-16"),
        ]:
            self.assert_refused(1, cause, "replay", self.write("bad", content))
        self.assert_refused(1, "missing: No such file", "replay", "missing")
        self.assert_refused(1, "Is a directory", "replay", ".")

    def test_huge_counts_take_no_memory(self):
        self.write("huge", f"0\n{10**18}\n{10**30}\n1\na {10**18} 8\n")
        done = self.midden("replay", "huge", preexec_fn=lambda: resource.setrlimit(
            resource.RLIMIT_AS, (2**27, 2**27)))
        self.assertEqual(done.returncode, 0)
        self.assertIn("huge has 1 requests, but its header says", done.stderr)

    def test_standard_input(self):
        done = self.midden("replay", "-", input=REP)
        self.assertIn("6 requests, peak of 320 live bytes", self.output_of(done))


if __name__ == "__main__":
    unittest.main()
