"""Runs a workload's scripts in a scratch folder, and leaves no process or file behind."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

from catalogue import HERE, Workload

PR_SET_CHILD_SUBREAPER = 36
# The table is about Debian's programs, and not those that a version manager puts first.
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


def text_of(file: Path) -> str:
    return file.read_text(errors="replace") if file.exists() else ""


@dataclass(frozen=True)
class Subject:
    """One command under test, by the folder that attempt.sh made for it."""
    folder: Path

    @property
    def name(self) -> str:
        return text_of(self.folder / "name").strip()

    @property
    def errors(self) -> str:
        return text_of(self.folder / "errors")

    @property
    def status(self) -> int | None:
        text = text_of(self.folder / "status")
        return int(text) if text else None

    @property
    def outputs(self) -> list[Path]:
        return sorted(self.folder.glob("output*"))


@dataclass(frozen=True)
class Attempt:
    folder: Path
    status: int | None  # None if it ran out of time
    output: bytes
    errors: str

    @property
    def subjects(self) -> list[Subject]:
        """In the order in which they started."""
        names = (self.folder / "subjects").glob("*/name")
        return [Subject(name.parent) for name in sorted(names, key=os.path.getmtime)]


def adopt_orphans() -> None:
    """Servers leave their process group, but not the tree of this process's descendants."""
    if ctypes.CDLL(None, use_errno=True).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0):
        raise OSError(ctypes.get_errno(), "cannot become a subreaper")


def end_descendants() -> None:
    """Each child that dies hands its own children to us, until there are none."""
    while children := child_ids():
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)


def child_ids() -> list[int]:
    children = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(OSError):
            if f"\nPPid:\t{os.getpid()}\n" in text_of(status):
                children.append(int(status.parent.name))
    return children


def remove(folder: Path) -> None:
    """Nix and Go make their folders read-only."""
    if folder.exists():
        subprocess.run(["chmod", "-R", "u+rwX", folder], check=True)
        shutil.rmtree(folder)


@dataclass(frozen=True)
class Bench:
    """Where one workload runs. Every attempt has the same path, so that output may name it."""
    workload: Workload
    scratch: Path
    midden: Path
    fetched: Path
    time_limit_s: float

    def prepare(self) -> Attempt | None:
        if not (self.workload.folder / "prepare.sh").exists():
            return None
        attempt = self._attempt(self.workload.folder, "prepare.sh", "plain", limit_s=1200)
        (attempt.folder / "work").rename(self.scratch / "prepared")
        return attempt

    def run(self, mode: str) -> Attempt:
        prepared = self.scratch / "prepared"
        source = prepared if prepared.exists() else self.workload.folder
        return self._attempt(source, "workload.sh", mode, self.time_limit_s)

    def _attempt(self, source: Path, script: str, mode: str, limit_s: float) -> Attempt:
        folder = self.scratch / "run"
        remove(folder)
        (folder / "subjects").mkdir(parents=True)
        work = shutil.copytree(source, folder / "work", symlinks=True)
        environment = {
            "PATH": f"{self.fetched}/debian/usr/sbin:{self.fetched}/debian/usr/bin:{SYSTEM_PATH}",
            "FETCHED": str(self.fetched), "HOME": str(work), "TMPDIR": str(folder),
            "LC_ALL": "C.UTF-8", "TZ": "UTC",
            # Nothing may talk to the machine's own buses.
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
        # Files, since a process that is left over would hold a pipe open.
        with open(folder / "stdout", "wb") as output, open(folder / "stderr", "wb") as errors:
            try:
                status: int | None = subprocess.run(
                    [HERE / "attempt.sh", script, mode, self.midden], cwd=work, env=environment,
                    stdin=subprocess.DEVNULL, stdout=output, stderr=errors, timeout=limit_s,
                    start_new_session=True).returncode
            except subprocess.TimeoutExpired:
                status = None
            finally:
                end_descendants()
        return Attempt(folder, status, (folder / "stdout").read_bytes(), text_of(folder / "stderr"))
