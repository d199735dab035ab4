#!/usr/bin/python3
"""The text and the JSON, and what the command refuses."""

import json
import os
import pty
import shutil
import subprocess
import unittest
from pathlib import Path

from checking import BUILD, SUBJECTS, CheckTest, functions

DOUBLE_FREE = Path(__file__).resolve().parents[2] / "examples/bugs/double_free.c"


class Reports(CheckTest):
    def test_the_text(self):
        done = self.check("stale_after_realloc")
        self.assertRegex(
            done.stderr,
            r"^midden: use-after-free in stale_after_realloc\[\d+\]\n"
            r"  An? \w+ at offset 0 of a freed block of 16 bytes.\n"
            r"  It happened in:\n    main at .*stale_after_realloc.c:8\n +\| \*first = 1;.*\n"
            r"  The block was freed by:\n    realloc\n    main at .*:7\n.*\n"
            r"  The block was allocated by:\n    calloc\n    main at .*:6\n.*\n\n"
            r"midden: 1 finding; 100% of 2 blocks guarded\n$")

    def test_a_clean_run_has_its_json(self):
        done = self.clean("/bin/cat", input="kept")
        self.assertEqual((done.document["version"], done.stdout), (1, "kept"))
        self.assertRegex(done.stderr, r"^midden: no findings; [^\n]*\n$")

    def test_closed_streams_stay_closed_and_out_of_the_json(self):
        self.execute("sh", "-c", '"$0" check --json found "$1" 2>&-', BUILD / "bin/midden",
                     SUBJECTS / "double_free")
        self.assertEqual(len(json.loads((self.folder / "found").read_text())["findings"]), 1)
        self.clean("/usr/bin/test", "!", "-e", "/proc/self/fd/0", options=["--no-leaks"],
                   preexec_fn=lambda: os.close(0))

    def test_inlined_frames_and_cxx_names(self):
        frames = self.finding("overflow", "objects", "past_vector")["stacks"]["allocation"]
        self.assertEqual(frames[0]["function"], "operator new(unsigned long)")
        inlined = [frame["function"] for frame in frames if frame["inlined"]]
        self.assertTrue(any(name.startswith("std::vector<int") for name in inlined))

    def test_templates_are_shortened_and_the_library_is_folded(self):
        done = self.check("objects-O0", "past_vector")
        self.assertRegex(done.stderr, r"\n    \(\d+ frames in the standard library\)\n"
                                      r"    std::vector<int>::vector\(")
        self.assertTrue(any(name.startswith("std::vector<int, std::allocator<int> >::vector(")
                            for name in functions(done.findings[0], "allocation")))

    def test_mini_debug_info_and_the_cache_of_debuginfod(self):
        self.compile("p", DOUBLE_FREE.read_text(), "-g", "-w", "-Wl,--build-id=0xc0ffee42")
        self.output_of(self.execute("sh", "-ec", """
            mkdir -p cache/debuginfod_client/c0ffee42
            objcopy --only-keep-debug p cache/debuginfod_client/c0ffee42/debuginfo
            objcopy --only-keep-debug --strip-debug p mini && xz mini
            objcopy --strip-all --add-section .gnu_debugdata=mini.xz p"""))
        done = self.check(self.folder / "p")
        self.assertRegex(done.stderr, r"(?s)\n    main in p\+0x.*build p with -g\n")
        found = self.finding("double-free", self.folder / "p", env={"XDG_CACHE_HOME": "cache"})
        self.assertEqual(found["stacks"]["access"][1]["line"], 8)

    def test_depth(self):
        found = self.finding("leak", "leaks", "lose_and_return", options=["--depth", "2"])
        self.assertEqual(functions(found, "allocation"), ["malloc", "take", "lose_in_large_frame"])

    def test_stripped_programs_and_separate_debug_files(self):
        program = shutil.copy(SUBJECTS / "double_free", self.folder)
        self.execute("objcopy", "--only-keep-debug", program, "apart.debug")
        self.execute("objcopy", "--strip-all", "--add-gnu-debuglink=apart.debug", program)
        self.assertEqual(self.finding("double-free", program)["stacks"]["access"][1]["line"], 8)
        (self.folder / "apart.debug").unlink()
        self.assertRegex(self.check(program).stderr, r"\n    \? in double_free\+0x[0-9a-f]+\n")

    def test_a_stripped_checker_gives_the_same_stacks(self):
        shutil.copytree(BUILD / "lib/midden", self.folder / "lib/midden")
        (self.folder / "bin").mkdir()
        command = shutil.copy(BUILD / "bin/midden", self.folder / "bin")
        self.output_of(self.execute("strip", "lib/midden/libmidden-check.so"))
        for name in "stale_after_realloc", "no_terminator", "shared_cycle":
            self.execute(command, "check", "--json", "stripped", SUBJECTS / name)
            stripped = json.loads((self.folder / "stripped").read_text())["findings"]
            self.assertEqual(*(
                [functions(found, role) for found in findings for role in found["stacks"]]
                for findings in (stripped, self.check(name).findings)))
            self.assertEqual(functions(stripped[0], "allocation")[-1], "main")

    def test_names_and_source_stay_text(self):
        source = self.write("odd.c", DOUBLE_FREE.read_bytes().replace(b"here", b"\x1b[2J caf\xe9"))
        program = self.compile("odd\x1b[0m\udcff", "", "-g", "-w", source)
        done = self.check(program)
        self.assertNotIn("\x1b", done.stderr)
        self.assertIn("\x1b[2J caf?", done.findings[0]["stacks"]["access"][1]["source"])

    def on_terminal(self, **environment):
        ours, theirs = pty.openpty()
        with open(ours, "rb", buffering=0) as terminal:
            subprocess.run(
                [BUILD / "bin/midden", "check", SUBJECTS / "double_free"], stderr=theirs,
                env=environment)
            text = terminal.read(4096)
            os.close(theirs)
            return text

    def test_colour(self):
        self.assertIn(b"\x1b[1;31mdouble-free", self.on_terminal())
        self.assertNotIn(b"\x1b", self.on_terminal(NO_COLOR="1"))

    def test_bad_command_lines(self):
        program = shutil.copy("/bin/true", self.folder)
        rules = self.write("rules", "leak:cache\n")
        for words, status, message in [
                ([], 2, "name a program"),
                (["--guard", "-1", program], 2, "--guard takes a whole number"),
                (["--error-exitcode", "256", program], 2, "from 0 to 255"),
                (["--align", "3", program], 2, "1, 2, 4, 8 or 16"),
                (["--json", program, program], 2, "would overwrite the program"),
                (["--suppressions", rules, "--json", "rules", program], 2, "the suppressions"),
                (["--json", "absent/report", program], 125, "cannot write absent/report"),
                (["--json", "/dev/full", program], 125, "No space left"),
                (["absent"], 127, "absent")]:
            done = self.midden("check", *words)
            self.assertEqual(done.returncode, status, words)
            self.assertIn(message, done.stderr)
        self.assertEqual(rules.read_text(), "leak:cache\n")


if __name__ == "__main__":
    unittest.main()
