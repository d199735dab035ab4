#!/usr/bin/python3
"""`midden check` on the same program: bounds, repeats, signals, debuggers, and what it left out."""

import json
import signal
import unittest

from memchecking import MEMCHECK, SUBJECT, MemcheckTest
from support import MIDDEN


class Summaries(MemcheckTest):
    def check(self, options, deeds="", **more):
        return self.midden("check", *options.split(), SUBJECT, *deeds.split(), **more)

    def test_late_damage_names_the_flag_that_finds_the_line(self):
        for deeds, flag in ("overrun", "--exact"), ("before", "--exact=before"):
            self.assertIn(f"  {flag} will name the line", self.check("", deeds).stderr)
            self.assertIn(f"It happened in:\n    {deeds} at", self.check(flag, deeds).stderr)
        self.assertEqual(self.check("--exact=beside").returncode, 2)

    def test_repeats_are_counted(self):
        done = self.check("--exact --json found", "overrun overrun")
        found, = json.loads((self.folder / "found").read_text())["findings"]
        self.assertEqual((found["count"], found["access_bytes"], found["fatal"]), (6, 4, False))
        self.assertIn("midden: 6 times: the overflow in overrun at", done.stderr)
        self.assertIn("--exact misaligned 2 blocks", done.stderr)

    def test_an_abort_has_a_stack_and_keeps_its_status(self):
        done = self.check("-q --json found", "abort")
        self.assertEqual(done.returncode, -signal.SIGABRT)
        self.assertRegex(done.stderr, r"(?s)^midden: SIGABRT in subject.*\n    main at")
        death, = json.loads((self.folder / "found").read_text())["deaths"]
        self.assertEqual((death["signal"], death["stack"][-1]["function"]), ("SIGABRT", "main"))

    def test_no_findings_says_what_was_not_looked_at(self):
        line, = self.check("--guard 0 --no-leaks", "print").stderr.splitlines()
        self.assertRegex(line, "not looked at: uninitialised values, locals.*15 bytes past.*"
                               r"\d unguarded blocks?, leaks$")
        self.assertIn("1 process that was not searched", self.check("", "die").stderr)

    def test_pools_are_switched_off_or_named(self):
        script = 'echo "$G_SLICE $PYTHONMALLOC"'
        done = self.midden("check", "sh", "-c", script, env={"PYTHONMALLOC": "pymalloc"})
        self.assertEqual(done.stdout, "always-malloc pymalloc\n")
        program = self.compile(
            "perl5", "#include <stdlib.h>\nvoid *p; int main() { p = malloc(1); }")
        self.assertIn("Perl's arenas", self.midden("check", program).stderr)

    def test_a_script_answers_only_for_the_users_programs(self):
        script = self.write("wrapper", '#!/bin/bash\necho a | sort | sed s/a/b/\nexec "$@"\n')
        self.assertEqual(self.midden("check", script, SUBJECT).returncode, 0)
        self.assertEqual(self.midden("check", script, SUBJECT, "lose").returncode, 23)

    def test_gdb_stops_at_a_finding(self):
        for command, mode in ([MIDDEN, "check"], "parent"), ([MEMCHECK], "child"):
            done = self.execute(
                "gdb", "-nx", "-batch", "-iex", "set debug-file-directory",
                "-ex", f"set follow-fork-mode {mode}", "-ex", "run", "-ex", "bt",
                "--args", *command, "--trap", SUBJECT, "twice")
            self.assertRegex(done.stdout, r"(?s)SIGTRAP.* twice \(\).* main ")
            self.assertIn("subject.c:", done.stderr)


if __name__ == "__main__":
    unittest.main()
