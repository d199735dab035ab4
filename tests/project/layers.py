#!/usr/bin/python3
"""A folder of src/ includes only from itself and from the layers below it, and leaves others'
private headers alone. No modules (a .c file with its .h) depend on each other in a circle."""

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
    {"counted", "libgc", "collect", "check", "guards", "profile", "record", "safe"},
    {"cli"},
]
# It includes nothing of ours, and only the command may use it.
APART = "region"
HEIGHT = {folder: height for height, layer in enumerate(LAYERS) for folder in layer}
FOLDERS = {*HEIGHT, APART}
PRIVATE = "Private to this folder"
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*([<"])([^>"]+)[>"]', re.MULTILINE)


def resolve(header, beside, source):
    """A header's path within the source, or None if it is public or the system's."""
    for start in (beside, source):
        path = Path(os.path.normpath(start / header))
        if path.is_file() and path.is_relative_to(source):
            return path.relative_to(source)
    return None


def owner(header, path):
    """The folder that a header belongs to, or None for the system's."""
    if header.startswith("midden/"):
        name = Path(header).stem
        return name if name in FOLDERS else None
    return path and path.parts[0]


def is_private(header):
    """Whether its opening comment says so."""
    return PRIVATE in " ".join(header.read_text().partition("*/")[0].split())


def reachable(uses, module):
    found, waiting = set(), [module]
    while waiting:
        new = uses.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def circles(uses):
    """Each largest set of modules that all depend on each other."""
    reach = {module: reachable(uses, module) for module in uses}
    groups = {tuple(sorted(other for other in reach[module] if module in reach.get(other, ())))
              for module in uses}
    return sorted(groups - {()})


def may_include(folder, other):
    if other in (None, folder):
        return True
    if APART in (folder, other):
        return folder == "cli"
    return other in HEIGHT and HEIGHT[other] < HEIGHT[folder]


def faults(source):
    uses = {}
    for file in sorted(source.glob("*/**/*.[ch]")):
        name = file.relative_to(source)
        if name.parts[0] not in FOLDERS:
            yield f"{name} is in no layer"
            continue
        for quote, header in INCLUDE.findall(file.read_text()):
            path = resolve(header, file.parent if quote == '"' else source, source)
            if not may_include(name.parts[0], owner(header, path)):
                yield f"{name} includes {header}"
            elif path and not name.is_relative_to(path.parent) and is_private(source / path):
                yield f"{name} includes {header}, which is private"
            elif path and path.with_suffix("") != name.with_suffix(""):
                uses.setdefault(str(name.with_suffix("")), set()).add(str(path.with_suffix("")))
    for circle in circles(uses):
        yield f"a circle: {', '.join(circle)}"


def faults_among(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        return list(faults(Path(folder)))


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
        self.assertEqual(faults_among(files), [
            "gc/a.h includes midden/precise.h",
            "heap/a.h includes ../world/a.h",
            "os/a.h includes heap/a.h",
            "region/a.h includes os/a.h",
            "stray/a.h is in no layer",
            "world/a.h includes midden/gc.h",
        ])

    def test_a_private_header_stays_in_its_folder(self):
        files = {
            "gc/a.c": '#include "heap/inner.h"\n#include "heap/outer.h"\n',
            "heap/inner.h": "/* Extents. Private to\n   this folder. */\n",
            "heap/outer.c": '#include "heap/inner.h"\n',
            "heap/outer.h": "/* Spans. */\n/* Private to this folder, though not at the top. */\n",
        }
        self.assertEqual(faults_among(files), ["gc/a.c includes heap/inner.h, which is private"])

    def test_a_circle_is_found_through_sources_and_headers(self):
        files = {
            "os/a.c": '#include "os/a.h"\n#include "os/b.h"\n',
            "os/a.h": "",
            "os/b.h": '#include "os/c.h"\n#include "os/leaf.h"\n',
            "os/c.c": '#include "a.h"\n',
            "os/c.h": "",
            "os/leaf.h": "",
            "os/user.c": '#include "os/a.h"\n#include "os/leaf.h"\n',
        }
        self.assertEqual(faults_among(files), ["a circle: os/a, os/b, os/c"])


if __name__ == "__main__":
    unittest.main()
