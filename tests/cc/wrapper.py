#!/usr/bin/python3
"""`midden cc` in a compiler's place: command lines, libraries, build systems and libFuzzer."""

import ctypes
import unittest

from building import PROGRAMS, BuildTest
from support import MIDDEN

CALLER = "int plugin_letter(int); int main(int n, char **v) { return plugin_letter(3 + n); }"
LOADER = """#include <dlfcn.h>
int main(void) {
    return ((int (*)(int))dlsym(dlopen("./libplugin.so", RTLD_NOW), "plugin_letter"))(5);
}"""


class Wrapper(BuildTest):
    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        cls.need("gcc", "clang")
        (cls.folder / "caller.c").write_text(CALLER)
        (cls.folder / "the options").write_text(f"-shared -fPIC '{PROGRAMS}/plugin.c' @more")
        (cls.folder / "more").write_text("-o libplugin.so -Wl,--no-undefined")
        cls.succeed(MIDDEN, "cc", "@the options", CC="gcc")

    def expect_overflow(self, *words: str) -> str:
        done = self.execute(*words, LD_LIBRARY_PATH=".")
        self.assertEqual(done.returncode, 23, done.stderr)
        self.assertIn("offset 5 of the global 'plugin_letters'", done.stderr)
        return done.stderr

    def test_a_plain_program_with_a_checked_library(self) -> None:
        self.succeed("gcc", "caller.c", "-L.", "-lplugin", "-o", "plain")
        self.succeed("./plain", LD_LIBRARY_PATH=".")
        self.expect_overflow("./plain", "bad")

    def test_a_plain_program_with_a_checked_plugin_is_told_what_is_missing(self) -> None:
        self.succeed("gcc", "-xc", "-", "-ldl", "-o", "loader", text=LOADER)
        self.assertIn("too late to check the heap", self.expect_overflow("./loader"))

    def test_a_build_that_already_asks_for_sanitizers(self) -> None:
        for compiler, more in ("gcc", "-flto"), ("clang", "-O2"):
            words = MIDDEN, "cc", "--compiler", compiler, "-fsanitize=address,undefined", more
            self.succeed(*words, "-Werror", "-fno-sanitize=bounds,object-size", "-c", "caller.c",
                         PROGRAMS / "plugin.c")
            self.succeed(*words, "-Werror", "caller.o", "plugin.o", "-o", "both")
            self.expect_overflow("./both", "bad")

    def test_middens_collector_finds_locals_that_are_off_the_stack(self) -> None:
        self.succeed(MIDDEN, "cc", f"-I{PROGRAMS.parents[2]}/include", PROGRAMS / "collected.c")
        self.assertEqual(self.succeed("./a.out"), "done\n")

    def test_the_preprocessor_knows(self) -> None:
        macros = MIDDEN, "cc", "--compiler", "gcc", "-E", "-dM", "-"
        self.assertIn("__SANITIZE_ADDRESS__", self.succeed(*macros))
        self.assertNotIn("__SANITIZE_ADDRESS__", self.succeed(*macros, "-fno-sanitize=address"))

    def test_what_cannot_work_is_refused_by_name(self) -> None:
        for option, words in (("-static", "without -static"),
                              ("-fsanitize=thread", "-fsanitize=thread cannot be combined"),
                              ("--compiler=none", "cannot run the compiler, none")):
            done = self.execute(MIDDEN, "cc", option, "caller.c")
            self.assertTrue(done.returncode and words in done.stderr, done.stderr)

    def test_a_configure_script_gets_the_usual_answers(self) -> None:
        probe = "char strlcpy(); int main(void) { return strlcpy(); }"
        done = self.execute(MIDDEN, "cc", "-w", "-fno-builtin", "-xc", "-", text=probe)
        self.assertEqual(done.returncode == 0, hasattr(ctypes.CDLL(None), "strlcpy"))
        leaky = "#include <stdlib.h>\nint main(void) { return !malloc(1); }"
        self.succeed(MIDDEN, "cc", "-xc", "-", "-o", "conftest", text=leaky)
        self.succeed("./conftest")

    def test_as_cc_for_cmake(self) -> None:
        self.need("cmake", "make")
        (self.folder / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.13)\nproject(caller C)\n"
            f'add_executable(caller caller.c "{PROGRAMS}/plugin.c")\n')
        settings = {"CC": "midden cc", "PATH": f"{MIDDEN.parent}:/usr/bin:/bin"}
        self.succeed("sh", "-c", "cmake -S . -B made && make -C made", text="", **settings)
        self.expect_overflow("made/caller", "bad")

    def test_libfuzzer_finds_each_bug_and_saves_its_input(self) -> None:
        self.succeed(MIDDEN, "cc", "--compiler", "clang", "-fsanitize=fuzzer",
                     PROGRAMS / "fuzzed.c", "-o", "fuzzer")
        done = self.execute("./fuzzer", "-seed=1", "-runs=2000000", "-exact_artifact_path=saved")
        self.assertIn("offset 8 of the local 'text'", done.stderr)
        self.assertEqual((self.folder / "saved").read_bytes()[:8], b"overflow")
        for word, report in ("crash", "midden: bad-pointer"), ("leaks", "77 bytes in 1 block"):
            (self.folder / word).mkdir()
            (self.folder / word / "input").write_text(word)
            done = self.execute("./fuzzer", "-runs=0", "-exact_artifact_path=saved", word, MORE="1")
            self.assertTrue(done.returncode and report in done.stderr, done.stderr)
            self.assertEqual((self.folder / "saved").read_text(), word)


if __name__ == "__main__":
    unittest.main()
