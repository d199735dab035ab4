#!/usr/bin/python3
"""A folder of src/ includes only from itself and from the layers below it."""

import os
import re
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2] / "src"
# From the bottom up.
LAYERS = [
    {"os"},
    {"heap", "guest"},
    {"world", "stack", "tool"},
    {"mark"},
    {"malloc", "gc", "precise"},
    {"counted", "libgc", "collect", "check", "profile", "record"},
    {"cli"},
]
# It includes nothing of ours, and only the command may use it.
APART = "region"
HEIGHT = {folder: height for height, layer in enumerate(LAYERS) for folder in layer}
FOLDERS = {*HEIGHT, APART}
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*[<"]([^>"]+)[>"]', re.MULTILINE)


def owner(header, includer, source):
    """The folder that a header belongs to, or None for the system's."""
    if header.startswith("midden/"):
        name = Path(header).stem
        return name if name in FOLDERS else None
    for start in (includer.parent, source):
        path = Path(os.path.normpath(start / header))
        if path.is_file() and path.is_relative_to(source):
            return path.relative_to(source).parts[0]
    return None


def may_include(folder, other):
    if other in (None, folder):
        return True
    if APART in (folder, other):
        return folder == "cli"
    return other in HEIGHT and HEIGHT[other] < HEIGHT[folder]


def faults(source):
    for file in sorted(source.glob("*/**/*.[ch]")):
        name = file.relative_to(source)
        if name.parts[0] not in FOLDERS:
            yield f"{name} is in no layer"
            continue
        for header in INCLUDE.findall(file.read_text()):
            if not may_include(name.parts[0], owner(header, file, source)):
                yield f"{name} includes {header}"


class Layers(unittest.TestCase):
    maxDiff = None

    def test_the_source_keeps_to_its_layers(self):
        self.assertTrue((SOURCE / "cli/main.c").is_file())
        self.assertEqual(list(faults(SOURCE)), [])

    def test_each_kind_of_fault_is_found(self):
        files = {
            "cli/a.h": '#include "region/a.h"\n#include "os/a.h"\n',
            "heap/a.h": '#include "os/a.h"\n#include "../world/a.h"\n',
            "gc/a.h": "#include <midden/gc.h>\n#include <midden/precise.h>\n",
            "os/a.h": '#include <stdio.h>\n#  include <heap/a.h>\n',
            "region/a.h": '#include <midden/region.h>\n#include "os/a.h"\n',
            "stray/a.h": "",
            "world/a.h": '#include "a.h"\n#include <midden/gc.h>\n',
        }
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, name).parent.mkdir()
                Path(folder, name).write_text(text)
            self.assertEqual(list(faults(Path(folder))), [
                "gc/a.h includes midden/precise.h",
                "heap/a.h includes ../world/a.h",
                "os/a.h includes heap/a.h",
                "region/a.h includes os/a.h",
                "stray/a.h is in no layer",
                "world/a.h includes midden/gc.h",
            ])


if __name__ == "__main__":
    unittest.main()
