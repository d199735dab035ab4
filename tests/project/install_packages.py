#!/usr/bin/python3
"""scripts/install-packages, on a PATH where Debian's tools are stand-ins that log their calls."""

import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "scripts/install-packages"


class InstallPackages(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for tool in ("env", "sed", "sort", "tr", "xargs", "echo"):
            (self.folder / tool).symlink_to(shutil.which(tool))
        self.log = self.folder / "log"
        self.log.touch()
        self.stand_in("dpkg-query", "echo installed gcc; echo config-files jq")
        self.stand_in("apt-get", f'echo "apt-get $*" >>"{self.log}"')
        self.stand_in("id", "echo 0")

    def stand_in(self, name, body):
        (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (self.folder / name).chmod(0o755)

    def install(self, text):
        (self.folder / "list").write_bytes(text.encode())
        done = subprocess.run(
            [SCRIPT, self.folder / "list"], env={"PATH": str(self.folder)},
            capture_output=True, text=True)
        return done, self.log.read_text().splitlines()

    def test_is_silent_when_nothing_is_missing(self):
        done, calls = self.install("# not jq\ngcc\n")
        self.assertEqual((done.returncode, done.stdout, calls), (0, "", []))

    def test_names_the_release_s_own_gcc(self):
        self.stand_in("apt-cache", "echo '  Depends: cpp-14'; echo '  Depends: gcc-14'")
        _, calls = self.install("lib32gcc-@GCC@-dev")
        self.assertTrue(calls[-1].endswith(" lib32gcc-14-dev"), calls)

    def test_updates_then_installs_only_what_is_missing(self):
        done, calls = self.install("gcc jq  # why\r\n\r\ng++\tjq")
        self.assertEqual(done.stdout, "Installing missing Debian packages: g++ jq\n")
        self.assertRegex(calls[0], " update$")
        self.assertRegex(calls[1], r" --no-install-recommends g\+\+ jq$")

    def test_uses_sudo_for_other_users(self):
        self.stand_in("id", "echo 1000")
        self.stand_in("sudo", f'echo sudo >>"{self.log}"; exec "$@"')
        done, calls = self.install("jq")
        self.assertIn("with sudo", done.stdout)
        self.assertEqual([call.split()[0] for call in calls], ["sudo", "apt-get"] * 2)

    def test_says_what_to_run_when_there_is_no_sudo(self):
        self.stand_in("id", "echo 1000")
        done, calls = self.install("jq")
        self.assertEqual((done.returncode, calls), (1, []))
        self.assertIn("apt-get install jq", done.stderr)

    def test_fails_when_the_install_does(self):
        self.stand_in("apt-get", "exit 100")
        self.assertEqual(self.install("jq")[0].returncode, 100)

    def test_only_names_the_packages_on_other_systems(self):
        (self.folder / "apt-get").unlink()
        done, _ = self.install("jq")
        self.assertEqual(done.returncode, 0)
        self.assertIn("would need: jq", done.stderr)


if __name__ == "__main__":
    unittest.main()
