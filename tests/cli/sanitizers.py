#!/usr/bin/python3
"""Midden keeps out of programs that have a sanitizer's malloc."""

import shutil
import unittest

from support import BUILD, CommandTest

SOURCE = """
    #include <stdio.h>
    #include <stdlib.h>
    int main(int argc, char **argv) { free(malloc(1)); return puts(argv[1]) < 0; }"""
STUDIES = ["check", "--no-leaks"], ["profile", "-o", "out"], ["record", "-o", "out"]
TOOLS = ["run"], ["run", "--collect"], ["run", "--safe"], *STUDIES


class Sanitizers(CommandTest):
    def build(self, compiler, *flags):
        if not shutil.which(compiler) or self.execute(
                compiler, "-s", "-o", "p", "-xc", "-", *flags, input=SOURCE).returncode:
            self.skipTest(f"{compiler} cannot build with {flags}")
        if self.execute("./p", "done").returncode:
            self.skipTest("it does not run here, even alone")

    def assert_steps_aside(self, *words):
        done = self.midden(*words)
        self.assertEqual((done.returncode, done.stdout), (0, "done\n"), done.stderr)
        self.assertEqual(done.stderr.count("./p has a sanitizer's malloc"), 1)

    def assert_children_step_aside(self):
        for tool in TOOLS:
            self.assert_steps_aside(*tool, "sh", "-c", "./p done; exit $?")

    def test_linked_into_the_program(self):
        for words in (
            ("gcc", "-fsanitize=address", "-static-libasan"), ("clang", "-fsanitize=address"),
            ("clang", "-fsanitize=memory"),
        ):
            with self.subTest(words):
                self.build(*words)
                self.assert_steps_aside("run", "./p", "done")
                self.assert_children_step_aside()
                for tool in STUDIES:
                    done = self.midden(*tool, "./p", "done")
                    self.assertEqual((done.returncode, done.stdout), (125, ""))
                    self.assertIn("built with a sanitizer", done.stderr)

    def test_a_shared_library_in_a_child(self):
        for name in "address", "thread":
            with self.subTest(name):
                self.build("gcc", f"-fsanitize={name}")
                self.assert_children_step_aside()

    def test_our_malloc_may_be_linked_beside_one(self):
        """It is initialised first, when the sanitizer's wrappers of libc cannot yet be called."""
        for name in "address", "memory", "thread":
            with self.subTest(name):
                self.build("clang", f"-fsanitize={name}")
                self.assertEqual(self.execute(
                    "clang", "-o", "p", "-xc", "-", f"-fsanitize={name}", f"-L{BUILD}/lib",
                    f"-Wl,--no-as-needed,-rpath,{BUILD}/lib", "-lmidden-malloc",
                    input=SOURCE).returncode, 0)
                done = self.execute("./p", "done")
                self.assertEqual((done.returncode, done.stdout), (0, "done\n"), done.stderr)

    def test_one_with_no_malloc_is_welcome(self):
        self.build("gcc", "-fsanitize=undefined", "-static-libubsan")
        for tool in TOOLS:
            done = self.midden(*tool, "./p", "done")
            self.assertEqual((done.returncode, done.stdout), (0, "done\n"), done.stderr)
            self.assertNotIn("sanitizer", done.stderr)


if __name__ == "__main__":
    unittest.main()
