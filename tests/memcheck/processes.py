#!/usr/bin/python3
"""Each process has its own status and log, and children are followed only if that is asked for."""

import re
import signal
import unittest

from memchecking import MEMCHECK, SUBJECT, MemcheckTest


class Processes(MemcheckTest):
    def shell(self, options, script, **more):
        return self.execute(MEMCHECK, "--error-exitcode=9", *options.split(), "sh", "-c", script,
                            SUBJECT, **more)

    def test_the_status(self):
        for options, deeds, status in [
                ("", "twice", 0), ("", "twice fail", 3), ("--error-exitcode=9", "fail", 3),
                ("--error-exitcode=9", "twice fail", 9),
                ("--error-exitcode=9", "twice crash", -signal.SIGSEGV)]:
            self.assertEqual(self.memcheck(f"-q {options}", deeds).returncode, status, deeds)

    def test_output_is_kept_unless_the_first_error_ends_it(self):
        self.assertEqual(self.memcheck("--error-exitcode=9", "stale print").stdout, "printed\n")
        done = self.memcheck("--error-exitcode=9 --exit-on-first-error=yes", "twice stale print")
        self.assertEqual((done.returncode, done.stdout, done.stderr.count("Invalid")), (9, "", 1))

    def test_a_fork_answers_for_itself(self):
        for deeds, status in ("crash", -11), ("abort", -6), ("twice", 9), ("print", 0):
            done = self.memcheck("--error-exitcode=9", f"split {deeds}")
            self.assertEqual(done.returncode, 0)
            self.assertIn(f"child: {status}\n", done.stdout)
            self.assertEqual(done.stderr.count("ERROR SUMMARY"), 2)
        done = self.memcheck("-q --child-silent-after-fork=yes", "split twice crash")
        self.assertEqual(done.stderr, "")

    def test_which_children_are_followed(self):
        follow = "--trace-children=yes"
        for options, status in [
                ("", 0), (follow, 9), (f"{follow} --trace-children-skip=*/other,*/sub?ect", 0),
                (f"{follow} --trace-children-skip=subject", 9),
                (f"{follow} --trace-children-skip-by-arg=tw*", 0)]:
            done = self.shell(f"-q {options}", '"$0" odd twice 2>&-; echo $?')
            self.assertEqual("Invalid free" in done.stderr, status == 9, options)
            # glibc aborts at the double free.
            self.assertEqual(done.stdout, "9\n" if status else "134\n")

    def test_other_children_run_as_if_we_were_not_there(self):
        script = 'echo "$LD_PRELOAD/$LD_LIBRARY_PATH"; grep -c libmidden /proc/self/maps; :'
        done = self.shell("-q", script, env={"LD_PRELOAD": "libm.so.6"})
        self.assertEqual(self.output_of(done), "libm.so.6/\n0\n")
        self.assertIn("only --trace-children=yes", self.shell("", 'exec "$0"').stderr)

    def test_logs_by_process(self):
        done = self.memcheck("--log-file=%q{NAME}.%p.%%", "split twice", env={"NAME": "log"})
        self.assertEqual(done.stderr, "")
        logs = {file.name.split(".")[1]: file.read_text() for file in self.folder.glob("log.*.%")}
        self.assertEqual(sorted("Invalid free" in log for log in logs.values()), [False, True])
        for pid, log in logs.items():
            self.assertEqual(set(re.findall(r"(?m)^==(\d+)==", log)), {pid})
            self.assertIn(f"Command: {SUBJECT} split twice\n", log)

    def test_a_fork_that_outlives_the_program_is_heard(self):
        done = self.shell("", "(while kill -0 $$ 2>&-; do :; done) &")
        self.assertEqual(done.stderr.count("HEAP SUMMARY"), 2)


if __name__ == "__main__":
    unittest.main()
