/* Under a cgroup's limit or strict overcommit, free memory does not wait out the delay. The files
   that describe them are mocks, under MIDDEN_SYSTEM_ROOT. */
#include <ftw.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "support/support.h"

#define LIMIT "134217728\n"
#define V2_MOUNT "30 25 0:26 / /cg rw - cgroup2 cgroup2 rw\n"

enum { LIMIT_MIB = 128 };

struct file {
    const char *name, *text;
};

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    return remove(path);
}

/* `files` ends with a zeroed entry. */
static void run_with(const char *child, const struct file *files)
{
    char setting[] = "MIDDEN_SYSTEM_ROOT=root-XXXXXX", path[256];
    char *root = mkdtemp(strchr(setting, '=') + 1);
    require(root);
    for (; files->name; files++) {
        snprintf(path, sizeof path, "%s/%s", root, files->name);
        for (char *slash = path; (slash = strchr(slash, '/')); *slash++ = '/') {
            *slash = '\0';
            mkdir(path, 0700);
        }
        FILE *file = fopen(path, "w");
        require(file && fputs(files->text, file) >= 0 && fclose(file) == 0);
    }
    struct outcome outcome = run_again(child, setting, "MIDDEN_PURGE_DELAY_MS=100000", NULL);
    nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    require_success(outcome);
}

static size_t kept_after_freeing(size_t size, size_t total_bytes)
{
    void **chain = NULL, **block;
    for (size_t bytes = 0; bytes < total_bytes; bytes += size, chain = block)
        *(block = memset(malloc(size), 1, size)) = chain;
    for (; chain; chain = block) {
        block = *chain;
        free(chain);
    }
    return mallinfo2().keepcost;
}

static void child_keeps_a_sixteenth(void **state)
{
    require_at_most(kept_after_freeing(1000, 48 * MIB), LIMIT_MIB * MIB / 16 + MIB);
    for (int round = 0; round < 3; round++)
        require_at_most(kept_after_freeing(40 * MIB, 1), LIMIT_MIB * MIB / 16);
}

static void the_limit_may_be_on_the_group_or_a_parent(void **state)
{
    run_with("child_keeps_a_sixteenth",
             (struct file[]){{"proc/self/cgroup", "0::/pod/mine\n"},
                             {"proc/self/mountinfo",
                              "29 25 0:26 /po /other rw - cgroup2 cgroup2 rw\n" V2_MOUNT},
                             {"other/memory.max", "max\n"},
                             {"cg/pod/mine/memory.max", "max\n"},
                             {"cg/pod/memory.max", LIMIT},
                             {0}});
    run_with("child_keeps_a_sixteenth",
             (struct file[]){
                 {"proc/self/cgroup", "4:memory:/task/box\n"},
                 {"proc/self/mountinfo", "30 25 0:26 /task/box /cg ro - cgroup cgroup rw,memory\n"},
                 {"cg/memory.limit_in_bytes", "9223372036854771712\n"},
                 {"cg/memory.stat", "rss 0\nhierarchical_memory_limit " LIMIT},
                 {0}});
}

static size_t kept_after_reuse(void)
{
    for (int round = 0; round < 5; round++)
        kept_after_freeing(MIB, 24 * MIB);
    return mallinfo2().keepcost;
}

static void child_keeps_what_it_reuses(void **state)
{
    require_at_least(kept_after_reuse(), 20 * MIB);
}

static void child_keeps_little(void **state)
{
    require_at_most(kept_after_reuse(), 12 * MIB);
}

/* The group is nearly full: of the page cache, which does not count, and then of others' memory. */
static void reuse_is_allowed_for_while_there_is_room(void **state)
{
    struct file files[] = {{"cg/memory.stat", "active_file 60000000\ninactive_file 60000000\n"},
                           {"proc/self/cgroup", "0::/\n"},
                           {"proc/self/mountinfo", V2_MOUNT},
                           {"cg/memory.max", LIMIT},
                           {"cg/memory.current", "130000000\n"},
                           {0}};
    run_with("child_keeps_what_it_reuses", files);
    run_with("child_keeps_little", files + 1);
}

static void child_is_not_charged_for_freed_blocks(void **state)
{
    size_t before = proc_field("/proc/self/status", "VmData");
    free(opaque(malloc(256 * MIB)));
    require_at_most(proc_field("/proc/self/status", "VmData"), before + 8 * MIB);
}

static void strict_overcommit_unmaps_at_once(void **state)
{
    run_with("child_is_not_charged_for_freed_blocks",
             (struct file[]){{"proc/sys/vm/overcommit_memory", "2\n"}, {0}});
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(child_keeps_a_sixteenth),
        cmocka_unit_test(the_limit_may_be_on_the_group_or_a_parent),
        cmocka_unit_test(child_keeps_what_it_reuses),
        cmocka_unit_test(child_keeps_little),
        cmocka_unit_test(reuse_is_allowed_for_while_there_is_room),
        cmocka_unit_test(child_is_not_charged_for_freed_blocks),
        cmocka_unit_test(strict_overcommit_unmaps_at_once),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
