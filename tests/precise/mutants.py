#!/usr/bin/python3
"""Takes one piece of work out of the precise heap at a time, and requires that a test notices.

Run it after `make test`; it takes about a minute. Each mutant is one file, compiled ahead of the
static library. The build has no assertions, so it is the tests' own checks that must fail.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("MIDDEN_BUILD", ROOT / "build"))
TESTS = ["steps", "model"]

# The file, the text, what replaces it, and the tests that must each fail.
MUTANTS = {
    "the barrier shades no plain field":
        ("remember.c", "mdn_cycle_shade(heap, word);", ";", TESTS),
    "the barrier shades no tagged field":
        ("remember.c", "mdn_cycle_shade(heap, target);", ";", TESTS),
    "the barrier passes over traced objects":
        ("remember.c", " && !would_be_hidden(heap, holder, target)", "", TESTS),
    "a new nursery narrows the barrier of a cycle":
        ("nursery.c", "mdn_barrier_aim(heap);",
         "mdn_barrier_aim(heap); heap->public.watched_start = span->start;"
         "heap->public.watched_bytes = bytes;", ["steps"]),
    "remembered objects are not scanned again":
        ("minor.c", "show_to_cycle(heap, slice_count, object_count);", ";", TESTS),
    "what a remembered field gets promoted is not shaded":
        ("minor.c", "mdn_cycle_shade(heap, *field);", ";", TESTS),
    "the last step does not read the roots again":
        ("cycle.c", "    shade_roots(heap);\n    return drain", "    return drain", TESTS),
    "young objects that stay are not roots":
        ("cycle.c", "mdn_nursery_each_kept(heap, shade_from_kept, heap);", "", ["steps"]),
    "evacuation moves pinned objects":
        ("evacuate.c", "mdn_precise_visit_pins(heap, hold_span_of);", "", ["model"]),
    "evacuation remembers nothing again":
        ("evacuate.c", "mdn_remember_object(heap, object);", ";", ["model"]),
    "a field that held a tenured object is taken to be remembered":
        ("remember.c", "if (!mdn_needs_remembering(heap, before))",
         "if (!mdn_is_young(heap, before))", ["roots"]),
    "pointers to an unpinned tenured object are not found again":
        ("tenure.c", "mdn_remember_object(heap, object);", ";", ["model"]),
    "an object that is born old is not remembered":
        ("alloc.c", "mdn_remember_object(heap, room + MDN_WORD_BYTES);", ";", ["model"]),
}


def passes(test, sources, folder):
    compiled = BUILD / f"tests/precise/CMakeFiles/test-precise-{test}.dir/{test}.c.o"
    support = BUILD / "tests/support/libtest-support.a"
    program = folder / test
    subprocess.run(
        ["cc", "-O2", "-w", "-D_GNU_SOURCE", "-DMDN_ASSERTS=0", f"-I{ROOT}/src",
         f"-I{ROOT}/include", "-o", program, *sources, compiled, support, BUILD / "lib/libmidden.a",
         "-lcmocka", "-pthread", "-Wl,--allow-multiple-definition"], check=True)
    try:
        return subprocess.run([program], capture_output=True, timeout=120).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def main():
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        unchanged = sorted({ROOT / "src/precise" / file for file, *_ in MUTANTS.values()})
        if not all(passes(test, unchanged, folder) for test in [*TESTS, "roots"]):
            sys.exit("the tests fail with nothing taken out")
        for name, (file, text, replacement, tests) in MUTANTS.items():
            source = (ROOT / "src/precise" / file).read_text()
            if source.count(text) != 1:
                sys.exit(f"{file} does not have `{text}` just once")
            (folder / file).write_text(source.replace(text, replacement))
            for test in tests:
                survived = passes(test, [folder / file], folder)
                survivors += survived
                print(f"{name}: {test} {'STILL PASSES' if survived else 'fails'}", flush=True)
    sys.exit(survivors > 0)


main()
