"""One run of a suite: its options, the libraries that compete, and running a workload on each."""

import argparse
import ctypes
import functools
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
WORKLOADS = ROOT / "bench/workloads"
OUTPUT = ROOT / "build/bench"
PR_SET_THP_DISABLE = 41
TIMEOUT_SECONDS = 600
MIMALLOC3 = OUTPUT / "mimalloc3/libmimalloc.so.3"

# What to preload, by family. The first is the stock library, which needs no preload; one whose
# soname is libgc.so.1 stands in for the stock collector.
PEERS = {
    "gc": {"libgc": ""},
    "malloc": {
        "glibc": "",
        "mimalloc": "libmimalloc.so.2",
        "mimalloc3": str(MIMALLOC3),
        "jemalloc": "libjemalloc.so.2",
        "tcmalloc": "libtcmalloc_minimal.so.4",
    },
}
MIDDEN = {"gc": "lib/midden/libgc.so.1", "malloc": "lib/libmidden-malloc.so",
          "safe": "lib/libmidden-safe.so"}

# The workloads of malloc-programs and malloc-shapes, which other suites use too.
MALLOC_PROGRAMS = {
    "lua": "lua5.4 tables.lua",
    "python": "/usr/bin/python3 dicts.py",
    "sqlite": "sqlite3 :memory: '.read index.sql'",
    "perl": "perl hashes.pl",
    "jq": "jq -cnf group.jq",
}
MALLOC_SHAPES = {shape: f"./churn {shape}"
                 for shape in ("small", "batch", "pipeline", "server", "large", "grow")}

# Those of gc-programs, and the script that makes their inputs.
GC_PREPARATION = """
guile -c '(compile-file "trees.scm" #:output-file "trees.go")'
nekoc trees.neko
crystal build --release json.cr -o json
python3 page.py > page.html
"""
GC_PROGRAMS = {
    "guile": """guile -c '(load-compiled "trees.go")'""",
    "ecl": "ecl --norc --shell trees.lisp",
    "nix": "nix-instantiate --store dummy:// --eval --readonly-mode attrs.nix",
    "neko": "neko trees.n",
    "crystal": "./json",
    "asymptote": "asy -noV paths.asy",
    "w3m": "w3m -dump -cols 100 page.html",
}

# How each C program in bench/workloads is built.
PROGRAMS = {
    "churn": "-fno-builtin churn.c",
    "drawn-gc": "drawn_gc.c -lgc",
    "drawn-malloc": "-fno-builtin drawn_malloc.c",
    "heaps": "heaps.c -lgc",
    "hindrances": "-fno-builtin hindrances.c",
    "idlers": "idlers.c -lgc",
    "live": "live.c -lgc",
    "mixes": "-fno-builtin mixes.c",
    "phases": "-fno-builtin phases.c",
    "serve": "serve.c -lgc",
    "structures": "structures.c -lgc",
    "trivial-gc": "-fno-builtin -DCOLLECTED trivial.c -lgc",
    "trivial-malloc": "-fno-builtin trivial.c",
    "turnover-gc": "-DCOLLECTED turnover.c -lgc",
    "turnover-malloc": "-fno-builtin turnover.c",
    "uncollected-serve": "-DNEVER_COLLECTS serve.c",
}


class Run(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    peak_mib: float
    output: bytes


class RunFailed(SystemExit):
    """Ends the suite with its message, unless the suite expects it."""


def comma_list(text: str) -> list[str]:
    return text.split(",")


def parse_options(suite: str, description: str | None, runs: int,
                  columns: Iterable[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog=f"bench/run {suite}", description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--runs", type=int, default=runs, help=f"of each workload on each library ({runs})")
    add("--only", type=comma_list, default=[], metavar="A,B", help="just these workloads")
    add("--peers", type=comma_list, metavar="A,B", help="just these, and the stock library")
    add("--peer", action="append", default=[], metavar="NAME=LIBRARY", help="one more peer")
    add("--build", type=Path, default=ROOT / "build", metavar="FOLDER", help="Midden's build")
    add("--no-huge-pages", action="store_true", help="set PR_SET_THP_DISABLE")
    add("--one-core", action="store_true", help="pin everything to one core")
    options = parser.parse_args()
    options.build = options.build.resolve()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if not all("=" in peer for peer in options.peer):
        parser.error("--peer takes NAME=LIBRARY")
    for peer in options.peers or []:
        if not any(peer in family for family in (*PEERS.values(), columns)):
            parser.error(f"there is no peer called '{peer}'")
    return options


def disable_huge_pages() -> None:
    """For this process and all that it starts."""
    arguments = map(ctypes.c_ulong, (1, 0, 0, 0))
    if ctypes.CDLL(None, use_errno=True).prctl(PR_SET_THP_DISABLE, *arguments) != 0:
        sys.exit(f"cannot disable huge pages: {os.strerror(ctypes.get_errno())}")


@functools.cache
def has_mimalloc3() -> bool:
    """Fetches it the first time."""
    if not MIMALLOC3.exists() and subprocess.call([ROOT / "bench/get-mimalloc3", MIMALLOC3.parent]):
        print("mimalloc 3 cannot be fetched, so it is left out", file=sys.stderr)
    return MIMALLOC3.exists()


class Session:
    def __init__(self, description: str | None, runs: int, columns: Iterable[str] = ()) -> None:
        """The columns are what --peers may name, beside the usual peers."""
        self.suite = Path(sys.argv[0]).resolve().parent.name
        self.options = parse_options(self.suite, description, runs, columns)
        self.folder = OUTPUT / "work" / self.suite
        self.environment = dict(os.environ, PYTHONMALLOC="malloc")
        self.environment.pop("PYTHONPATH", None)
        if self.options.no_huge_pages:
            disable_huge_pages()
        if self.options.one_core:
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
            # libgc counts the machine's cores, and would crowd its markers onto this one.
            self.environment["GC_NPROCS"] = "1"

    @property
    def name(self) -> str:
        """The suite and its conditions, so that one kind of result never overwrites another."""
        options = self.options
        conditions = {
            "no-huge-pages": options.no_huge_pages,
            "one-core": options.one_core,
            "partial": options.only or options.peers or options.peer,
        }
        return ".".join([self.suite, *(name for name, holds in conditions.items() if holds)])

    def chosen(self, workloads: Iterable[str]) -> list[str]:
        known = list(workloads)
        for name in self.options.only:
            if name not in known:
                sys.exit(f"{self.suite} has no workload '{name}', only: {', '.join(known)}")
        return [name for name in known if not self.options.only or name in self.options.only]

    def midden(self, family: str) -> str:
        """What to preload for Midden."""
        ours = (self.options.build / MIDDEN[family]).resolve()
        if not ours.is_file():
            sys.exit(f"there is no library at {ours}; run make")
        return self.preloadable(ours)

    def libraries(self, family: str) -> dict[str, str]:
        """What to preload for each contestant: the stock library first and Midden last."""
        wanted = self.options.peers or PEERS[family]
        peers = {name: path for name, path in PEERS[family].items() if not path or name in wanted}
        if "mimalloc3" in peers:
            peers["mimalloc3"] = self.preloadable(MIMALLOC3)
            if not has_mimalloc3():
                del peers["mimalloc3"]
        for peer in self.options.peer:
            name, path = peer.split("=", 1)
            peers[name] = os.path.abspath(path) if "/" in path else path
        return peers | {"midden": self.midden(family)}

    def preloadable(self, library: Path) -> str:
        """LD_PRELOAD cannot hold a space or a colon, which the project's own path may have."""
        if set(str(library)).isdisjoint(" :"):
            return str(library)
        return os.path.relpath(library, self.folder.resolve())

    def prepare(self, *programs: str, script: str = "") -> None:
        """Makes a scratch copy of the workloads, with these PROGRAMS built and the script run."""
        steps = [f"cc -O2 -pthread -o {name} {PROGRAMS[name]}" for name in programs]
        script = "\n".join([*steps, script])
        sources = sorted(file for file in WORKLOADS.iterdir() if file.is_file())
        digest = hashlib.sha256(b"".join([script.encode(), *map(Path.read_bytes, sources)]))
        stamp = self.folder / f"ready-{digest.hexdigest()[:12]}"
        if stamp.exists():
            return
        shutil.rmtree(self.folder, ignore_errors=True)
        shutil.copytree(WORKLOADS, self.folder)
        if subprocess.call(["sh", "-ec", script], cwd=self.folder, stdout=subprocess.DEVNULL):
            sys.exit(f"cannot build the workloads of {self.suite}")
        stamp.touch()

    def measure(self, command: str, library: str) -> Run:
        """One run. The command may begin with settings, as for env(1)."""
        # A child's peak RSS starts from its parent's, so the parent must be smaller than Python.
        with tempfile.NamedTemporaryFile("r") as usage:
            words = ["/usr/bin/time", "-o", usage.name, "-f", "%U %S %M"]
            words += ["timeout", "--foreground", str(TIMEOUT_SECONDS)]
            words += ["env", f"LD_PRELOAD={library}", *shlex.split(command)]
            start = time.perf_counter()
            done = subprocess.run(
                words, cwd=self.folder, env=self.environment, stdin=subprocess.DEVNULL,
                capture_output=True)
            wall_seconds = time.perf_counter() - start
            if done.returncode or b"cannot be preloaded" in done.stderr:
                raise RunFailed(
                    f"{done.stderr.decode(errors='replace')[-600:]}\n`{command}` failed "
                    f"({done.returncode}) on {library or 'the stock library'}")
            user_seconds, system_seconds, peak_kib = map(float, usage.read().split())
        return Run(wall_seconds, user_seconds + system_seconds, peak_kib / 1024, done.stdout)

    def race_each(self, entries: Mapping[str, tuple[str, str]]) -> dict[str, list[Run]]:
        """Each is a command and a library. They take turns, so a slow spell falls on all alike."""
        runs: dict[str, list[Run]] = {name: [] for name in entries}
        for _ in range(self.options.runs):
            for name, (command, library) in entries.items():
                runs[name].append(self.measure(command, library))
        return runs

    def race(self, command: str, libraries: Mapping[str, str]) -> dict[str, list[Run]]:
        return self.race_each({name: (command, library) for name, library in libraries.items()})

    def least_printed(self, command: str, family: str) -> dict[str, float]:
        """For workloads that time themselves, and print the figure."""
        runs = self.race(command, self.libraries(family))
        return {name: min(float(run.output) for run in runs[name]) for name in runs}
