#include "os/limits.h"

#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "os/file.h"
#include "os/memory.h"
#include "os/settings.h"
#include "os/syscall.h"

#ifndef _SC_LEVEL2_CACHE_SIZE
#define _SC_LEVEL2_CACHE_SIZE (-1)
#endif

enum { PATH_BYTES = 768 };

size_t mdn_os_cache_bytes(void)
{
    int saved_errno = errno;
    long bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);
    errno = saved_errno;
    return bytes > 0 ? (size_t)bytes : 0;
}

size_t mdn_os_address_limit_bytes(void)
{
    struct rlimit space = {RLIM_INFINITY, RLIM_INFINITY}, data = space;
    MDN_SYSCALL(prlimit64, 0, RLIMIT_AS, NULL, &space);
    MDN_SYSCALL(prlimit64, 0, RLIMIT_DATA, NULL, &data);
    return mdn_min(space.rlim_cur, data.rlim_cur);
}

/* Our place in the hierarchy that has one controller. */
struct cgroup {
    const char *controller;
    bool is_v1;
    char name[PATH_BYTES / 2];
    char folder[PATH_BYTES];
    size_t mount_length; /* of folder's prefix; 0 until a mount is found */
    bool is_in_mount;    /* that mount's root is our group or an ancestor, so look no further */
};

static bool list_has(char *list, const char *wanted)
{
    while (*list)
        if (!strcmp(mdn_next_field(&list, ','), wanted))
            return true;
    return false;
}

/* ID:CONTROLLERS:NAME. v2 lists none, and has those that no v1 hierarchy took. */
static void read_membership(char *line, void *data)
{
    struct cgroup *group = data;
    mdn_next_field(&line, ':');
    char *controllers = mdn_next_field(&line, ':');
    bool is_v2 = !*controllers;
    if (is_v2 ? !group->is_v1 : list_has(controllers, group->controller)) {
        group->is_v1 = !is_v2;
        line[mdn_min(strlen(line), sizeof group->name - 1)] = '\0';
        memcpy(group->name, line, strlen(line) + 1);
    }
}

/* mountinfo writes awkward bytes as \ooo. */
static char *unescape(char *path)
{
    char *to = path;
    for (const char *from = path; *from; to++) {
        bool escaped = from[0] == '\\' && strspn(from + 1, "01234567") >= 3;
        *to = (char)(escaped ? (from[1] - '0') * 64 + (from[2] - '0') * 8 + from[3] - '0' : *from);
        from += escaped ? 4 : 1;
    }
    *to = '\0';
    return path;
}

/* ID PARENT DEVICE ROOT MOUNT OPTIONS... - TYPE SOURCE OPTIONS */
static void read_mount(char *line, void *data)
{
    struct cgroup *group = data;
    char *tail = strstr(line, " - ");
    if (!tail || group->is_in_mount)
        return;
    tail += strlen(" - ");
    const char *type = mdn_next_field(&tail, ' ');
    mdn_next_field(&tail, ' ');
    if (group->is_v1 ? strcmp(type, "cgroup") != 0 || !list_has(tail, group->controller)
                     : strcmp(type, "cgroup2") != 0)
        return;
    for (int skipped = 0; skipped < 3; skipped++)
        mdn_next_field(&line, ' ');
    const char *root = unescape(mdn_next_field(&line, ' '));
    const char *mount = unescape(mdn_next_field(&line, ' '));
    /* A container sees only its own part of the hierarchy, mounted as if it were the whole. */
    size_t hidden = strcmp(root, "/") != 0 ? strlen(root) : 0;
    bool holds_us = strncmp(group->name, root, hidden) == 0 &&
                    (group->name[hidden] == '/' || !group->name[hidden]);
    if (!holds_us && group->mount_length)
        return;
    const char *below = holds_us ? group->name + hidden : "";
    group->is_in_mount = holds_us;
    group->mount_length = 0;
    group->folder[0] = '\0';
    if (mdn_append(group->folder, PATH_BYTES, mdn_settings.system_root) &&
        mdn_append(group->folder, PATH_BYTES, mount) &&
        mdn_append(group->folder, PATH_BYTES, below))
        group->mount_length = strlen(group->folder) - strlen(below);
}

static void read_file(const char *folder, const char *name, void (*visit)(char *, void *),
                      void *data)
{
    char path[PATH_BYTES + 32] = "";
    if (mdn_append(path, sizeof path, folder) && mdn_append(path, sizeof path, "/") &&
        mdn_append(path, sizeof path, name))
        mdn_os_each_line(path, visit, data);
}

/* "max" and "-1" read as no limit. */
struct numbers {
    uint64_t first, second;
};

static void parse_numbers(char *line, void *data)
{
    struct numbers *numbers = data;
    if (!*line)
        return;
    numbers->first = mdn_leading_number(mdn_next_field(&line, ' '), 10, SIZE_MAX);
    numbers->second = mdn_leading_number(line, 10, SIZE_MAX);
}

static struct numbers read_numbers(const char *folder, const char *name)
{
    struct numbers numbers = {SIZE_MAX, SIZE_MAX};
    read_file(folder, name, parse_numbers, &numbers);
    return numbers;
}

/* Visits our group and then each ancestor that can be seen. */
static void each_level(const char *controller, void (*visit)(const struct cgroup *, void *data),
                       void *data)
{
    struct cgroup group = {.controller = controller};
    read_file(mdn_settings.system_root, "proc/self/cgroup", read_membership, &group);
    read_file(mdn_settings.system_root, "proc/self/mountinfo", read_mount, &group);
    while (group.mount_length) {
        visit(&group, data);
        char *slash = strrchr(group.folder + group.mount_length, '/');
        if (!slash)
            break;
        *slash = '\0';
    }
}

struct memory_stat {
    bool is_v1;
    size_t limit_bytes, file_bytes;
};

/* NAME VALUE. In v1 it has the lowest limit of all ancestors, even those that cannot be seen, and
   the counts that include descendants begin with "total_". */
static void parse_memory_stat(char *line, void *data)
{
    struct memory_stat *stat = data;
    const char *name = mdn_next_field(&line, ' ');
    if (!strcmp(name, "hierarchical_memory_limit"))
        stat->limit_bytes = mdn_leading_number(line, 10, SIZE_MAX);
    if (!strcmp(name, stat->is_v1 ? "total_inactive_file" : "inactive_file") ||
        !strcmp(name, stat->is_v1 ? "total_active_file" : "active_file"))
        stat->file_bytes += mdn_leading_number(line, 10, 0);
}

static void lower_memory_room(const struct cgroup *group, void *data)
{
    struct mdn_memory_room *room = data;
    size_t limit = group->is_v1 ? read_numbers(group->folder, "memory.limit_in_bytes").first
                                : mdn_min(read_numbers(group->folder, "memory.max").first,
                                          read_numbers(group->folder, "memory.high").first);
    struct memory_stat stat = {group->is_v1, SIZE_MAX, 0};
    if (group->is_v1 || limit != SIZE_MAX)
        read_file(group->folder, "memory.stat", parse_memory_stat, &stat);
    limit = mdn_min(limit, stat.limit_bytes);
    /* v1 spells no limit as a number just under 2^63. */
    if (limit > SIZE_MAX / 4)
        return;
    size_t usage =
        read_numbers(group->folder, group->is_v1 ? "memory.usage_in_bytes" : "memory.current")
            .first;
    usage = usage == SIZE_MAX ? 0 : mdn_excess(usage, stat.file_bytes);
    room->limit_bytes = mdn_min(room->limit_bytes, limit);
    room->unused_bytes = mdn_min(room->unused_bytes, mdn_excess(limit, usage));
}

struct mdn_memory_room mdn_os_memory_room(void)
{
    struct mdn_memory_room room = {SIZE_MAX, SIZE_MAX};
    each_level("memory", lower_memory_room, &room);
    return room;
}

size_t mdn_os_memory_limit_bytes(void)
{
    return mdn_os_memory_room().limit_bytes;
}

bool mdn_os_overcommit_is_strict(void)
{
    return read_numbers(mdn_settings.system_root, "proc/sys/vm/overcommit_memory").first == 2;
}

static void lower_cpus(const struct cgroup *group, void *data)
{
    size_t *cpus = data;
    struct numbers quota =
        read_numbers(group->folder, group->is_v1 ? "cpu.cfs_quota_us" : "cpu.max");
    size_t period =
        group->is_v1 ? read_numbers(group->folder, "cpu.cfs_period_us").first : quota.second;
    if (quota.first != SIZE_MAX && period != SIZE_MAX && period != 0)
        *cpus = mdn_min(*cpus, quota.first / period + (quota.first % period != 0));
}

int mdn_os_affinity_cpus(void)
{
    uint64_t mask[64] = {0};
    long result = MDN_SYSCALL(sched_getaffinity, 0, sizeof mask, mask);
    int cpus = 0;
    for (size_t i = 0; i < MDN_COUNT(mask); i++)
        cpus += __builtin_popcountll(mask[i]);
    return result < 0 ? (int)result : cpus;
}

unsigned mdn_os_usable_cpus(void)
{
    int allowed = mdn_os_affinity_cpus();
    size_t cpus = allowed > 0 ? (size_t)allowed : 1;
    if (cpus > 1)
        each_level("cpu", lower_cpus, &cpus);
    return (unsigned)mdn_max(cpus, 1);
}

/* SIZE RESIDENT SHARED ..., in pages. */
static void parse_statm(char *line, void *data)
{
    size_t bytes[3];
    for (size_t i = 0; i < MDN_COUNT(bytes); i++)
        bytes[i] = mdn_leading_number(mdn_next_field(&line, ' '), 10, 0) * mdn_os_page_bytes();
    *(struct mdn_footprint *)data = (struct mdn_footprint){bytes[0], bytes[1] - bytes[2]};
}

struct mdn_footprint mdn_os_footprint(void)
{
    struct mdn_footprint footprint = {0, 0};
    mdn_os_each_line("/proc/thread-self/statm", parse_statm, &footprint);
    return footprint;
}
