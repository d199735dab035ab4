/* The formats are those of proc(5) and capget(2). */
#include "os/identity.h"

#include <string.h>
#include <sys/stat.h>

#include "os/file.h"
#include "os/syscall.h"

struct path {
    char text[64];
};

/* Not by snprintf, which reads the locale from TLS. */
static struct path task_path(int thread_id, const char *name)
{
    struct path path = {"/proc/self/task/"};
    char *end = path.text + strlen(path.text);
    int power = 1;
    while (thread_id / power >= 10)
        power *= 10;
    for (; power; power /= 10)
        *end++ = (char)('0' + thread_id / power % 10);
    *end++ = '/';
    memcpy(end, name, strlen(name) + 1);
    return path;
}

struct status {
    uint64_t digest; /* of ids, capabilities and filters; 0 if they could not be read */
    uint32_t filters;
    bool has_ended;
};

/* Every process reads this as it starts, so other lines are passed over quickly. */
static void parse_filters(char *line, void *data)
{
    static const char mode[] = "Seccomp:\t", count[] = "Seccomp_filters:\t";
    uint32_t *filters = data;
    if (line[0] != 'S' || line[1] != 'e')
        return;
    /* The count comes after the mode, and strict mode counts no filter. */
    if (!strncmp(line, mode, strlen(mode)))
        *filters = line[strlen(mode)] != '0';
    if (!strncmp(line, count, strlen(count)))
        *filters = (uint32_t)mdn_max(*filters, mdn_leading_number(line + strlen(count), 10, 0));
}

static void parse_status(char *line, void *data)
{
    static const char prefixes[][12] = {"Uid:", "Gid:", "Groups:", "Cap", "NoNewPrivs:", "Seccomp"};
    struct status *status = data;
    parse_filters(line, &status->filters);
    const char *name = mdn_next_field(&line, '\t');
    if (!strcmp(name, "State:"))
        status->has_ended = *line == 'Z' || *line == 'X';
    for (size_t i = 0; i < MDN_COUNT(prefixes); i++)
        if (!strncmp(name, prefixes[i], strlen(prefixes[i])))
            for (const char *text = line; *text; text++)
                status->digest = (status->digest + (uint8_t)*text) * UINT64_C(0x100000001b3);
}

static struct status read_status(const char *path)
{
    struct status status = {0};
    bool is_whole = mdn_os_each_line(path, parse_status, &status) == 0 && status.digest;
    return is_whole && !status.has_ended ? status : (struct status){.filters = MDN_FILTERS_UNKNOWN};
}

uint32_t mdn_os_count_filters_in(const char *status_path)
{
    uint32_t filters = 0;
    int error = mdn_os_each_line(status_path, parse_filters, &filters);
    return error ? MDN_FILTERS_UNKNOWN : filters;
}

uint32_t mdn_os_count_own_filters(void)
{
    return mdn_os_count_filters_in("/proc/thread-self/status");
}

static bool capabilities_differ(const int ids[2])
{
    enum { VERSION_3 = 0x20080522 };
    uint32_t sets[2][6] = {0};
    for (size_t i = 0; i < 2; i++)
        if (MDN_SYSCALL(capget, ((int[2]){VERSION_3, ids[i]}), sets[i]) != 0)
            return false;
    return memcmp(sets[0], sets[1], sizeof sets[0]) != 0;
}

/* The folder's owner is the thread's effective user, while the process may dump core. */
static bool entries_differ(const int ids[2], const char *name)
{
    struct stat entries[2] = {0};
    for (size_t i = 0; i < 2; i++) {
        struct path path = task_path(ids[i], name);
        if (MDN_SYSCALL(newfstatat, AT_FDCWD, path.text, &entries[i], 0) != 0)
            return false;
    }
    if (!*name)
        return entries[0].st_uid != entries[1].st_uid || entries[0].st_gid != entries[1].st_gid;
    return entries[0].st_dev != entries[1].st_dev || entries[0].st_ino != entries[1].st_ino;
}

struct mdn_likeness mdn_os_compare_threads(int first_id, int second_id, bool may_open_files)
{
    static const char entries[][12] = {"root",   "ns/mnt", "ns/net",   "ns/ipc",
                                       "ns/uts", "",       "ns/cgroup"};
    const int ids[2] = {first_id, second_id};
    struct mdn_likeness likeness = {false, MDN_FILTERS_UNKNOWN};
    if (may_open_files) {
        struct path first_path = task_path(first_id, "status");
        struct path second_path = task_path(second_id, "status");
        struct status first = read_status(first_path.text), second = read_status(second_path.text);
        likeness.differ = first.digest && second.digest && first.digest != second.digest;
        likeness.filters = first.filters;
    }
    /* A main thread that has ended keeps its last ids for as long as the process lives, but it has
       no root folder. */
    struct path root = task_path(first_id, "root");
    struct path folder = task_path(first_id, "");
    struct stat unused;
    if (MDN_SYSCALL(newfstatat, AT_FDCWD, root.text, &unused, 0) == -ENOENT &&
        MDN_SYSCALL(newfstatat, AT_FDCWD, folder.text, &unused, 0) == 0)
        return likeness;
    likeness.differ |= capabilities_differ(ids);
    for (size_t i = 0; i < MDN_COUNT(entries) && !likeness.differ; i++)
        likeness.differ = entries_differ(ids, entries[i]);
    return likeness;
}
