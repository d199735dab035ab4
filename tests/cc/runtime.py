#!/usr/bin/python3
"""Programs from `midden cc`: each bug is found at its line, and correct code is left in peace."""

import re
import unittest
from pathlib import Path
from xml.etree import ElementTree

from building import PROGRAMS, BuildTest, Finding
from support import MIDDEN

MEMCHECK = MIDDEN.with_name("midden-memcheck")


def marks(source: Path) -> dict[int, tuple[str, str]]:
    """The kind and the words that each marked line expects."""
    lines = source.read_text().splitlines()
    found = (re.search(r"; /\* ([a-z-]+): (.*) \*/$", line) for line in lines)
    return {number: (mark[1], mark[2]) for number, mark in enumerate(found, 1) if mark}


def line_in(source: Path, finding: Finding) -> int:
    frames = finding["stacks"].get("access") or finding["stacks"]["allocation"]
    return next(int(frame["line"]) for frame in frames if frame.get("file") == str(source))


class WithGcc(BuildTest):
    compiler, cxx_compiler, level = "gcc", "g++", "-O0"

    @classmethod
    def build(cls, source: str, *flags: str) -> None:
        language, compiler = ("c++", cls.cxx_compiler) if ".cc" in source else ("cc", cls.compiler)
        cls.succeed(MIDDEN, language, "--compiler", compiler, cls.level, "-w", PROGRAMS / source,
                    "-fno-optimize-sibling-calls", "-o", Path(source).stem, *flags)

    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        cls.need(cls.compiler, cls.cxx_compiler)
        cls.succeed("gcc", "-c", "-fno-builtin", PROGRAMS / "plain.c")
        cls.build("bugs.c", "plain.o", "-pthread")

    def expect_marked(self, name: str) -> list[Finding]:
        source = PROGRAMS / name
        output, findings = self.check(f"./{source.stem}")
        self.assertEqual(output, "done\n")
        expected = marks(source)
        self.assertEqual(sorted((line_in(source, each), each["kind"]) for each in findings),
                         [(line, kind) for line, (kind, _) in expected.items()])
        for finding in findings:
            self.assertIn(expected[line_in(source, finding)][1], finding["description"])
        return findings

    def test_one_run_finds_every_bug_at_its_line(self) -> None:
        findings = self.expect_marked("bugs.c")
        local = next(each for each in findings if each.get("variable") == "gone")
        self.assertEqual((local["storage"], local["offset"], local["block"]["bytes"],
                          local["stacks"]["allocation"][0]["function"]),
                         ("local", 0, 4, "let_escape"))

    def test_cxx(self) -> None:
        self.build("objects.cc", "plain.o")
        self.expect_marked("objects.cc")

    def test_correct_programs_are_not_accused(self) -> None:
        self.build("plugin.c", "-shared", "-fPIC", "-Wl,--no-undefined", "-o", "plugin.so")
        self.build("correct.c", "plain.o", "-pthread", "-ldl")
        self.assertEqual(self.succeed("./correct"), "done\n")
        self.assertEqual(self.succeed("./correct", ASAN_OPTIONS="detect_stack_use_after_return=0"),
                         "done\n")


class WithClang(WithGcc):
    compiler, cxx_compiler, level = "clang", "clang++", "-O1"

    def test_by_itself_it_stops_at_the_first_finding(self) -> None:
        done = self.execute("./bugs", "local_after", "global_after")
        self.assertEqual((done.returncode, done.stdout), (23, ""))
        self.assertEqual(re.findall(r"^midden: (\S+) in bugs", done.stderr, re.M), ["overflow"])
        self.assertIn("| AT(int, values, 10) = 0;", done.stderr)

    def test_by_itself_it_finds_leaks_unless_told_not_to(self) -> None:
        done = self.execute("./bugs", "leaked")
        self.assertEqual((done.returncode, done.stdout), (23, "done\n"))
        self.assertIn("123 bytes in 1 block directly lost", done.stderr)
        self.succeed("./bugs", "leaked", ASAN_OPTIONS="verbosity=0:detect_leaks=0")

    def test_suppressions_of_both_forms(self) -> None:
        (self.folder / "rules").write_text(
            "use-after-scope:^out_of_scope$\n{\n rule\n Memcheck:Addr4\n fun:returned\n}\n")
        _, findings = self.check("--suppressions", "rules", "./bugs", "out_of_scope", "returned",
                                 "global_after")
        self.assertEqual([each["variable"] for each in findings], ["table"])

    def test_valgrinds_xml(self) -> None:
        done = self.execute(MEMCHECK, "--xml=yes", "--xml-file=report.xml", "--error-exitcode=9",
                            "./bugs", "global_after", "returned")
        self.assertEqual((done.returncode, done.stdout), (9, "done\n"))
        errors = ElementTree.parse(self.folder / "report.xml").findall("error")
        self.assertEqual([error.findtext("kind") for error in errors],
                         ["InvalidWrite", "InvalidRead"])
        self.assertIn("the local 'gone'", "".join(errors[1].itertext()))

    def test_exact_bounds_report_each_bug_once(self) -> None:
        _, findings = self.check("--exact", "--align", "8", "./bugs", "heap_before", "heap_large",
                                 "heap_straddled", "freed_keeps_its_contents")
        self.assertEqual([each["kind"] for each in findings],
                         ["underflow", "overflow", "overflow", "use-after-free"])

    def test_what_ends_the_process_is_one_finding(self) -> None:
        self.build("fatal.c")
        for case, kind, words in (("through_a_frame", "overflow", "offset 8 of the local 'text'"),
                                  ("through_the_heap", "overflow", "offset 8 of a block of 8"),
                                  ("through_the_globals", "overflow", "the global 'letters'"),
                                  ("into_the_shadow", "bad-pointer", "at 0x100000005"),
                                  ("by_an_unset_pointer", "uninitialized", "never set"),
                                  ("without_end", "bad-pointer", "The stack ran out")):
            with self.subTest(case):
                _, findings = self.check("./fatal", case)
                self.assertEqual([(each["kind"], each["fatal"]) for each in findings],
                                 [(kind, True)])
                self.assertIn(words, findings[0]["description"])


if __name__ == "__main__":
    unittest.main()
