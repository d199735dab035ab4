#!/usr/bin/python3
"""The text and the XML, with valgrind's own as the reference."""

import re
import shutil
import socket
import unittest
from xml.etree import ElementTree

from memchecking import MEMCHECK, SUBJECT, MemcheckTest, lines

DEEDS = "overrun stale twice kernel lose keep stream"


def comparable(log):
    """Less addresses, where the allocator lives, and the lines that each tool has of its own."""
    log = re.sub(r"0x[0-9A-Fa-f]+", "0x", log)
    log = re.sub(r"\d+ frees", "frees", log)  # valgrind counts the invalid ones too
    # From 2.41, glibc makes a call that may be cancelled through frames that we never enter.
    log = re.sub(r"at 0x: (.*syscall_cancel.*\n)+.*by 0x: ", "at 0x: ", log)
    log = re.sub(r"(?m)^ +fun:__\w*syscall_cancel\w*\n", "", log)
    log = re.sub(r"(?m)(at 0x: \w+) \((?!subject).*", r"\1", log)
    own = ("Memcheck,", "Copyright", "Using Valgrind", "midden-memcheck", "Not looked at",
           " write would")
    return [line for line in lines(log) if not line.startswith(own)]


class Formats(MemcheckTest):
    maxDiff = None

    def test_the_text_is_valgrinds(self):
        if not shutil.which("valgrind"):
            self.skipTest("valgrind is not installed")
        words = ["--leak-check=full", "--show-leak-kinds=all", "--error-exitcode=9",
                 "--gen-suppressions=all", "--read-inline-info=no", SUBJECT, *DEEDS.split()]
        ours, theirs = self.execute(MEMCHECK, *words), self.execute("valgrind", *words)
        self.assertEqual(comparable(ours.stderr), comparable(theirs.stderr))
        self.assertEqual(ours.returncode, theirs.returncode)

        self.write("rules", "".join(re.findall(r"(?ms)^{.*?^}\n", theirs.stderr)))
        done = self.execute(MEMCHECK, "-q", "--suppressions=rules", *words)
        self.assertEqual(self.output_of(done), "")

    def test_a_clean_run(self):
        log = lines(self.memcheck("", "print").stderr)
        self.assertIn("All heap blocks were freed -- no leaks are possible", log)
        self.assertEqual(log[-1], "ERROR SUMMARY: 0 errors from 0 contexts (suppressed: 0 from 0)")
        self.assertEqual(self.output_of(self.memcheck("-q --leak-check=full", "print")),
                         "printed\n")

    def test_generated_suppressions_suppress(self):
        options = "--leak-check=full --show-leak-kinds=all --error-exitcode=9"
        log = self.memcheck(f"{options} --gen-suppressions=all", f"{DEEDS} before").stderr
        self.write("rules", "".join(re.findall(r"(?ms)^{.*?^}\n", log)))
        done = self.memcheck(f"{options} -s --suppressions=rules", f"{DEEDS} before")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertRegex(done.stderr, r" suppressed: \d+ bytes in 5 blocks\n")
        self.assertRegex(done.stderr, r"0 errors from 0 contexts \(suppressed: \d from 7\)")
        self.assertIn("used_suppression:      1 <insert_a_suppression_name_here>", done.stderr)

    def test_a_suppression_may_begin_inside_glibcs_call(self):
        for inside in "", "fun:__internal_syscall_cancel\nfun:__syscall_cancel\n":
            for call, status in ("write", 0), ("read", 9):
                frames = f"{inside}fun:{call}\n"
                self.write("rules", f"{{\nname\nMemcheck:Param\nwrite(buf)\n{frames}}}\n")
                done = self.memcheck("--error-exitcode=9 --suppressions=rules", "kernel")
                self.assertEqual(done.returncode, status, done.stderr)

    def test_the_xml(self):
        done = self.memcheck("--xml=yes --xml-file=x --gen-suppressions=all", f"{DEEDS} <&>\x01")
        self.assertEqual(done.stderr, "")
        root = ElementTree.parse(self.folder / "x").getroot()
        self.assertEqual([kind.text for kind in root.findall("error/kind")], [
            "InvalidWrite", "InvalidRead", "InvalidFree", "SyscallParam", "Leak_DefinitelyLost",
            "Leak_PossiblyLost"])
        self.assertEqual(root.findall("args/argv/arg")[-1].text, "<&>?")
        self.assertEqual([state.text for state in root.findall("status/state")],
                         ["RUNNING", "FINISHED"])
        first = root.find("error")
        self.assertEqual([first.findtext(f"stack/frame/{tag}") for tag in ("fn", "file")],
                         ["overrun", "subject.c"])
        self.assertEqual(first.findtext("suppression/skind"), "Memcheck:Addr4")
        counts = {pair.findtext("unique"): pair.findtext("count")
                  for pair in root.findall("errorcounts/pair")}
        self.assertEqual(counts[first.findtext("unique")], "3")
        self.assertEqual(root.findtext("error/xwhat/leakedbytes"), "21")

    def test_the_xml_is_whole_however_processes_end(self):
        for deeds, signals in ("crash", ["SIGSEGV"]), ("split twice crash", []), ("die", []):
            self.memcheck("--xml=yes --xml-file=x", deeds)
            root = ElementTree.parse(self.folder / "x").getroot()
            self.assertEqual([name.text for name in root.iter("signame")], signals)
        self.memcheck("--xml=yes --xml-file=each.%p", "split twice")
        self.assertEqual(sorted(len(ElementTree.parse(file).findall("error"))
                                for file in self.folder.glob("each.*")), [0, 1])

    def test_xml_to_a_socket(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.memcheck(f"--xml=yes --xml-socket=127.0.0.1:{listener.getsockname()[1]}", "twice")
            with listener.accept()[0] as connection, connection.makefile("rb") as stream:
                self.assertEqual(ElementTree.parse(stream).findtext("error/kind"), "InvalidFree")

    def test_descriptors(self):
        log = "\n".join(lines(self.memcheck("-q --track-fds=yes", "descriptors").stderr))
        self.assertRegex(log, r"(?s)^FILE DESCRIPTORS: 5 open \(3 std\) at exit.\n"
                              r"Open AF_UNIX socket 4: .*\nOpen file descriptor 3: /dev/zero\n")
        self.assertNotIn("inherited", log)
        self.assertEqual(self.memcheck("-q --track-fds=yes").stderr, "")
        self.assertEqual(self.memcheck("-q --track-fds=all").stderr.count("<inherited"), 3)

    def test_trimmings(self):
        log = self.memcheck("-q --time-stamp=yes --error-markers=IN,OUT --num-callers=1 "
                            "--fullpath-after=tests/", "odd twice").stderr
        self.assertRegex(log, r"(?s)^==00:00:00:\d\d\.\d{3} \d+== IN\n.*== OUT\n$")
        self.assertNotIn(" by 0x", log)
        self.assertIn(": twice (memcheck/subject.c:",
                      self.memcheck("--fullpath-after=tests/", "twice").stderr)


if __name__ == "__main__":
    unittest.main()
