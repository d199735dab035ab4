#!/usr/bin/python3
"""Regions on an emulated Cortex-M4: the example with each C library, and the promised bounds.

Counts of instructions are exact, and do not depend on the host."""

import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "bench/region"))
from cortex_m4 import BOARD, GCC, CortexM4  # noqa: E402

HEAP = ROOT / "examples/region/firmware.c"


class Emulated(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.board = CortexM4(cls.folder)

    def test_realtime_keeps_its_bounds(self):
        counts = self.board.instructions("realtime")
        self.assertLessEqual(counts["worst alloc"], 200)
        self.assertLessEqual(counts["worst free"], 200)
        self.assertGreater(counts["mean free"], 50)
        self.assertLessEqual(self.board.code_bytes("realtime"), 2048)

    def test_only_what_is_called_is_linked(self):
        self.board.code_bytes("realtime", "get_stats")
        names = subprocess.check_output(["nm", self.folder / "image.elf"], text=True)
        self.assertIn("mdn_inspect_realtime", names)
        self.assertNotRegex(names, r"[Tt] \w*(default|check|grow|aligned|remedies|hooks|collect)")

    def test_default_has_no_spike(self):
        counts = self.board.instructions("default")
        self.assertLess(max(counts["worst alloc"], counts["worst free"]), 1400)

    def test_the_example_is_the_only_heap_of_each_c_library(self):
        for specs in (["nano", "nosys"], ["nosys"], ["picolibc"]):
            with self.subTest(specs[0]):
                image = self.folder / "example.elf"
                flags = [word for word in GCC if not word.startswith("--specs")]
                subprocess.run([*flags, *(f"--specs={name}.specs" for name in specs), HEAP,
                                BOARD / "main.c", BOARD / "board.c", self.board.library,
                                "-T", BOARD / "board.ld", "-o", image], check=True)
                self.assertNotRegex(subprocess.check_output(["nm", image], text=True), "sbrk")
                output = subprocess.check_output([BOARD / "emulate", image], text=True)
                self.assertIn("ok: the heap is sound", output)

    def test_freertos(self):
        mock = Path(__file__).with_name("freertos")
        output = self.board.run(f"-I{mock}", mock / "main.c", BOARD / "freertos.c", HEAP)
        self.assertEqual(output, "passed\n")


if __name__ == "__main__":
    if not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")):
        print("skipped: this needs gcc-arm-none-eabi and qemu-system-arm")
        sys.exit(77)
    unittest.main()
