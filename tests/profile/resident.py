#!/usr/bin/python3
"""A report sets the heap beside the process's resident memory, and explains the rest."""

import os
import signal
import unittest

from support import BUILD, MIB, MIDDEN, ProfileTest, await_true

SOURCE = os.path.dirname(__file__) + "/../.."
EVERYWHERE = r"""
#include <midden/precise.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#define MIB (1 << 20)
char table[6 * MIB], unused[50 * MIB];
void *kept[2];
pthread_barrier_t deep;
void *map(size_t bytes, int flags) { return mmap(0, bytes, 3, flags | MAP_ANONYMOUS, -1, 0); }
void *recurse(void *unused) {
    char frame[4 * MIB];
    memset(frame, 1, sizeof frame);
    pthread_barrier_wait(&deep);
    pause();
}
int main(void) {
    memset(table, 1, sizeof table);
    kept[0] = memset(malloc(12 * MIB), 1, 12 * MIB);
    memset(map(60 * MIB, MAP_PRIVATE), 1, 60 * MIB);
    map(100 * MIB, MAP_PRIVATE);
    memset(map(8 * MIB, MAP_SHARED), 1, 8 * MIB);
    struct midden_type_info info = {.name = "slab", .size = 20 * MIB};
    midden_precise_heap *heap = midden_precise_create(0, 0);
    kept[1] = midden_precise_alloc(heap, midden_type_define(&info, sizeof info));
    memset(kept[1], 1, 20 * MIB);
    pthread_barrier_init(&deep, 0, 2);
    pthread_attr_t roomy;
    pthread_attr_init(&roomy);
    pthread_attr_setstacksize(&roomy, 16 * MIB);
    pthread_create(&(pthread_t){0}, &roomy, recurse, 0);
    pthread_barrier_wait(&deep);
    printf("%d\n", getpid());
    fflush(stdout);
    getchar();
}
"""
PASSING = r"""
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
int main(void) {
    void *pool = memset(mmap(0, 80 << 20, 3, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, 80 << 20);
    munmap(pool, 80 << 20);
    printf("%d\n", getpid());
    fflush(stdout);
    getchar();
}
"""


def resident_bytes(pid):
    with open(f"/proc/{pid}/smaps_rollup") as figures:
        return next(int(line.split()[1]) << 10 for line in figures if line.startswith("Rss:"))


class Resident(ProfileTest):
    def words_of(self, file):
        return " ".join(self.output_of(MIDDEN, "report", file).split())

    def test_the_parts_add_up_to_the_kernels_figure(self):
        program = self.compile("everywhere", EVERYWHERE, f"-I{SOURCE}/include", f"-L{BUILD}/lib",
                               f"-Wl,-rpath,{BUILD}/lib", "-lmidden", "-pthread")
        pid = int(self.start(MIDDEN, "profile", "-o", "p", program).stdout.readline())
        before = resident_bytes(pid)
        self.snapshot(pid, "s")
        report = self.report("s")
        parts = report["resident"]
        self.assertEqual(sum(parts.values()), report["totals"]["resident_bytes"])
        self.assertAlmostEqual(sum(parts.values()), before, delta=MIB)
        # A huge page may round any of these up.
        for part, mebibytes in (("heap", 12), ("mapping", 60), ("shared", 8), ("global", 6),
                                ("stack", 4), ("precise_heap", 20)):
            self.assertGreaterEqual(parts[f"{part}_bytes"], mebibytes * MIB, part)
            self.assertLess(parts[f"{part}_bytes"], (mebibytes + 4.5) * MIB, part)
        self.assertRegex(self.words_of("s"), r"Most of the memory is outside the heap.* "
                         r"The largest part, 6\d.\d MiB, is what the program took by mmap")

    def test_memory_that_has_gone_by_the_end_is_in_the_peak(self):
        report = self.profile(self.compile("passing", PASSING))
        self.assertLess(report["totals"]["resident_bytes"], 20 * MIB)
        self.assertGreater(report["totals"]["peak_resident_bytes"], 79 * MIB)
        self.assertIn("most of the memory was outside the heap", self.words_of("p"))

    def test_a_process_that_is_killed_has_its_size(self):
        command = self.start(MIDDEN, "profile", "-o", "p", self.compile("passing", PASSING))
        pid = int(command.stdout.readline())
        checkpoint = self.folder / "p"
        checkpoint.unlink(missing_ok=True)
        await_true(checkpoint.exists)
        os.kill(pid, signal.SIGKILL)
        command.wait()
        report = self.report("p")
        self.assertEqual(report["occasion"], "death")
        self.assertGreater(report["totals"]["peak_resident_bytes"], 79 * MIB)
        self.assertGreater(report["timeline"][-1]["resident_bytes"], MIB)

    def test_a_program_that_lives_on_its_heap_gets_no_warning(self):
        program = self.compile("plain", """#include <stdlib.h>
            #include <string.h>
            int main(void) { free(memset(malloc(80 << 20), 1, 80 << 20)); }""", "-fno-builtin")
        self.assertEqual(self.profile(program)["caveats"], [])


if __name__ == "__main__":
    unittest.main()
