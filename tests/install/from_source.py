#!/usr/bin/python3
"""Builds from nothing, as users and other projects make them. Too slow for `make test`."""

import re
import unittest

from support import CONSUMER_PROGRAMS, JOBS, ROOT, InstallTest


class Make(InstallTest):
    """One checkout, first on a machine that lacks the command's libraries and then with them."""

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.checkout = cls.copy_project("a checkout")
        unusable = cls.folder / "unusable"
        unusable.mkdir()
        for header in ("jansson.h", "lzma.h"):
            (unusable / header).write_text("#error this library is not installed\n")
        cls.first_output = cls.make(CPATH=unusable)
        cls.first_help = cls.succeed(cls.checkout / "build/bin/midden", "--help")
        cls.first_check = cls.attempt(cls.checkout / "build/bin/midden", "check", "true")
        cls.deb = cls.make("package").splitlines()[-1]

    @classmethod
    def make(cls, *words, **variables):
        return cls.succeed("make", "--no-print-directory", "-C", cls.checkout, *words, **variables)

    def test_a_build_that_lacks_libraries_names_them_and_has_run(self):
        self.assertIn("apt-get install libjansson-dev liblzma-dev\n", self.first_output)
        self.assertEqual(re.findall(r"^  (\w+)  ", self.first_help, re.M), ["run"])
        self.assertIn("built without libjansson-dev liblzma-dev", self.first_check.stdout)

    def test_prefixes(self):
        for prefix, place in [(f"{self.folder}/it's a $prefix", "it's a $prefix"),
                              ("~/at home", "at home")]:
            self.make("install", f"PREFIX={prefix}")
            self.check_run(self.folder / place / "bin/midden")

    def test_destdir_and_another_library_folder(self):
        self.addCleanup(self.make, "CMAKE_FLAGS=-DCMAKE_INSTALL_LIBDIR=lib")
        self.make("install", f"DESTDIR={self.folder}/the stage",
                  "CMAKE_FLAGS=-DCMAKE_INSTALL_LIBDIR=lib64")
        prefix = self.folder / "the stage/usr/local"
        self.assertTrue((prefix / "lib64/libmidden.so.1").exists())
        self.check_run(prefix / "bin/midden")
        self.check_run(self.checkout / "build/bin/midden")

    def test_the_deb_works(self):
        self.succeed("dpkg-deb", "--extract", self.deb, "unpacked")
        prefix = self.folder / "unpacked/usr"
        self.check_run(prefix / "bin/midden")
        self.check_tools(prefix / "bin/midden")
        self.check_consumer(self.build_consumer("from-deb", f"-DCMAKE_PREFIX_PATH={prefix}"))

        terms = (prefix / "share/doc/midden/copyright").read_text()
        self.assertIn("The Midden authors", terms)

    def test_the_deb_declares_what_it_needs(self):
        depends = self.succeed("dpkg-deb", "--field", self.deb, "Depends")
        for package in ("libc6", "libdw1", "libjansson4", "liblzma5", "zlib1g"):
            self.assertIn(package, depends)
        self.assertNotIn("libgc1", depends)

    def test_lintian_finds_no_error(self):
        self.succeed("lintian", "--fail-on", "error", self.deb)


class Fetch(InstallTest):
    def test_libraries_and_then_the_command(self):
        url = self.copy_project("upstream").as_uri()
        build = self.build_consumer(
            "fetched", f"-DMIDDEN_URL={url}", "-DCMAKE_C_VISIBILITY_PRESET=hidden",
            "-DCMAKE_UNITY_BUILD=ON", "-DCMAKE_C_STANDARD=99", "-DCMAKE_C_EXTENSIONS=OFF")
        self.check_consumer(build)
        midden = build / "_deps/midden-build"
        self.assertEqual(list(midden.glob("lib/midden/*")) + list(midden.glob("src/cli")), [])
        self.assertNotIn("libdw", self.succeed("ldd", *(build / p for p in CONSUMER_PROGRAMS)))

        self.succeed("cmake", "--install", build, "--prefix", "nothing")
        self.assertFalse((self.folder / "nothing").exists())

        self.build_consumer("fetched", "-DMIDDEN_COMMAND=ON")
        self.check_run(midden / "bin/midden")
        self.check_tools(midden / "bin/midden")


class Meson(InstallTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.copy_project("consumer/subprojects/midden")

    def build(self, name, *options):
        self.succeed("meson", "setup", name, self.consumer, *options)
        self.succeed("ninja", "-C", name, "-j", JOBS)
        return self.folder / name

    def test_as_a_meson_subproject(self):
        build = self.build("native")
        for name in ("shared", "region"):
            self.succeed(build / name)
        self.assertIn("midden: malloc in", self.succeed(build / "malloc", MIDDEN_STATS="1"))

    def test_through_the_cmake_module(self):
        self.check_consumer(self.build("converted", "-Dthrough_cmake=true"))

    def test_for_bare_metal(self):
        (self.folder / "arm.ini").write_text(
            "[binaries]\nc = 'arm-none-eabi-gcc'\nar = 'arm-none-eabi-ar'\n"
            "[built-in options]\nc_link_args = ['--specs=nosys.specs']\n"
            "[host_machine]\nsystem = 'none'\ncpu_family = 'arm'\ncpu = 'arm'\nendian = 'little'\n")
        build = self.build("bare", "--cross-file", "arm.ini")
        self.assertIn("T midden_region_alloc", self.succeed("nm", build / "region"))

    def test_the_versions_agree(self):
        version = re.search(r"project\(midden VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())
        self.assertIn(f"version: '{version[1]}'", (ROOT / "meson.build").read_text())


if __name__ == "__main__":
    unittest.main()
