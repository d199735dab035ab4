#!/usr/bin/python3
"""Programs get Midden's libraries, however they ask for them and wherever Midden is kept."""

import os
import shutil
import unittest
from pathlib import Path

from support import BUILD, MIDDEN, PROBE, CommandTest

MALLOC, LIBGC = "lib/libmidden-malloc.so.1", "lib/midden/libgc.so.1"
OURS = [BUILD / MALLOC, BUILD / LIBGC]


class Libraries(CommandTest):
    def providers(self, done):
        lines = self.output_of(done).splitlines()
        return [None if line == "none" else Path(line).resolve() for line in lines]

    def probe(self, *flags):
        return self.compile("probe", PROBE.read_text(), *flags, "-ldl")

    def other_libgc(self):
        return self.compile(
            "other/libgc.so.1", "void GC_malloc(void) {}", "-shared", "-Wl,-soname,libgc.so.1")

    def libgc_probe(self, *flags):
        return self.probe("-Wl,--no-as-needed", self.other_libgc(), *flags)

    def install(self, name):
        prefix = self.folder / name
        shutil.copytree(BUILD / "lib", prefix / "lib", ignore=shutil.ignore_patterns("*.a"))
        (prefix / "bin").mkdir()
        shutil.copy(MIDDEN, prefix / "bin")
        return prefix

    def test_a_program_without_libgc_does_not_load_it(self):
        for flags in ([], ["-Wl,--disable-new-dtags,-rpath,$ORIGIN"]):
            done = self.midden("run", self.probe(*flags))
            self.assertEqual(self.providers(done), [BUILD / MALLOC, None])

    def test_libgc_linked_by_the_program_or_its_child(self):
        probe = self.libgc_probe()
        other = {"LD_LIBRARY_PATH": str(self.folder / "other")}
        for words in ([probe], ["sh", "-c", 'cd /; "$0"; true', probe]):
            self.assertEqual(self.providers(self.midden("run", *words, env=other)), OURS)

    def test_libgc_loaded_later(self):
        self.assertEqual(self.providers(self.midden("run", self.probe(), "libgc.so.1")), OURS)

    def test_libgc_beside_the_program(self):
        for tag in ("--disable-new-dtags", "--enable-new-dtags"):
            for path in (f"{self.folder}/other", "/no:$ORIGIN/other", "${ORIGIN}/other"):
                with self.subTest(tag=tag, path=path):
                    probe = self.libgc_probe(f"-Wl,{tag},-rpath,{path}")
                    self.assertEqual(self.providers(self.execute(probe))[1].parent.name, "other")
                    self.assertEqual(self.providers(self.midden("run", probe)), OURS)

    def test_collect_takes_the_place_of_malloc(self):
        done = self.midden("run", "--collect", self.probe())
        self.assertEqual(self.providers(done)[0], BUILD / "lib/midden/libmidden-collect.so")

    def test_safe_takes_the_place_of_malloc(self):
        done = self.midden("run", "--safe", self.probe())
        self.assertEqual(self.providers(done)[0], BUILD / "lib/libmidden-safe.so.1")

    def test_installed_anywhere_and_called_through_a_link(self):
        probe = self.libgc_probe()
        for index, name in enumerate(["plain", "two words", "a:b", "a;b", "$LIB"]):
            with self.subTest(name):
                prefix, link = self.install(name), self.folder / f"link{index}"
                link.symlink_to(prefix / "bin/midden")
                for _ in range(2):
                    done = self.execute(link, "run", "sh", "-c", 'cd /; "$0"; true', probe)
                    self.assertEqual(self.providers(done), [prefix / MALLOC, prefix / LIBGC])

    def test_links_stay_out_of_folders_that_others_can_write(self):
        shared = self.folder / f"shared/midden-{os.geteuid()}"
        shared.mkdir(parents=True)
        shared.chmod(0o777)
        done = self.execute(
            self.install("a b") / "bin/midden", "run", "printenv", "LD_PRELOAD",
            env={"XDG_RUNTIME_DIR": str(shared.parent)})
        self.assertEqual(Path(self.output_of(done)).parents[2], self.folder)

    def test_a_missing_library_is_named(self):
        prefix = self.install("partial")
        (prefix / MALLOC).unlink()
        done = self.execute(prefix / "bin/midden", "run", "true")
        self.assertEqual(done.returncode, 125)
        self.assertIn(f"cannot read {prefix / MALLOC}", done.stderr)


if __name__ == "__main__":
    unittest.main()
