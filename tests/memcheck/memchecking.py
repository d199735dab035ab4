"""What the tests of midden-memcheck share."""

import re

from support import BUILD, CommandTest

MEMCHECK = BUILD / "bin/midden-memcheck"
SUBJECT = BUILD / "tests/memcheck/subject"


def lines(log):
    """Without their process ids."""
    return re.sub(r"(?m)^==\d+== ", "", log).splitlines()


class MemcheckTest(CommandTest):
    def memcheck(self, options, deeds="", **more):
        return self.execute(MEMCHECK, *options.split(), SUBJECT, *deeds.split(), **more)
