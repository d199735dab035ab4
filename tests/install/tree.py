#!/usr/bin/python3
"""An installed tree: staged under DESTDIR, with spaces in its prefix, and then moved."""

import os
import re
import shlex
import unittest

from support import CC, CXX, ROOT, InstallTest

BUILD, LIBDIR = os.environ["MIDDEN_BUILD"], os.environ["LIBDIR"]


class Tree(InstallTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        # With a component, the manifest of a real installation is left alone.
        cls.succeed("cmake", "--install", BUILD, "--component", "midden", "--prefix", "/opt/a b",
                    DESTDIR=cls.folder / "the stage")
        cls.prefix = (cls.folder / "the stage/opt/a b").rename(cls.folder / "moved here")
        cls.libraries, cls.midden = cls.prefix / LIBDIR, cls.prefix / "bin/midden"
        cls.headers = sorted((cls.prefix / "include/midden").iterdir())

    def pkg_config(self, *words):
        return shlex.split(self.succeed(
            "pkg-config", "--cflags", "--libs", *words,
            PKG_CONFIG_PATH=self.libraries / "pkgconfig"))

    def page(self, name):
        return self.succeed("man", "-M", self.prefix / "share/man", "--warnings", name,
                            MANWIDTH="120")

    def test_nothing_lands_outside_the_prefix(self):
        self.assertEqual([path.name for path in (self.folder / "the stage").rglob("*")], ["opt"])

    def test_nothing_names_the_checkout_or_the_prefix(self):
        for path in (*self.libraries.glob("cmake/*/*"), *self.libraries.glob("pkgconfig/*")):
            self.assertNotRegex(path.read_text(), f"{re.escape(str(ROOT))}/|/opt/a|/usr/local")
        dynamic = self.succeed("readelf", "-d", self.midden, *self.libraries.rglob("*.so*"))
        self.assertEqual(re.findall(r"PATH\).*\[(.*)\]", dynamic), ["$ORIGIN/.."])

    def test_libgc_is_where_the_loader_does_not_look(self):
        self.assertEqual(list(self.prefix.rglob("libgc*.so*")),
                         [self.libraries / "midden/libgc.so.1"])

    def test_the_command(self):
        self.check_run(self.midden)
        self.check_tools(self.midden)

    def test_a_program_from_midden_cc_finds_its_checker_and_the_command(self):
        self.succeed(self.midden, "cc", "--compiler", CC, ROOT / "examples/bugs/off_by_one.c")
        self.assertIn("midden: overflow in a.out", self.succeed("sh", "-c", "./a.out; [ $? = 23 ]"))
        self.assertIn("--uninitialized", self.page("midden-c++"))

    def test_memcheck_by_either_name(self):
        for command in self.prefix / "bin/midden-memcheck", self.libraries / "midden/bin/valgrind":
            self.assertIn("ERROR SUMMARY: 0 errors", self.succeed(command, "true"))
        self.assertIn("--leak-check=no|summary|full", self.page("midden-memcheck"))

    def test_pkg_config(self):
        for name, flags in [("shared", self.pkg_config("midden")),
                            ("static", ["-static", *self.pkg_config("--static", "midden")])]:
            self.succeed(CC, self.consumer / "collected.c", "-o", name, *flags)
            self.succeed(f"./{name}", LD_LIBRARY_PATH=self.libraries)

    def test_pkg_config_for_regions(self):
        self.succeed(CC, self.consumer / "region.c", "-o", "region",
                     *self.pkg_config("midden-region"))
        self.succeed("./region")

    def test_pkg_config_for_malloc(self):
        for flags in (["-Wl,--as-needed", *self.pkg_config("midden-malloc")],
                      ["-static", *self.pkg_config("--static", "midden-malloc")]):
            self.succeed(CC, self.consumer / "indirect.c", "-o", "indirect", *flags)
            summary = self.succeed("./indirect", LD_LIBRARY_PATH=self.libraries, MIDDEN_STATS="1")
            self.assertIn("midden: malloc in", summary)

    def test_pkg_config_for_the_safe_malloc(self):
        self.succeed(CC, self.consumer / "indirect.c", "-o", "safe", "-Wl,--as-needed",
                     *self.pkg_config("midden-safe"))
        summary = self.succeed("./safe", LD_LIBRARY_PATH=self.libraries, MIDDEN_STATS="1")
        self.assertIn("midden: quarantine in", summary)

    def test_the_cmake_package(self):
        self.check_consumer(self.build_consumer("found", f"-DCMAKE_PREFIX_PATH={self.prefix}"))

    def test_each_header_stands_alone_in_c_and_in_cpp(self):
        self.assertEqual([header.name for header in self.headers],
                         sorted(header.name for header in ROOT.glob("include/midden/*")))
        strict = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Wundef",
                  "-Werror", "-fsyntax-only", f"-I{self.prefix}/include"]
        sources = [self.folder / f"{header.name}.c" for header in self.headers]
        for source in sources:
            source.write_text(f"#include <midden/{source.stem}>\n" * 2)
        for standard in ("c99", "c11"):
            self.succeed(CC, f"-std={standard}", *strict, *self.folder.glob("*.h.c"))
        for standard in ("c++11", "c++20"):
            self.succeed(CXX, f"-std={standard}", *strict, "-xc++", *sources)

    def exported_functions(self):
        symbols = self.succeed("nm", "-D", "--defined-only", self.libraries / "libmidden.so")
        functions = re.findall(r" T (\w+)@@MIDDEN_(?!PRIVATE)", symbols)
        self.assertIn("midden_gc_alloc", functions)
        return functions

    def test_every_export_is_declared_and_links_from_cpp(self):
        (self.folder / "all.cc").write_text("\n".join([
            *(f"#include <midden/{header.name}>" for header in self.headers),
            *(f"auto *use_{name} = &{name};" for name in self.exported_functions()),
            "int main() {}"]))
        self.succeed(CXX, "all.cc", *self.pkg_config("midden"))

    def test_every_function_is_in_a_man_page(self):
        pages = {header.stem: self.page(f"midden-{header.stem}")
                 for header in self.headers if header.suffix == ".h"}
        for name, text in pages.items():
            self.assertNotIn("troff:", text)
            self.assertIn(f"#include <midden/{name}.h>", text)
        everything = " ".join(" ".join(pages.values()).split())
        for function in self.exported_functions():
            self.assertRegex(everything, rf"\b{function}[(;]")
        self.assertEqual(self.page("midden_gc_alloc"), pages["gc"])
        self.assertIn("void midden_gc_collect(void); Collects now,", everything)

    def test_man_pages_say_all_that_help_does(self):
        overview = self.page("midden")
        for name in re.findall(r"^  (\w+)  ", self.succeed(self.midden, "--help"), re.M):
            self.assertIn(f"midden-{name}(1)", overview)
            page = self.page(f"midden-{name}")
            self.assertNotIn("troff:", page)
            words = self.succeed(self.midden, name, "--help").replace("`", "").split()[1:]
            self.assertEqual(set(words) - set(page.split()), set())


if __name__ == "__main__":
    unittest.main()
