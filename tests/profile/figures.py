#!/usr/bin/python3
"""What a profile says is true. Bounds on estimates are five standard deviations or more."""

import os
import random
import unittest

from support import KIB, MIB, MIDDEN, SUBJECT, ProfileTest, named

CONTAINERS = """
#include <vector>
namespace shop { std::vector<long> *orders; }
void take_orders() { for (long i = 0; i < 131072; i++) shop::orders->push_back(i); }
int main() { shop::orders = new std::vector<long>; take_orders(); }
"""
NESTED = """
#include <map>
#include <vector>
std::map<int, std::vector<std::vector<char>>> *kept, model{{1, {std::vector<char>(1 << 20)}}};
void culprit() { kept = new std::map<int, std::vector<std::vector<char>>>(model); }
int main() { culprit(); }
"""
MIXED = """
#include <stdlib.h>
void *kept[90000];
void *often(void) { return calloc(1, 88); }
void *seldom(void) { return calloc(1, 90); }
void *of_any_size(int i) { return calloc(1, 200 + i % 500); }
int main(void) {
    for (int i = 0; i < 90000; i++) kept[i] = i % 3 ? often() : seldom();
    for (int i = 0; i < 30000; i++) often(), often(), seldom(), of_any_size(i);
}
"""
PLUGIN = "#include <stdlib.h>\nvoid *NAME(void) { return malloc(5000); }"
LOADER = """
#include <dlfcn.h>
void *kept[2];
void *call(const char *file, const char *name) {
    void *library = dlopen(file, RTLD_NOW), *block = ((void *(*)(void))dlsym(library, name))();
    dlclose(library);
    return block;
}
int main(void) { kept[0] = call("./a.so", "from_a"); kept[1] = call("./b.so", "from_b"); }
"""


class Figures(ProfileTest):
    def test_a_cache_is_not_lost_and_the_file_does_not_grow_with_the_allocations(self):
        sizes = []
        for pairs in 1_000_000, 50_000_000:
            report = self.profile(SUBJECT, "churn", pairs)
            sizes.append((self.folder / "p").stat().st_size)
            self.assertEqual(report["totals"]["lost_bytes"], KIB)
            self.assertEqual([lost["name"].split()[0] for lost in report["lost"]], ["lose"])
            self.assertEqual(named(report["holders"], "cache")["retained_bytes"], 10 * MIB)
        self.assertEqual(sizes[1], sizes[0])
        for number in range(10):
            site = named(report["sites"], f"churn_{number}")
            self.assert_near(site["total_bytes"], 5_000_000 * (24 + 40 * number), 0.12)
            self.assert_near(site["total_blocks"], 5_000_000, 0.12)
            self.assertEqual(site["live_bytes"], 0)
        self.assert_near(report["totals"]["total_blocks"], 50_000_000, 0.025)

    def test_with_every_block_sampled_all_figures_are_exact(self):
        report = self.profile("--sample", "1", SUBJECT, "phases")
        notes, odd = named(report["sites"], "make_notes"), named(report["sites"], "make_odd")
        self.assertEqual(
            [notes[key] for key in ("live_bytes", "peak_bytes", "at_peak_bytes", "total_blocks")],
            [0, 32 * MIB, 32 * MIB, 64 * KIB])
        self.assertEqual(
            [odd[key] for key in ("live_bytes", "at_peak_bytes", "slack_bytes")],
            [8 * KIB * 1100, 0, 8 * KIB * (1152 - 1100)])
        # Its last reallocation failed, and changed nothing.
        self.assertEqual(named(report["sites"], "grow_buffer")["live_bytes"], MIB)
        self.assertEqual(report["totals"]["peak_bytes"], 32 * MIB)
        live = [moment["live_bytes"] for moment in report["timeline"]]
        self.assertEqual(max(live), 32 * MIB)
        self.assertLess(live[-1], 10 * MIB)
        self.assertTrue(all(at["heap_bytes"] >= at["live_bytes"] for at in report["timeline"]))
        self.assertGreaterEqual(report["fragmentation"]["internal_bytes"], odd["slack_bytes"])

    def test_free_cells_between_live_ones_are_external_fragmentation(self):
        program = self.compile("holes", """
            #include <stdlib.h>
            void *blocks[65536];
            int main(void) {
                for (int i = 0; i < 65536; i++) blocks[i] = malloc(256);
                for (int i = 0; i < 65536; i += 2) free(blocks[i]);
            }""")
        self.assert_near(self.profile(program)["fragmentation"]["external_bytes"], 8 * MIB, 0.05)

    def test_a_table_that_comes_late_and_through_a_wrapper_has_a_name(self):
        program = self.compile("late", """
            #include <stdlib.h>
            void *table;
            void *xmalloc(size_t bytes) { return malloc(bytes); }
            void make_table(void) { table = xmalloc(64); }
            int main(void) { for (int i = 0; i < 100000; i++) free(xmalloc(64)); make_table(); }""")
        [table] = named(self.profile(program)["holders"], "table")["children"]
        self.assertIn("make_table", table["name"])

    def test_a_list_is_one_holder_though_only_its_first_blocks_are_sampled(self):
        program = self.compile("short", """
            #include <stdlib.h>
            void *list;
            int main(void) {
                for (int i = 0; i < 5000; i++) free(malloc(1));
                for (int i = 0; i < 50; i++) { void **node = malloc(8); *node = list; list = node; }
            }""")
        [nodes] = named(self.profile("--sample", "1024M", program)["holders"], "list")["children"]
        self.assertEqual((nodes["own_blocks"], nodes["name"]), (50, "main (<stdin>:6)"))

    def test_a_buffer_does_not_hold_what_its_memory_once_pointed_to(self):
        program = self.compile("stale", """
            #include <stdlib.h>
            void *buffer;
            int main(void) {
                void **old = malloc(4000);
                for (int i = 0; i < 500; i++) old[i] = malloc(16);
                free(old);
                buffer = malloc(4000);
            }""")
        self.assertEqual(named(self.profile(program)["holders"], "buffer")["held_blocks"], 1)

    def test_each_kind_of_root_is_named_and_shared_blocks_are_not_retained(self):
        report = self.profile(SUBJECT, "roots")
        holders = report["holders"]
        self.assertEqual(report["totals"]["lost_bytes"], 0)
        for name, kind, held, site in (
            ("cache", "global", 4 * MIB, "make_entries"),
            ("alias", "global", 2 * MIB, "make_entries"),
            ("per_thread", "thread-local", MIB, "make_jobs"),
            ("stack of thread", "stack", 2 * MIB, "make_notes"),
            ("mapped", "mapping", 3 * MIB, "make_entries"),
        ):
            holder = named(holders, name)
            self.assertEqual(holder["kind"], kind)
            self.assert_near(holder["held_bytes"], held, 0.01)
            self.assertIn(site, holder["children"][0]["name"])
        self.assertEqual(named(holders, "cache")["retained_bytes"], 4 * MIB)
        self.assertEqual(named(holders, "alias")["retained_bytes"], 0)
        # Past a page that cannot be read.
        self.assertEqual(named(holders, "table")["held_blocks"], 2)

    def test_what_each_holder_retains_agrees_with_a_search_that_leaves_it_out(self):
        # Every block has a size of its own, and so is a holder of its own.
        chance = random.Random(int(os.environ.get("TEST_SEED", 1)))
        sizes = [40 * KIB + 16 * i for i in range(30)]
        edges = [(chance.randrange(max(0, i - 4), i), i) for i in range(1, 30)]
        edges += [(chance.randrange(30), chance.randrange(30)) for _ in range(8)]
        edges += [("first", 0), ("second", chance.randrange(15, 30))]
        code = [f"void **b{i} = calloc(1, {size});" for i, size in enumerate(sizes)]
        code += [f"{a} = b{b};" if isinstance(a, str) else f"b{a}[{slot}] = b{b};"
                 for slot, (a, b) in enumerate(edges)]
        program = self.compile("web", "\n".join(
            ["#include <stdlib.h>", "void *first, *second;", "int main(void) {", *code, "}"]))

        def reached_without(left_out):
            reached = {"first", "second"} - {left_out}
            for _ in sizes:
                reached |= {b for a, b in edges if a in reached and b != left_out}
            return reached

        def check(holder):
            node = holder.get("symbol") or sizes.index(holder["own_bytes"])
            held = {node}.union(*map(check, holder["children"]))
            retained = held - reached_without(node) - {"first", "second"}
            self.assertEqual(holder["retained_bytes"], sum(sizes[i] for i in retained), edges)
            return held

        self.assertEqual(len(set().union(*map(check, self.profile(program)["holders"]))), 32)

    def test_a_list_of_ten_million_blocks_is_one_holder(self):
        holder = named(self.profile(SUBJECT, "many", 10_000_000)["holders"], "cache")
        self.assertEqual(
            [(child["own_blocks"], child["children"]) for child in holder["children"]],
            [(10_000_000, [])])

    def test_collected_memory(self):
        for program in "profile-collected", "profile-native":
            with self.subTest(program):
                report = self.profile("--sample", "16K", SUBJECT.with_name(program))
                keep, drop = named(report["sites"], "keep"), named(report["sites"], "drop")
                self.assertTrue(keep["collected"])
                self.assert_near(keep["live_blocks"], 200_000, 0.05)
                self.assert_near(drop["total_blocks"], 600_000, 0.1)
                self.assertLess(drop["live_blocks"], 1000)
                freed = named(report["sites"], "free_at_once")
                self.assert_near(freed["total_blocks"], 50_000, 0.1)
                self.assertLess(freed["peak_bytes"], 100 * KIB)
                table = named(report["holders"], "registry")["children"][0]
                self.assertIn("make_table", table["name"])
                self.assertIn("keep", table["children"][0]["name"])
                self.assertEqual(table["held_blocks"], 200_001)
                self.assertGreater(named(report["holders"], "uncollectable")["held_bytes"], MIB)
                self.assertEqual(report["totals"]["lost_bytes"], 0)
                pauses = report["pauses"]
                self.assertGreater(pauses["count"], 2)
                self.assertEqual(sum(at["pause_ns"] for at in report["timeline"]),
                                 pauses["total_ns"])

    def test_cplusplus_names_are_demangled_and_its_library_is_passed_over(self):
        report = self.profile(self.compile("shop", CONTAINERS, compiler="CXX"))
        vector = named(report["holders"], "shop::orders")["children"][0]
        self.assertEqual(vector["children"][0]["own_bytes"], MIB)
        self.assertIn("take_orders()", vector["children"][0]["name"])

    def test_a_site_is_named_past_any_depth_of_templates(self):
        self.profile(self.compile("nested", NESTED, compiler="CXX"))
        text = self.output_of(MIDDEN, "report", "p")
        self.assertRegex(text, r"by live bytes\n.*\n +\(\d\d frames of.*\n.*std::.*\n +culprit\(\)")

    def test_sites_whose_blocks_are_of_one_size_are_told_apart(self):
        report = self.profile("--sample", "4K", self.compile("mixed", MIXED))
        lost = report["lost"]
        self.assertEqual([row["name"].split()[0] for row in lost],
                         ["of_any_size", "often", "seldom"])
        self.assertEqual([sum(row[key] for row in lost) for key in ("held_bytes", "held_blocks")],
                         [report["totals"]["lost_bytes"], report["totals"]["lost_blocks"]])
        for row, blocks in zip(lost, (30000, 60000, 30000)):
            self.assert_near(row["held_blocks"], blocks, 0.2)
        [kept] = named(report["holders"], "kept")["children"]
        [other] = [site for site in report["sites"] if site["id"] == kept["other_site"]]
        self.assertEqual((kept["name"].split()[0], other["name"].split()[0]), ("often", "seldom"))
        self.assert_near(kept["other_bytes"], kept["own_bytes"] / 3, 0.2)

    def test_a_rare_sample_stands_for_no_more_blocks_than_were_counted(self):
        report = self.profile("--sample", "4K", self.compile("few", """
            #include <stdlib.h>
            void *kept[20][4];
            int main(void) {
                for (int i = 0; i < 5000; i++) free(malloc(1));
                for (int i = 0; i < 80; i++) kept[i / 4][i % 4] = malloc(512 + i / 4 * 128);
            }"""))
        self.assertLessEqual(report["totals"]["live_blocks"], 80)

    def test_the_timeline_agrees_with_the_totals(self):
        report = self.profile(SUBJECT.with_name("profile-collected"))
        steps = list(zip([0] + [at["time_ns"] for at in report["timeline"]], report["timeline"]))
        self.assertIn(report["totals"]["peak_bytes"],
                      [at["live_bytes"] for start, at in steps
                       if start <= report["peak_ns"] <= at["time_ns"]])
        for start, at in steps:
            self.assertLessEqual(at["pause_ns"], at["time_ns"] - start)
            self.assertLessEqual(at["live_bytes"],
                                 min(at["heap_bytes"], report["totals"]["peak_bytes"]))

    def test_names_that_look_like_markup_stay_text(self):
        program = self.compile("<b>&", r"""
            #include <stdlib.h>
            void *kept;
            int main(void) {
            #line 7 "<!--<script>\033[2J\377.c"
                kept = malloc(5000);
            }""")
        self.assertEqual(self.profile(program)["sites"][0]["name"], "main (<!--<script>?[2J?.c:7)")
        page = self.output_of(MIDDEN, "report", "p", "--format", "html")
        self.assertNotIn("<!--<script>", page)
        self.assertIn("&#60;b&#62;&#38;</title>", page)

    def test_a_profile_has_the_names_of_files_that_are_gone(self):
        files = [self.compile(f"{name}.so", PLUGIN, "-shared", "-fPIC", f"-DNAME=from_{name}")
                 for name in "ab"]
        files.append(self.compile("loader", LOADER, "-ldl"))
        self.profile(files[-1])
        for file in files:
            file.unlink()
        sites = self.report("p")["sites"]
        for name in "ab":
            site = named(sites, f"from_{name}")
            self.assertEqual(site["live_bytes"], 5000)
            self.assertTrue(site["stack"][0]["module"].endswith(f"{name}.so"))
        self.assertIn("global kept (loader)", self.output_of(MIDDEN, "report", "p"))


if __name__ == "__main__":
    unittest.main()
