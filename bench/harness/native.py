"""Builds a suite's own C programs, on libmidden."""

import subprocess
import sys
from collections.abc import Mapping

from harness.session import ROOT, Session


def build_programs(session: Session, programs: Mapping[str, str]) -> None:
    """Each name has the compiler's arguments, with sources named from the suite's folder."""
    libraries = session.options.build / "lib"
    for name, arguments in programs.items():
        if subprocess.call(
                ["cc", "-O2", f"-I{ROOT}/include", "-o", str(session.folder / name),
                 *arguments.split(), f"-L{libraries}", "-Wl,--as-needed", "-lmidden", "-Xlinker",
                 f"-rpath={libraries}"],
                cwd=ROOT / "bench" / session.suite):
            sys.exit(f"cannot build {name}")
