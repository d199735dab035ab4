"""Builds of Debian's sources for each tool that finds memory bugs. $CC and $CXX name the compiler
of those that work with either; MemorySanitizer's and --uninitialized's is the newest Clang."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from harness.session import ROOT, Session

CC, CXX = os.environ.get("CC", "cc"), os.environ.get("CXX", "c++")
CLANG, CLANGXX = next(
    ((f"clang-{version}", f"clang++-{version}") for version in range(40, 13, -1)
     if shutil.which(f"clang-{version}")), ("clang", "clang++"))
ORIGINS = "-fsanitize=memory -fsanitize-memory-track-origins"
COMPILERS = {
    "plain": (CC, CXX),
    "asan": (f"{CC} -fsanitize=address", f"{CXX} -fsanitize=address"),
    "msan": (f"{CLANG} {ORIGINS}", f"{CLANGXX} {ORIGINS}"),
    "midden": (f"midden cc --compiler {CC}", f"midden c++ --compiler {CXX}"),
    "uninit": (f"midden cc --uninitialized --compiler {CLANG}",
               f"midden c++ --uninitialized --compiler {CLANGXX}"),
}


Key = TypeVar("Key")
Result = TypeVar("Result")


def for_each(keys: Iterable[Key], work: Callable[[Key], Result]) -> dict[Key, Result]:
    """$JOBS at a time, or one for each CPU."""
    with ThreadPoolExecutor(int(os.environ.get("JOBS", os.cpu_count() or 1))) as pool:
        futures = {key: pool.submit(work, key) for key in keys}
    return {key: future.result() for key, future in futures.items()}


class Builder(NamedTuple):
    session: Session

    def environment(self, **settings: str) -> dict[str, str]:
        path = f"{self.session.options.build / 'bin'}:{os.environ['PATH']}"
        return self.session.environment | {"PATH": path} | settings

    def shell(self, script: str, folder: Path, seconds: int = 3600, **settings: str
              ) -> subprocess.CompletedProcess[str]:
        """Each process may have so many seconds of CPU time, however busy the machine is."""
        return subprocess.run(
            ["sh", "-ec", f"ulimit -t {seconds}\n{script}"], cwd=folder,
            env=self.environment(**settings), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True, errors="replace")

    def made(self, name: str, recipe: object, make: Callable[[Path], None]) -> Path:
        """A folder that is made again only if its recipe has changed."""
        folder = self.session.folder / name
        stamp = folder / f"made-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
        if not stamp.exists():
            print(f"Making {name}", file=sys.stderr, flush=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.parent.mkdir(parents=True, exist_ok=True)
            make(folder)
            stamp.touch()
        return folder

    def run_or_exit(self, script: str, folder: Path, **settings: str) -> None:
        if (done := self.shell(script, folder, 3600, **settings)).returncode:
            sys.exit(f"{done.stdout[-3000:]}\ncannot build {folder}")

    def source(self, package: str, script: str = "") -> Path:
        """Unpacked, and prepared by a script that all its builds have in common."""
        def fetch(folder: Path) -> None:
            subprocess.run([ROOT / "bench/memcheck/fetch", package, folder], check=True,
                           stdout=subprocess.DEVNULL)
            self.run_or_exit(script, folder)

        return self.made(package, script, fetch)

    def build(self, source: Path, build: str, script: str,
              changed: dict[str, str] | None = None) -> Path:
        """A copy, with some files changed, on which the script has run with that build's CC."""
        def make(folder: Path) -> None:
            shutil.copytree(source, folder, symlinks=True)
            for name, text in (changed or {}).items():
                (folder / name).write_text(text)
            cc, cxx = COMPILERS[build]
            self.run_or_exit(script, folder, CC=cc, CXX=cxx, BUILD=build)

        return self.made(f"{source.name}.{build}", (COMPILERS[build], script, changed), make)
