#!/usr/bin/python3
"""What passes through `midden run` untouched."""

import os
import signal
import unittest

from support import BUILD, MIDDEN, CommandTest


class Running(CommandTest):
    def test_arguments(self):
        words = ["--stats", "", "two words", "$HOME *", "--help", "--"]
        for start in (["run"], ["run", "--"]):
            printed = self.output_of(self.midden(*start, "printf", "[%s]", *words))
            self.assertEqual(printed, "".join(f"[{word}]" for word in words))

    def test_the_program_keeps_the_name_it_was_called_by(self):
        self.assertEqual(self.output_of(self.midden("run", "sh", "-c", "echo $0")), "sh\n")

    def test_streams_and_status(self):
        done = self.midden("run", "sh", "-c", "cat; echo err >&2; exit 42", input="in")
        self.assertEqual((done.returncode, done.stdout, done.stderr), (42, "in", "err\n"))

    def test_death_by_signal(self):
        self.assertEqual(self.midden("run", "sh", "-c", "kill $$").returncode, -signal.SIGTERM)

    def test_the_program_takes_over_the_process(self):
        printed = self.output_of(self.midden("run", "sh", "-c", "echo $PPID"))
        self.assertEqual(int(printed), os.getpid())

    def test_no_descriptor_leaks(self):
        listing = ["ls", "/proc/self/fd"]
        expected = self.execute(*listing).stdout
        self.assertEqual(self.output_of(self.midden("run", *listing)), expected)

    def test_scripts(self):
        for first_line in ("#!/bin/sh", "#! /usr/bin/env sh", "#!/usr/bin/env -S sh -e", "#!", ""):
            script = self.write("script", f'{first_line}\necho "$1"\n', 0o4755)
            self.assertEqual(self.output_of(self.midden("run", script, "a b")), "a b\n")

    def test_the_search_skips_what_cannot_run(self):
        self.write("a/tool", "echo a", 0o644)
        (self.folder / "b/tool").mkdir(parents=True)
        self.write("tool", "echo here")
        done = self.midden("run", "tool", env={"PATH": "a:b::/bin"})
        self.assertEqual(self.output_of(done), "here\n")

    def test_the_loader_lists_are_kept_and_not_repeated(self):
        show = ["printenv", "LD_PRELOAD", "LD_LIBRARY_PATH"]
        preload, search = f"{BUILD}/lib/libmidden-malloc.so.1", f"{BUILD}/lib/midden"
        for words, old_preload, old_search, expected in [
            (show, "", "", [preload, search]),
            ([MIDDEN, "run", *show], "", "", [preload, search]),
            (show, "libm.so.6", "/a:/b", [f"{preload}:libm.so.6", f"{search}:/a:/b"]),
        ]:
            old = {"LD_PRELOAD": old_preload, "LD_LIBRARY_PATH": old_search}
            printed = self.output_of(self.midden("run", *words, env=old))
            self.assertEqual(printed.splitlines(), expected)

    def test_stats_go_to_standard_error(self):
        done = self.midden("run", "--stats", "/usr/bin/python3", "-c", "print(1)")
        self.assertEqual((done.returncode, done.stdout), (0, "1\n"))
        self.assertRegex(done.stderr, r"(?is)midden.*\d")

    def test_the_pause_target_is_passed_on_or_refused(self):
        for given, passed in [("1", "1.000000"), ("0.25", "0.250000"), ("0", "0.000000")]:
            done = self.midden("run", "--pause", given, "printenv", "MIDDEN_GC_PAUSE_MS")
            self.assertEqual((self.output_of(done), done.stderr), (passed + "\n", ""))
        for bad in ["-1", "1ms", "", "60001", "0.0000001", "nan", "true"]:
            done = self.midden("run", "--pause", bad, "true")
            self.assertEqual(done.returncode, 2)
            self.assertIn("--pause takes milliseconds", done.stderr)


if __name__ == "__main__":
    unittest.main()
