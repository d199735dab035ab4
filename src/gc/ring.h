/* A thread's ring of finalizers or links that it has registered with no lock.

   The thread that is first to flag a block as watched knows that nothing is registered for it, so
   it needs no lookup. It writes an entry in its ring, and whoever needs the entries gathers them
   under the lock. The table is promised room for a ring's worth beforehand, so gathering cannot
   fail. */
#ifndef MDN_GC_RING_H
#define MDN_GC_RING_H

#include "gc/collector.h"
#include "os/thread.h"

enum { MDN_GC_RING_ENTRIES = 64 };

/* The counts wrap round. The entries lie beside it. */
struct mdn_gc_ring {
    uint32_t begun, written; /* by the thread, unstoppably */
    uint32_t limit;          /* by the thread, locked, or in a stop */
    uint32_t gathered;       /* by anyone, locked */
};

/* The answer holds only while the thread is unstoppable. */
MDN_FAST bool mdn_gc_ring_has_room(const struct mdn_gc_ring *ring)
{
    return ring->written != mdn_load(&ring->limit) &&
           !mdn_gc_is_slow(MDN_GC_SLOW_MARKING | MDN_GC_SLOW_CYCLE);
}

/* Unstoppable: flags the block that holds an address, unless it has any flag already. */
MDN_FAST bool mdn_gc_watch_unlocked(const void *address, uint8_t *state)
{
    return !mdn_gc_is_unswept(mdn_page_span(mdn_page_at((uintptr_t)address))) &&
           mdn_cell_add_first_flags(state, MDN_GC_WATCHED);
}

/* Unstoppable: adds the entry that has just been written, if this thread is first to watch its
   block. `begun` tells whoever sees the flag that the entry is about to follow. */
MDN_FAST bool mdn_gc_ring_add(struct mdn_gc_ring *ring, const void *address, uint8_t *state)
{
    uint32_t position = ring->written;
    mdn_store(&ring->begun, position + 1);
    bool is_first = mdn_gc_watch_unlocked(address, state);
    if (is_first)
        mdn_store_release(&ring->written, position + 1);
    else
        mdn_store(&ring->begun, position);
    return is_first;
}

/* Locked: the end of the entries to gather, once one that is under way has been written. */
static inline uint32_t mdn_gc_ring_await(const struct mdn_gc_ring *ring)
{
    mdn_assert_world_locked();
    uint32_t begun = mdn_load(&ring->begun), written;
    while ((written = mdn_load_acquire(&ring->written)) + 1 == begun &&
           mdn_load(&ring->begun) == begun)
        mdn_os_yield();
    return written;
}

/* Locked: lets a full ring take as many entries again. */
static inline void mdn_gc_ring_extend(struct mdn_gc_ring *ring)
{
    mdn_assert(ring->gathered == ring->limit);
    mdn_gc.has_rings = true;
    mdn_store(&ring->limit, ring->limit + MDN_GC_RING_ENTRIES);
}

#endif
