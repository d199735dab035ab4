"""The size of a region policy on a Cortex-M4, and the instructions of its requests."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BOARD = ROOT / "examples/firmware"
GCC = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-Os", "-ffreestanding",
       "-ffunction-sections", "-Wl,--gc-sections", "--specs=nano.specs", "--specs=nosys.specs",
       "-nostartfiles", f"-I{ROOT}/include", f"-I{BOARD}"]
REQUESTS = ["midden_region_" + name for name in ("create", "alloc", "calloc", "realloc", "free")]


class CortexM4:
    """Builds src/region as a library, in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        subprocess.run([*GCC, "-c", *sorted(ROOT.glob("src/region/*.c"))], cwd=folder, check=True)
        self.library = folder / "libmidden-region.a"
        subprocess.run(["arm-none-eabi-ar", "rcs", self.library, *folder.glob("*.o")], check=True)

    def link(self, *words: str | Path) -> Path:
        image = self.folder / "image.elf"
        subprocess.run([*GCC, *words, self.library, "-o", image], check=True)
        return image

    def code_bytes(self, policy: str, *others: str) -> int:
        """Code and constants, with what they need of the C library."""
        wanted = [*REQUESTS, *(f"midden_region_{name}" for name in (policy, *others))]
        image = self.link(f"-Wl,--entry={wanted[0]}", *(f"-Wl,-u,{name}" for name in wanted))
        rows = subprocess.check_output(["arm-none-eabi-size", "-A", image], text=True).splitlines()
        return sum(int(row.split()[1]) for row in rows if row.startswith((".text", ".rodata")))

    def run(self, *words: str | Path) -> str:
        """Builds a program for the board, and returns what it prints."""
        image = self.link(*words, BOARD / "board.c", "-T", BOARD / "board.ld")
        return subprocess.check_output([BOARD / "emulate", image], text=True)

    def instructions(self, policy: str, *flags: str) -> dict[str, int]:
        """The mean and the worst of each kind of request."""
        output = self.run(f"-DPOLICY=midden_region_{policy}", *flags,
                          ROOT / "bench/region/instructions.c")
        return {label: int(count)
                for label, count in (line.rsplit(maxsplit=1) for line in output.splitlines())}
