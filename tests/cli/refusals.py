#!/usr/bin/python3
"""Programs that cannot run on Midden get a message that says why."""

import os
import random
import struct
import subprocess
import unittest

from support import EMPTY_MAIN, CommandTest


class Refusals(CommandTest):
    def assert_refused(self, program, reason, status=126, **options):
        done = self.midden("run", program, **options)
        self.assertEqual((done.returncode, done.stdout), (status, ""), done.stderr)
        self.assertRegex(done.stderr, f"^midden: cannot run .*{reason}.*\n$")

    def test_missing(self):
        self.assert_refused("no-such-program", "not found on PATH", 127)
        self.assert_refused("", "not found on PATH", 127)
        self.assert_refused("./no-such-program", "does not exist", 127)
        self.write("here", "true")
        self.assert_refused("here", r"put \./ before it", 127)

    def test_not_executable(self):
        self.assert_refused(self.write("plain", "true", 0o644), "not executable")
        self.assert_refused("plain", "not executable", env={"PATH": str(self.folder)})
        self.assert_refused(self.folder, "is a directory")
        os.mkfifo(self.folder / "pipe", 0o755)
        self.assert_refused("./pipe", "not a regular file")

    def test_static(self):
        for flag in ("-static", "-static-pie"):
            self.assert_refused(self.compile("static", EMPTY_MAIN, flag), "statically linked")

    def test_sanitizers_that_replace_malloc(self):
        for name in ("address", "leak", "thread"):
            program = self.compile("sanitized", EMPTY_MAIN, f"-fsanitize={name}")
            if b"san.so" not in subprocess.check_output(["readelf", "-d", program]):
                self.skipTest("this compiler links its sanitizers statically")
            self.assert_refused(program, "built with a sanitizer")

    def test_setuid_and_setgid(self):
        program = self.compile("program", EMPTY_MAIN)
        for mode, reason in ((0o4755, "is setuid"), (0o2755, "is setgid"), (0o4111, "is setuid")):
            program.chmod(mode)
            self.assert_refused(program, reason)

    def test_capabilities(self):
        program = self.compile("program", EMPTY_MAIN)
        revision_2, wake_alarm = 0x02000000, 1 << (35 - 32)
        try:
            os.setxattr(
                program, "security.capability", struct.pack("<5I", revision_2, 0, 0, wake_alarm, 0))
        except OSError as error:
            self.skipTest(f"cannot set capabilities: {error}")
        self.assert_refused(program, "has file capabilities")

    def test_other_architectures(self):
        image = self.compile("program", EMPTY_MAIN).read_bytes()
        word_size, byte_order, machine = 4, 5, 18
        for offset in (word_size, byte_order, machine):
            changed = bytearray(image)
            changed[offset] ^= 3
            self.assert_refused(self.write("foreign", bytes(changed)), "another architecture")

    def test_other_loaders(self):
        for loader, reason in (("/lib/ld-musl-x.so.1", "musl"), ("/no/ld.so", "loader /no/ld.so")):
            program = self.compile("program", EMPTY_MAIN, f"-Wl,--dynamic-linker={loader}")
            self.assert_refused(program, reason)

    def test_a_library(self):
        self.assert_refused(self.compile("a.so", "", "-shared", "-Wl,-soname,a.so"), "a library")

    def test_a_file_cut_short(self):
        image = self.compile("program", EMPTY_MAIN).read_bytes()
        for length in (4, 63, 64, 200):
            self.assert_refused(self.write("cut", image[:length]), "damaged")

    def test_damaged_headers_never_crash_the_command(self):
        # With no loader to be found, none of these gets as far as running.
        flags = "-Wl,--dynamic-linker=/no/such/loader,--disable-new-dtags,-rpath,$ORIGIN"
        image = self.compile("program", EMPTY_MAIN, flags).read_bytes()
        headers_end = 64 + 56 * struct.unpack_from("H", image, 56)[0]
        chance = random.Random(1)
        for _ in range(100):
            changed = bytearray(image)
            for _ in range(20):
                changed[chance.randrange(32, headers_end)] = chance.choice([0, 0x7f, 0xff])
            done = self.midden("run", self.write("damaged", bytes(changed)))
            self.assertIn(done.returncode, (126, 127), done.stderr)

    def test_scripts_are_judged_by_their_interpreters(self):
        static = self.compile("static", EMPTY_MAIN, "-static")
        inner = self.write("inner", f"#! {static} -x\n")
        reason = f"its interpreter, {static}, is statically linked"
        self.assert_refused(inner, reason)
        self.assert_refused(self.write("outer", f"#!{inner}"), reason)
        through_env = self.write("through-env", "#!/usr/bin/env static\n")
        self.assert_refused(through_env, reason, env={"PATH": str(self.folder)})
        self.assert_refused(through_env, "static, was not found on PATH", 127)

    def test_broken_scripts(self):
        self.assert_refused(self.write("a", "#!/no/shell\n"), "/no/shell, does not exist", 127)
        self.assert_refused(self.write("a", "#!/bin/sh\r\n"), "carriage return")
        self.assert_refused(self.write("a", "#!/usr/bin/env sh\r\n"), "carriage return")
        self.assert_refused(self.write("a", "#!./a\n"), "too many")


if __name__ == "__main__":
    unittest.main()
