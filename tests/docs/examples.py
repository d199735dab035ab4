#!/usr/bin/python3
"""Every C or C++ block in the manual is a program that compiles cleanly and exits with 0."""

import os
import subprocess
import tempfile
import unittest

from pages import PAGES, ROOT, code_blocks

LIBRARIES = f"{os.environ['MIDDEN_BUILD']}/lib"
COMPILERS = {"c": [os.environ["CC"], "-xc"], "cpp": [os.environ["CXX"], "-xc++"]}
FLAGS = ["-O2", "-Wall", "-Wextra", "-Werror", "-pthread", f"-I{ROOT}/include", f"-L{LIBRARIES}",
         f"-Wl,-rpath,{LIBRARIES}", "-lmidden"]


class Examples(unittest.TestCase):
    def succeed(self, words, folder, text=""):
        done = subprocess.run(words, cwd=folder, input=text, text=True, timeout=60,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.assertEqual(done.returncode, 0, done.stdout)

    def test_each_runs(self):
        examples = [(page.relative_to(ROOT), *block)
                    for page in PAGES for block in code_blocks(page) if block[0] in COMPILERS]
        self.assertTrue(examples)
        for page, language, line, code in examples:
            with self.subTest(f"{page}:{line}"), tempfile.TemporaryDirectory() as folder:
                malloc = ["-lmidden-malloc"] if "<midden/malloc.h" in code else []
                self.succeed([*COMPILERS[language], "-", "-o", "example", *FLAGS, *malloc], folder,
                             f'#line {line} "{page}"\n{code}')
                self.succeed(["./example"], folder)

    def test_no_program_escapes_by_its_label(self):
        for page in PAGES:
            for language, line, code in code_blocks(page):
                if "#include <midden/" in code:
                    self.assertIn(language, COMPILERS, f"{page}:{line}")


if __name__ == "__main__":
    unittest.main()
