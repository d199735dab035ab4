#!/usr/bin/python3
"""Suppression files in valgrind's form and in LeakSanitizer's."""

import re
import shutil
import unittest

from checking import SUBJECTS, CheckTest

LEAK = ["leaks", "plugins", SUBJECTS / "first.so"]


def block(kind, *lines):
    return "\n".join(["{", "   a name", f"   {kind}", *(f"   {line}" for line in lines), "}\n"])


class Suppressions(CheckTest):
    def run_with(self, rules, *words):
        return self.check(*words, options=["--suppressions", self.write("rules", rules)])

    def assert_suppressed(self, expected, rules, *words):
        done = self.run_with(rules, *(words or LEAK))
        self.assertEqual(
            (done.returncode, done.document["summary"]["suppressed"]),
            (0, 1) if expected else (23, 0), rules)

    def test_leaksanitizer_patterns(self):
        for pattern in "first_3", "^first_3$", "fi*_3", "plugin.c", "first.so$":
            self.assert_suppressed(True, f"# why\n\nrace:other\nleak:{pattern}\n")
        for pattern in "second", "^irst_3", "first_$", "first_?", "midden-check":
            self.assert_suppressed(False, f"leak:{pattern}\n")

    def test_aliases_and_the_sanitizers_variable(self):
        program = self.compile("p", """char *strdup(const char *), *volatile text;
            int main(void) { text = strdup("lost"); text = 0; }""", "-fno-builtin")
        self.assert_suppressed(True, "leak:^__strdup$\n", program)
        self.clean(program, env={"LSAN_OPTIONS": "verbosity=0:suppressions=rules"})

    def test_valgrind_frames(self):
        for frames in [
                ["fun:malloc", "fun:first_5", "fun:first_?"],
                ["match-leak-kinds: definite,possible", "...", "fun:first_1", "...", "fun:main"],
                ["obj:*/vgpreload_memcheck-*.so", "obj:*/first.so", "src:plugin.c"],
                ["fun:malloc@@GLIBC_2.2.5", "fun:first_5.isra.0"],
                ["fun:*alloc", "...", "fun:main", "fun:(below main)"]]:
            self.assert_suppressed(True, block("Memcheck:Leak", *frames))
        for frames in [
                ["fun:first_5"], ["fun:malloc", "fun:first_4"], ["...", "fun:main", "fun:more"],
                ["match-leak-kinds: reachable", "fun:malloc"], ["...", "src:plugin.c:1"]]:
            self.assert_suppressed(False, block("Memcheck:Leak", *frames))

    def test_valgrind_kinds(self):
        self.assert_suppressed(False, block("Memcheck:Addr4", "...") + block("Helgrind:Race", "...")
                               + block("Memcheck:Param", "write(buf)", "fun:write"))
        self.assert_suppressed(True, block("Memcheck:Free", "fun:_ZdlPv*"), "delete_array")

    def test_what_valgrind_itself_generates(self):
        if not shutil.which("valgrind"):
            self.skipTest("valgrind is not installed")
        for program in "objects", "objects-O0":
            generated = self.execute(
                "valgrind", "-q", "--leak-check=full", "--gen-suppressions=all", SUBJECTS / program,
                "lost_members").stderr
            rules = "".join(re.findall(r"(?ms)^{.*?^}\n", generated))
            self.assert_suppressed(True, rules, program, "lost_members")
            self.assert_suppressed(False, rules, program, "lost_object")

    def test_the_program_goes_on_after_a_suppressed_access(self):
        self.assert_suppressed(True, block("Memcheck:Addr4", "fun:main"), "off_by_one")
        self.assert_suppressed(True, "use-after-free:main\n", "stale_after_realloc")
        self.assert_suppressed(True, "interceptor_name:strcpy\n", "no_terminator")

    def test_files_from_other_systems(self):
        text = "# café\n" + block("Memcheck:Leak", "...", "fun:first_2 \t")
        for saved in [
                text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16"),
                text.rstrip().encode("latin-1"), ("# 🐛\n" + text).encode("utf-16-be")]:
            self.assert_suppressed(True, saved)

    def test_bad_files_name_the_line(self):
        for rules, message in [
                ("\nleek:main\n", "rules:2: expected '{' or a kind and a pattern"),
                ("leak:\n", "rules:1: "),
                (block("Memcheck:Leak", "fun:a", "fn:b"), "rules:5: expected fun:"),
                (block("Memcheck:Leak"), "rules:4: expected fun:"),
                (block("fun:malloc"), "rules:3: expected a tool and a kind"),
                ("{\nname\nMemcheck:Leak\nfun:a\n", "found the end of the file"),
                (block("Memcheck:Leak", *["..."] * 501), "at most 500 frames"),
                ("leak:a\0", "zero bytes")]:
            done = self.midden("check", "--suppressions", self.write("rules", rules), "true")
            self.assertEqual(done.returncode, 2)
            self.assertIn(message, done.stderr)
        for path, message in ("absent", "cannot read absent"), ("/dev/zero", "over 16 MiB"):
            self.assertIn(message, self.midden("check", "--suppressions", path, "true").stderr)


if __name__ == "__main__":
    unittest.main()
