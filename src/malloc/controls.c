/* The controls of midden/malloc.h. */
#include <errno.h>

#include <midden/malloc.h>

#include "heap/heap.h"
#include "heap/purge.h"
#include "malloc/malloc.h"
#include "os/settings.h"

void midden_malloc_purge(void)
{
    mdn_malloc_trim();
}

int midden_malloc_set_purge_delay(uint64_t milliseconds)
{
    if (milliseconds > MDN_MOST_PURGE_DELAY_MS) {
        errno = EINVAL;
        return -1;
    }
    mdn_purge_set_delay(milliseconds);
    return 0;
}

void midden_malloc_set_huge_pages(int enabled)
{
    mdn_heap_allow_huge_pages(enabled);
}

void midden_malloc_set_helper_thread(int enabled)
{
    mdn_purge_allow_helper(enabled);
}

void midden_malloc_set_hard_limit(size_t bytes)
{
    mdn_heap_set_limit(bytes);
}
