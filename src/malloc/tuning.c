/* glibc's functions that tune its malloc and report on it. */
#include <errno.h>
#include <stdio.h>

#include "heap/purge.h"
#include "malloc/alias.h"
#include "malloc/backend.h"
#include "os/settings.h"

/* Declared here, since libc's headers differ in which of these they have. */
#define MALLINFO_FIELDS                                                                            \
    arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost
struct mallinfo {
    int MALLINFO_FIELDS;
};
struct mallinfo2 {
    size_t MALLINFO_FIELDS;
};
enum {
    M_MXFAST = 1,
    M_TRIM_THRESHOLD = -1,
    M_TOP_PAD = -2,
    M_MMAP_THRESHOLD = -3,
    M_MMAP_MAX = -4,
    M_PERTURB = -6,
    M_ARENA_MAX = -8
};
enum { LARGEST_MXFAST = 160 };

int malloc_trim(size_t pad);
int mallopt(int parameter, int value);
struct mallinfo mallinfo(void);
struct mallinfo2 mallinfo2(void);
void malloc_stats(void);
int malloc_info(int options, FILE *stream);

int malloc_trim(size_t pad)
{
    (void)pad;
    return mdn_backend_trim();
}

/* As in glibc, a negative size is a huge one. Gives 0 for what it does not heed. */
int mallopt(int parameter, int value)
{
    switch (parameter) {
    case M_PERTURB:
        mdn_backend_perturb((uint8_t)value);
        return 1;
    case M_TRIM_THRESHOLD:
        mdn_store(&mdn_settings.purge_keep_bytes, (size_t)value);
        mdn_purge_start_from((size_t)value);
        return 1;
    case M_TOP_PAD:
        mdn_store(&mdn_settings.purge_keep_bytes,
                  mdn_max(mdn_load(&mdn_settings.purge_keep_bytes), (size_t)value));
        return 1;
    case M_MMAP_THRESHOLD:
        mdn_purge_start_from((size_t)value);
        return 1;
    case M_MMAP_MAX:
        /* No block has a mapping to itself, so only "none" means anything: it asks for a pool. */
        mdn_store(&mdn_settings.malloc_mmap_max, (size_t)value);
        return !value;
    case M_ARENA_MAX:
        mdn_store(&mdn_settings.malloc_arena_max, value > 0 ? (size_t)value : 0);
        return 1;
    case M_MXFAST:
        /* Blocks of these sizes are always cached, and that cannot be turned off. */
        return value > 0 && value <= LARGEST_MXFAST;
    default:
        return 0;
    }
}

struct mallinfo2 mallinfo2(void)
{
    struct mdn_usage usage = mdn_backend_usage();
    size_t held_bytes = mdn_max(usage.held_bytes, usage.used_bytes);
    return (struct mallinfo2){.arena = held_bytes,
                              .uordblks = usage.used_bytes,
                              .fordblks = held_bytes - usage.used_bytes,
                              .keepcost = usage.trimmable_bytes};
}

struct mallinfo mallinfo(void)
{
    struct mallinfo2 wide = mallinfo2();
    return (struct mallinfo){.arena = (int)wide.arena,
                             .uordblks = (int)wide.uordblks,
                             .fordblks = (int)wide.fordblks,
                             .keepcost = (int)wide.keepcost};
}

/* In glibc's layout, which scripts parse. */
void malloc_stats(void)
{
    struct mallinfo2 info = mallinfo2();
    for (int total = 0; total < 2; total++)
        fprintf(stderr, "%s:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
                total ? "Total (incl. mmap)" : "Arena 0", info.arena, info.uordblks);
    fprintf(stderr, "max mmap regions = %10d\nmax mmap bytes   = %10d\n", 0, 0);
}

int malloc_info(int options, FILE *stream)
{
    if (options)
        return EINVAL;
    struct mdn_usage usage = mdn_backend_usage();
    fprintf(stream,
            "<malloc version=\"1\">\n<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
            "<system type=\"current\" size=\"%zu\"/>\n<system type=\"max\" size=\"%zu\"/>\n"
            "</malloc>\n",
            mdn_excess(usage.held_bytes, usage.used_bytes), usage.held_bytes,
            mdn_max(usage.peak_held_bytes, usage.held_bytes));
    return 0;
}

MDN_ALIAS(__libc_mallopt, mallopt);
MDN_ALIAS(__libc_mallinfo, mallinfo);
