#!/usr/bin/python3
"""midden cc --uninitialized. MIDDEN_CC and MIDDEN_CXX choose the Clang, and LEVELS the -O flags."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from support import BUILD, MIDDEN, CommandTest

PROGRAMS = Path(__file__).with_name("programs").resolve()
LEVELS = os.environ.get("LEVELS", "-O0 -O2").split()
BUILT = Path(tempfile.mkdtemp())
COMPILERS = {"MIDDEN_CC": "clang-19", "MIDDEN_CXX": "clang++-19"}


def build(source: str, name: str, *flags: str) -> Path:
    if not (BUILT / name).exists():
        subprocess.run(
            [MIDDEN, "c++" if source.endswith(".cc") else "cc", "--uninitialized", "-w",
             "-D_GNU_SOURCE", PROGRAMS / source, "-o", name, *flags],
            cwd=BUILT, env=COMPILERS | dict(os.environ), check=True)
    return BUILT / name


def with_libraries(name: str, level: str = LEVELS[0]) -> Path:
    return build(name + ".c", name + level, level, str(BUILT / "libplain.so"), "-pthread",
                 "-Wl,--as-needed", "-lz", "-lm", "-lsqlite3", "-lcrypto")


def setUpModule() -> None:
    unittest.addModuleCleanup(shutil.rmtree, BUILT)
    subprocess.run([os.environ["CC"], "-O2", "-shared", "-fPIC", PROGRAMS / "plain.c", "-o",
                    BUILT / "libplain.so"], check=True)


class Values(CommandTest):
    def findings(self, *words: Any) -> list[dict[str, Any]]:
        done = self.midden("check", "--json", "report.json", *words)
        findings = json.loads((self.folder / "report.json").read_text())["findings"]
        self.assertEqual(done.returncode, 23 if findings else 0, done.stderr)
        return list(findings)

    def assert_as_marked(self, source: str, program: Path) -> None:
        """One run reports each marked line in the marker's words, and nothing else."""
        marked = {
            number + 2: found[1]
            for number, line in enumerate((PROGRAMS / source).read_text().splitlines())
            if (found := re.search(r"/\* finding: (.*) \*/", line))}
        reported = sorted(
            (next(frame["line"] for frame in finding["stacks"]["access"]
                  if frame.get("file", "").endswith(source)), finding["description"])
            for finding in self.findings(program))
        self.assertEqual([line for line, _ in reported], sorted(marked), reported)
        for line, description in reported:
            self.assertIn(marked[line], description)

    def test_each_mistake_is_found_with_its_origin(self) -> None:
        for level in LEVELS:
            with self.subTest(level):
                self.assert_as_marked("mistakes.c", with_libraries("mistakes", level))

    def test_plain_code_raises_no_false_alarm(self) -> None:
        for level in LEVELS:
            with self.subTest(level):
                self.assertEqual(self.output_of(self.execute(with_libraries("correct", level))), "")

    def test_random_writes_agree_with_a_model(self) -> None:
        done = self.execute(with_libraries("model", LEVELS[-1]), os.environ.get("TEST_SEED", "1"))
        self.assertEqual(self.output_of(done), "")

    def test_cxx_and_a_plugin(self) -> None:
        shutil.copy(build("plugin.c", "plugin.so", "-shared", "-fPIC"), self.folder)
        self.assert_as_marked("objects.cc", build("objects.cc", "objects", LEVELS[0]))

    def test_alone_it_stops_at_the_first_and_shows_the_allocation(self) -> None:
        done = self.execute(with_libraries("mistakes"), "grown_part")
        self.assertEqual(done.returncode, 23)
        self.assertRegex(done.stderr, r"(?s)^midden: uninitialized in .*USE\(numbers\[4\]\).*"
                                      r"allocated by:\n    realloc\n    grown_part at")

    def test_heap_checks_and_leaks_remain(self) -> None:
        program = build("heap.c", "heap")
        for case in "overflow", "use_after_free", "leak":
            self.assertEqual([finding["kind"] for finding in self.findings(program, case)],
                             [case.replace("_", "-")])

    def test_valgrinds_words_and_suppressions(self) -> None:
        memcheck, program = BUILD / "bin/midden-memcheck", with_libraries("mistakes")
        for case, kind in ("local", "UninitCondition"), ("padding_written_out", "SyscallParam"):
            self.execute(memcheck, "--xml=yes", "--xml-file=out.xml", "--gen-suppressions=all",
                         program, case)
            [error] = ElementTree.parse(self.folder / "out.xml").findall("error")
            self.assertEqual((error.findtext("kind"), error.findtext("auxwhat")),
                             (kind, "Uninitialised value was created by a stack allocation"))
            rules = self.write("rules", error.findtext("suppression/rawtext"))
            self.assertEqual(self.findings("--suppressions", rules, program, case), [])

    def test_without_clang(self) -> None:
        done = self.midden("cc", "--uninitialized", "a.c", env={"PATH": str(self.folder)})
        self.assertEqual(done.returncode, 127)
        self.assertIn("--uninitialized needs Clang", done.stderr)

    def test_cxx_passes_over_a_clang_that_would_crash(self) -> None:
        self.write("bin/clang++", "#!/bin/sh\necho 14.0.6\n")
        words, path = ("c++", "--uninitialized", "-c", "a.cc"), {"PATH": str(self.folder / "bin")}
        self.assertIn("needs Clang 15 or later", self.midden(*words, env=path).stderr)
        self.assertEqual(self.output_of(self.midden(*words, "-fno-exceptions", env=path)),
                         "14.0.6\n")
        self.write("bin/clang++-16", "#!/bin/sh\necho 16.0.0\n")
        self.assertEqual(self.output_of(self.midden(*words, env=path)), "16.0.0\n")


if __name__ == "__main__":
    unittest.main()
