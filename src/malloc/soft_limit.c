#include "malloc/soft_limit.h"

#include <errno.h>

#include <midden/malloc.h>

#include "heap/heap.h"
#include "heap/purge.h"

size_t mdn_soft_limit_bytes;

static bool is_passed;

/* Guarded by the heap's locks, which fork takes too. Both uses are rare. */
static struct listener {
    midden_malloc_limit_callback *callback;
    void *data;
} listener;

void midden_malloc_set_soft_limit(size_t bytes, midden_malloc_limit_callback *callback, void *data)
{
    mdn_heap_hold();
    listener = (struct listener){callback, data};
    mdn_store(&mdn_soft_limit_bytes, bytes);
    mdn_store(&is_passed, false);
    mdn_heap_release();
}

void mdn_soft_limit_compare(bool has_grown)
{
    size_t limit = mdn_load(&mdn_soft_limit_bytes), used_bytes = mdn_heap_usage().backed_bytes;
    if (mdn_load(&is_passed)) {
        if (used_bytes < limit - limit / 8)
            mdn_store(&is_passed, false);
        return;
    }
    if (!has_grown || !limit || used_bytes <= limit ||
        __atomic_exchange_n(&is_passed, true, __ATOMIC_RELAXED))
        return;
    mdn_heap_hold();
    struct listener now = listener;
    mdn_heap_release();
    int saved_errno = errno;
    mdn_purge_now();
    if (now.callback)
        now.callback(used_bytes, now.data);
    errno = saved_errno;
}
