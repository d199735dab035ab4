#include "malloc/thread_heap.h"

const struct mdn_cache mdn_no_cache = {.owner = MDN_NO_OWNER, .fast_owner = MDN_NO_OWNER};
MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache = (struct mdn_cache *)&mdn_no_cache;

struct mdn_lock mdn_cache_gate, mdn_shelf_gate;
struct mdn_thread_heaps mdn_thread_heaps;

struct mdn_thread_heap *mdn_thread_heap_orphan_with(unsigned size_class)
{
    enum { ORPHANS_TRIED = 8 };
    struct mdn_thread_heap *heap = mdn_load_acquire(&mdn_thread_heaps.orphans);
    for (int tried = 0; heap && tried < ORPHANS_TRIED; tried++) {
        if (mdn_thread_heap_may_have(heap, size_class))
            return heap;
        heap = mdn_load(&heap->next_orphan);
    }
    return NULL;
}
