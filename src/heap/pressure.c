#include "heap/pressure.h"

#include "heap/heap.h"
#include "heap/pages.h"
#include "os/limits.h"

static struct {
    size_t limit_bytes; /* the cgroup's; 0 until it is read */
    size_t held_bytes;  /* by the heap, at that time */
    size_t room_bytes;  /* what the heap could have held then, beside everyone else's memory */
    size_t checked_free_bytes; /* mapped and free when the address limit was last looked at */
    enum { UNKNOWN, LENIENT, STRICT } overcommit;
} pressure;

bool mdn_pressure_may_have_limit(void)
{
    return mdn_load(&pressure.limit_bytes) != SIZE_MAX;
}

void mdn_pressure_forget(void)
{
    mdn_store(&pressure.limit_bytes, 0);
}

/* The limit also covers the program's own mappings and other processes, which may grow at any time
   and get no warning. So a sixteenth of it may wait, and more only if it is being reused, and never
   within an eighth of the limit. */
size_t mdn_pressure_allowance_bytes(size_t reuse_bytes)
{
    struct mdn_heap_usage usage = mdn_heap_usage();
    size_t limit = mdn_load(&pressure.limit_bytes);
    if (!limit || mdn_excess(usage.held_bytes, pressure.held_bytes) > limit / 16) {
        struct mdn_memory_room room = mdn_os_memory_room();
        mdn_store(&pressure.limit_bytes, limit = room.limit_bytes);
        pressure.held_bytes = usage.held_bytes;
        pressure.room_bytes =
            room.unused_bytes + mdn_min(usage.held_bytes, limit - room.unused_bytes);
    }
    if (limit == SIZE_MAX)
        return SIZE_MAX;
    size_t spare = mdn_excess(pressure.room_bytes, usage.used_bytes + limit / 8);
    return mdn_max(mdn_min(limit / 16 + reuse_bytes, spare), mdn_min(limit / 32, 16 * MDN_MIB));
}

static size_t free_mapped_bytes(void)
{
    return mdn_excess(mdn_load(&mdn_pages.mapped), mdn_load(&mdn_pages.used)) << MDN_PAGE_SHIFT;
}

static void unmap_free(void)
{
    mdn_pages_lock_mappings();
    mdn_pages_unmap_free();
    mdn_pages_unlock_mappings();
}

static bool overcommit_is_strict(void)
{
    if (mdn_load(&pressure.overcommit) == UNKNOWN)
        mdn_store(&pressure.overcommit, mdn_os_overcommit_is_strict() ? STRICT : LENIENT);
    return mdn_load(&pressure.overcommit) == STRICT;
}

void mdn_pressure_unmap_if_scarce(void)
{
    size_t free_bytes = free_mapped_bytes(), checked = mdn_load(&pressure.checked_free_bytes);
    if (free_bytes < checked)
        mdn_store(&pressure.checked_free_bytes, free_bytes);
    if (free_bytes < checked + 4 * MDN_MIB)
        return;
    size_t most = mdn_os_address_limit_bytes() / 8;
    size_t most_if_strict = MDN_GIANT_BLOCK_BYTES + mdn_heap_usage().used_bytes / 4;
    if (free_bytes > mdn_load(&mdn_settings.purge_keep_bytes) &&
        (free_bytes > most || (free_bytes > most_if_strict && overcommit_is_strict())))
        unmap_free();
    mdn_store(&pressure.checked_free_bytes, free_mapped_bytes());
}

/* The setting of overcommit can change, and supervisors watch VmData too. */
void mdn_pressure_unmap_if_unused(void)
{
    struct mdn_heap_usage usage = mdn_heap_usage();
    if (free_mapped_bytes() > MDN_GIANT_BLOCK_BYTES + usage.used_bytes / 16 &&
        usage.dirty_bytes < 2 * MDN_MIB &&
        mdn_load(&mdn_settings.purge_keep_bytes) < MDN_GIANT_BLOCK_BYTES)
        unmap_free();
}
