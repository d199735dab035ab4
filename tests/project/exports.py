#!/usr/bin/python3
"""Each shared library exports exactly what its list in exports/ names.

A list has the library's soname as its name. Its lines are symbols, with their versions, or `like
SONAME`: every symbol of that list, unversioned, but for those of midden/malloc.h and
pthread_cancel, which a tool's library leaves to libmidden-malloc. After `if-in-libc` come those
that it has only where libc lets programs link to them. Programs that are already built depend on
these lines, so none may be removed. `exports.py --add` lists the symbols that are new in build/.
"""

import ctypes
import os
import re
import subprocess
import sys
import unittest
from pathlib import Path

LISTS = Path(__file__).resolve().with_name("exports")
BUILD = Path(os.environ.get("MIDDEN_BUILD", LISTS.parents[2] / "build"))
LIBRARIES = sorted(path for path in BUILD.glob("lib/**/*.so*") if not path.is_symlink())


def listed(soname):
    symbols = set()
    for line in (LISTS / f"{soname}.txt").read_text().splitlines():
        if line.startswith("like "):
            symbols |= {symbol.split("@")[0] for symbol in listed(line.split()[1])
                        if not symbol.startswith(("midden_malloc_", "pthread_cancel"))}
        elif line.startswith("if-in-libc "):
            symbols -= {name for name in line.split()[1:] if not hasattr(ctypes.CDLL(None), name)}
        else:
            symbols.add(line)
    return symbols


def exported(library):
    table = subprocess.check_output(["nm", "--dynamic", "--defined-only", library], text=True)
    # Those of type A are the names of versions. midden_host_* serves only the libgc.so.1 of the
    # same release, so it is free to change.
    return set(re.findall(r"^\w+ [^A] (?!midden_host_)(\S+)$", table, re.M))


def dynamic_entries(library, tag):
    section = subprocess.check_output(["readelf", "--dynamic", library], text=True)
    return re.findall(rf"\({tag}\).*\[(.*)\]", section)


class Exports(unittest.TestCase):
    maxDiff = None

    def test_every_list_has_its_library(self):
        sonames = [name for library in LIBRARIES for name in dynamic_entries(library, "SONAME")]
        self.assertEqual(sorted(sonames), sorted(path.stem for path in LISTS.iterdir()))

    def test_no_symbol_has_gone(self):
        for library in LIBRARIES:
            with self.subTest(library.name):
                self.assertEqual(sorted(listed(library.name) - exported(library)), [],
                                 "programs that use these would no longer start")

    def test_no_symbol_is_unlisted(self):
        for library in LIBRARIES:
            with self.subTest(library.name):
                self.assertEqual(sorted(exported(library) - listed(library.name)), [],
                                 "if these are to stay, run tests/project/exports.py --add")

    def test_only_the_c_runtime_is_needed(self):
        for library in LIBRARIES:
            for name in dynamic_entries(library, "NEEDED"):
                self.assertRegex(
                    name, r"^(lib(c|dl|pthread|gcc_s|midden)\.so|ld-linux)", library.name)


def add_new_symbols():
    # The lists that others are like come first, so that nothing is listed twice.
    for library in sorted(LIBRARIES, key=lambda path: len(path.parts)):
        path = LISTS / f"{library.name}.txt"
        path.touch()
        lines = {*path.read_text().splitlines(), *exported(library) - listed(library.name)}
        ordered = sorted(lines, key=lambda line: (not line.startswith("like "), line))
        path.write_text("".join(f"{line}\n" for line in ordered))


if __name__ == "__main__":
    if sys.argv[1:] == ["--add"]:
        add_new_symbols()
    else:
        unittest.main()
