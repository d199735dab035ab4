#!/usr/bin/python3
"""src/region builds alone for a Cortex-M, and a program links only what it uses."""

import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
POLICIES = ["default", "bump", "implicit", "explicit", "realtime", "segregated", "tree"]
TARGET = ["--target=thumbv7em-none-eabi", "-mcpu=cortex-m4"]


def output(*words):
    return subprocess.check_output(words, text=True)


def symbols(file):
    """Each symbol's section, or UND, and its type, by name."""
    rows = [line.split() for line in output("readelf", "-sW", file).splitlines()]
    return {row[7]: (row[6], row[3]) for row in rows if len(row) == 8 and row[0] != "Num:"}


class Firmware(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        flags = " ".join([*TARGET, "-Os -nostdlibinc -Wall -Wextra -Wconversion -Werror"])
        output("cmake", "-S", ROOT, "-B", cls.folder, "-DCMAKE_C_COMPILER=clang",
               "-DCMAKE_SYSTEM_NAME=Generic", "-DCMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY",
               f"-DCMAKE_C_FLAGS={flags}")
        output("cmake", "--build", cls.folder)
        cls.library = cls.folder / "src/region/libmidden-region.a"

    def link(self, name, *words):
        output("ld.lld", "-r", "-o", self.folder / name, *words)
        return self.folder / name

    def test_it_needs_only_memcpy_and_its_kin_and_has_no_variables(self):
        whole = self.link("whole.o", "--whole-archive", self.library)
        needed = [name for name, (section, _) in symbols(whole).items() if section == "UND"]
        for name in needed:
            self.assertRegex(name, r"^(__aeabi_)?mem(cpy|move|set|clr)[48]?$|^__aeabi_unwind_")
        self.assertIn("midden_region_collect", symbols(whole))
        self.assertNotRegex(output("readelf", "-SW", whole), r" \.(data|bss)")

    def test_a_program_links_one_policy_and_no_collector(self):
        for policy in POLICIES:
            program = self.folder / "firmware.o"
            output("clang", *TARGET, "-ffreestanding", f"-DPOLICY=midden_region_{policy}", "-c",
                   f"-I{ROOT}/include", ROOT / "examples/region/firmware.c", "-o", program)
            names = symbols(self.link("linked.o", program, self.library))
            linked = [part for part in [*POLICIES, "collect"] if f"midden_region_{part}" in names]
            self.assertEqual(linked, [policy])
            self.assertEqual(names["midden_region_alloc"][1], "FUNC")

    def test_it_installs_for_cmake_and_pkg_config(self):
        output("cmake", "--install", self.folder, "--prefix", self.folder / "prefix")
        names = {path.name for path in (self.folder / "prefix").rglob("*.*")}
        self.assertLessEqual(
            {"region.h", "libmidden-region.a", "midden-region.pc", "midden-config.cmake"}, names)


if __name__ == "__main__":
    if not (shutil.which("clang") and shutil.which("ld.lld")):
        print("skipped: this needs clang and lld")
        sys.exit(77)
    unittest.main()
