/* The GC_* environment variables. They override what the program set before it started. */
#include "libgc/adapter.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "os/output.h"

struct mdn_libgc_options mdn_libgc_options;

static bool is_set(const char *name)
{
    return secure_getenv(name) != NULL;
}

/* The power of two that a suffix stands for, or -1. */
static int unit_shift(const char *suffix)
{
    static const char units[] = "kmg";
    if (!suffix[0])
        return 0;
    const char *unit = strchr(units, tolower((unsigned char)suffix[0]));
    return unit && !suffix[1] ? 10 * (int)(unit - units + 1) : -1;
}

/* The value of a variable, from 1 to `most`. If it is unset or bad, 0. */
static size_t read_positive(const char *name, size_t most, bool has_unit)
{
    const char *text = secure_getenv(name);
    if (!text || !text[0])
        return 0;
    while (isspace((unsigned char)*text))
        text++;
    char *suffix;
    errno = 0;
    unsigned long value = strtoul(text, &suffix, 10);
    int shift = has_unit || !suffix[0] ? unit_shift(suffix) : -1;
    if (text[0] != '-' && errno == 0 && shift >= 0 && value > 0 && value <= most >> shift)
        return value << shift;
    if (has_unit)
        MDN_LIBGC_WARN("Ignoring %s, which must be a size such as 65536, 512k, 64M or 2G", name);
    else
        MDN_LIBGC_WARN("Ignoring %s, which must be a positive whole number", name);
    return 0;
}

static size_t read_size(const char *name)
{
    return read_positive(name, SIZE_MAX, true);
}

static int read_count(const char *name)
{
    return (int)read_positive(name, INT_MAX, false);
}

static void read_output_options(void)
{
    const char *path = secure_getenv("GC_LOG_FILE");
    if (path && path[0]) {
        int fd = mdn_os_open_log(path);
        if (fd >= 0)
            mdn_libgc_redirect_output(fd);
        else
            MDN_LIBGC_WARN("Ignoring GC_LOG_FILE, which cannot be opened: %s", strerror(-fd));
    }
    mdn_libgc_options = (struct mdn_libgc_options){
        .print_stats = is_set("GC_PRINT_STATS") || is_set("GC_PRINT_VERBOSE_STATS"),
        .dump_regularly = is_set("GC_DUMP_REGULARLY"),
        .abort_on_leak = is_set("GC_ABORT_ON_LEAK"),
    };
}

static void read_modes(void)
{
    if (is_set("GC_DONT_GC"))
        GC_dont_gc = 1;
    if (is_set("GC_FIND_LEAK"))
        GC_find_leak = 1;
    if (is_set("GC_ALL_INTERIOR_POINTERS"))
        GC_all_interior_pointers = 1;
    const char *unmap = secure_getenv("GC_FORCE_UNMAP_ON_GCOLLECT");
    if (unmap)
        GC_set_force_unmap_on_gcollect(strcmp(unmap, "0") != 0);
}

static void read_tuning(void)
{
    int markers = read_count("GC_MARKERS");
    if (!markers)
        markers = read_count("GC_NPROCS");
    if (markers)
        GC_set_markers_count((unsigned)markers);

    int divisor = read_count("GC_FREE_SPACE_DIVISOR");
    if (divisor)
        GC_free_space_divisor = (GC_word)divisor;

    size_t limit_bytes = read_size("GC_MAXIMUM_HEAP_SIZE");
    if (limit_bytes)
        GC_set_max_heap_size(limit_bytes);

    size_t initial_bytes = read_size("GC_INITIAL_HEAP_SIZE");
    size_t heap_bytes = GC_get_heap_size();
    if (initial_bytes > heap_bytes && !GC_expand_hp(initial_bytes - heap_bytes))
        MDN_LIBGC_WARN("Ignoring GC_INITIAL_HEAP_SIZE: the heap may not grow to %lu bytes",
                       initial_bytes);
}

static void read_incremental_mode(void)
{
    int limit_ms = read_count("GC_PAUSE_TIME_TARGET");
    if (limit_ms)
        GC_set_time_limit((unsigned long)limit_ms);
    mdn_libgc_options.forbids_incremental = is_set("GC_DISABLE_INCREMENTAL");
    if (is_set("GC_ENABLE_INCREMENTAL"))
        GC_enable_incremental();
}

void mdn_libgc_read_environment(void)
{
    int saved_errno = errno;
    read_output_options();
    read_modes();
    read_tuning();
    read_incremental_mode();
    errno = saved_errno;
}
