#!/usr/bin/python3
"""The command line, and the other places that options come from."""

import re
import shutil
import unittest

from memchecking import MEMCHECK, SUBJECT, MemcheckTest


class Options(MemcheckTest):
    def test_which_leaks_are_errors(self):
        for options, deeds, status in [
                ("", "lose", 0), ("--leak-check=no", "lose", 0), ("--leak-check=yes", "lose", 9),
                ("--leak-check=full --show-leak-kinds=none", "lose", 9),
                ("--leak-check=full --errors-for-leak-kinds=none", "lose", 0),
                ("--leak-check=full --errors-for-leak-kinds=indirect", "lose", 9),
                ("--leak-check=full", "keep", 9),
                ("--leak-check=full --errors-for-leak-kinds=definite,indirect", "keep", 0),
                ("--leak-check=full --errors-for-leak-kinds=reachable", "keep", 9),
                ("--leak-check=full --errors-for-leak-kinds=all", "print", 0)]:
            done = self.memcheck(f"-q --error-exitcode=9 {options}", deeds)
            self.assertEqual(done.returncode, status, options)

    def test_what_glib_hides_behind_a_header_is_not_possibly_lost(self):
        flags = self.execute("pkg-config", "--cflags", "--libs", "gio-2.0").stdout.split()
        program = self.compile("p", """#include <gio/gio.h>
            void *kept[2];
            int main(void) { kept[0] = g_cancellable_new(); kept[1] = g_rc_box_alloc0(40); }""",
                               *flags)
        done = self.execute(MEMCHECK, "--leak-check=full", program)
        self.assertIn("possibly lost: 0 bytes", done.stderr)

    def test_nor_is_an_object_of_pythons(self):
        source = "char *malloc(long), *kept; int main(void) { kept = malloc(64) + 16; }"
        for name, status in ("bin/python3", 0), ("bin/other", 9):
            program = self.compile(name, source, "-w")
            done = self.execute(MEMCHECK, "--leak-check=full", "--error-exitcode=9", program)
            self.assertEqual(done.returncode, status)

    def test_later_sources_win(self):
        self.write("home/.valgrindrc", "\ufeff# mine\r\n--error-exitcode=4 -q\r\n", 0o644)
        environment = {"HOME": "home"}
        self.assertEqual(self.memcheck("", "twice", env=environment).returncode, 4)
        environment["VALGRIND_OPTS"] = "--memcheck:error-exitcode=5 --massif:depth=3"
        self.assertEqual(self.memcheck("", "twice", env=environment).returncode, 5)
        file = self.write(".valgrindrc", "--error-exitcode=6 --log-file='a log'", 0o644)
        self.assertEqual(self.memcheck("", "twice", env=environment).returncode, 6)
        self.assertIn("Invalid free", (self.folder / "a log").read_text())
        done = self.memcheck("--error-exitcode=7", "twice", env=environment)
        self.assertEqual(done.returncode, 7)
        file.chmod(0o666)
        done = self.memcheck("", "twice", env=environment)
        self.assertEqual(done.returncode, 5)
        self.assertIn(".valgrindrc was not read", done.stderr)

    def test_every_option_in_valgrinds_help_is_taken(self):
        if not shutil.which("valgrind"):
            self.skipTest("valgrind is not installed")
        listing = self.execute("valgrind", "--help").stdout
        choices = re.findall(r"(?m)^    (--[a-z0-9-]+=)(no|yes|none|low)\|", listing)
        numbers = re.findall(r"(?m)^    (--[a-z0-9-]+=)<number>", listing)
        self.assertGreater(len(choices), 30)
        done = self.execute(MEMCHECK, *map("".join, choices), *(f"{name}2" for name in numbers),
                            SUBJECT)
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_what_cannot_be_checked_gets_one_line(self):
        done = self.memcheck(
            "--track-origins=yes --malloc-fill=AB --vgdb=no --undef-value-errors=yes")
        line, = re.findall(".*cannot honour.*", done.stderr)
        self.assertRegex(line, "errors=yes .uninitialised values.* --malloc-fill=AB")
        self.assertNotIn("cannot honour", self.memcheck("--track-origins=no").stderr)
        self.assertEqual(self.memcheck("-q --track-origins=yes").stderr, "")

    def test_bounds(self):
        self.assertEqual(self.memcheck("-q", "odd").stderr, "")
        self.assertRegex(self.memcheck("--exact", "odd").stderr,
                         r"(?s)Invalid read of size 1\n.*odd.*0 bytes after.*--exact misaligned")
        self.assertIn("--exact=before will name", self.memcheck("-q", "before").stderr)
        self.assertRegex(self.memcheck("-q --exact=before", "before").stderr,
                         r"(?s)Invalid write of size 1\n\S+ +at 0x\w+: before.*1 bytes before")

    def test_mistakes_are_named(self):
        self.write("rules", "{\n")
        for options, complaint in [
                ("--fast", "Unknown option: --fast"), ("-x", "Unknown option: -x"),
                ("--leak-check=most", "--leak-check takes =no|summary|full"),
                ("--leak-check", "Bad option"), ("--show-leak-kinds=definite,vague", "Bad option"),
                ("--num-callers=0", "Bad option"), ("--quiet=yes", "takes no value"),
                ("--xml=yes", "needs --xml-file"), ("--tool=helgrind --help", "no tool 'helgrind'"),
                ("--log-file=absent/log", "cannot write to absent/log"),
                ("--log-file=absent/%p", "cannot write to absent/%p"),
                ("--log-file=%q{UNSET}", "not set"), ("--log-file=%z", "expected %p"),
                ("--log-fd=99", "descriptor 99"), ("--log-socket=here", "such as 127.0.0.1"),
                ("--suppressions=absent", "cannot read absent"),
                ("--suppressions=rules", "rules:1: expected")]:
            done = self.memcheck(options, "print")
            self.assertEqual((done.returncode, done.stdout), (1, ""), options)
            self.assertIn(complaint, done.stderr)
        self.assertEqual(self.execute(MEMCHECK, "absent").returncode, 127)
        self.assertIn("no program", self.execute(MEMCHECK, "-q").stderr)
        self.assertRegex(self.execute(MEMCHECK, "--version").stdout, r"^valgrind-[\d.]+-midden")

    def test_a_full_disk_is_not_a_pass(self):
        done = self.memcheck("--log-file=/dev/full", "print")
        self.assertEqual((done.returncode, done.stdout), (125, "printed\n"))
        self.assertIn("No space left", done.stderr)


if __name__ == "__main__":
    unittest.main()
