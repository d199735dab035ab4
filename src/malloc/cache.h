/* A thread's cache: for each size class, a stack of cells that it can take and put back with no
   lock and no atomic instruction. The stacks are arrays in metadata, so the allocator never reads
   or writes a free cell, and nothing that a program does to one can mislead it.

   Only cells of the thread's own spans are reused. Others wait in the outbox and go home in
   batches, so that two threads do not keep writing the same line of state bytes. */
#ifndef MDN_MALLOC_CACHE_H
#define MDN_MALLOC_CACHE_H

#include "heap/size_class.h"
#include "heap/span.h"

struct mdn_thread_heap;

struct mdn_entry {
    void *cell;
    uint8_t *state;
};

/* The cells are [floor, top), in the array [base, limit). A zeroed bin is both empty and full, so
   first use shares the branch of refill and overflow. Only the owner writes top without the cache
   lock, and another thread may raise floor: see mdn_cache_drain_idle. */
struct mdn_bin {
    struct mdn_entry *top, *floor, *limit, *base;
};

/* A take prefetches the cell this many takes ahead. So as many entries lie before base, unused. */
enum { MDN_BIN_LOOKAHEAD = 4, MDN_BIN_MOST_ENTRIES = 256 };

enum { MDN_OUTBOX = MDN_CLASS_COUNT, MDN_BIN_COUNT, MDN_OUTBOX_BYTES = 256 * 1024 };

struct mdn_cache {
    struct mdn_bin bins[MDN_BIN_COUNT];
    uint32_t owner; /* as in the address map */
    uint32_t outbox_bytes;
};

MDN_FAST void *mdn_bin_take(struct mdn_bin *bin)
{
    struct mdn_entry *top = bin->top;
    if (mdn_unlikely(top <= mdn_load_once(&bin->floor)))
        return NULL;
    __builtin_prefetch(mdn_load_once(&top[-1 - MDN_BIN_LOOKAHEAD].cell), 1);
    struct mdn_entry entry = top[-1];
    mdn_store(&bin->top, top - 1);
    mdn_cell_change(entry.state, MDN_CELL_RESERVED, MDN_CELL_LIVE);
    if (!entry.cell)
        __builtin_unreachable();
    return entry.cell;
}

MDN_FAST bool mdn_bin_put(struct mdn_bin *bin, void *cell, uint8_t *state)
{
    struct mdn_entry *top = bin->top;
    if (mdn_unlikely(top == bin->limit))
        return false;
    top->cell = cell;
    mdn_cell_change(state, MDN_CELL_LIVE, MDN_CELL_RESERVED);
    top->state = state;
    mdn_store_release(&bin->top, top + 1);
    return true;
}

/* For the heap's own thread. */

/* When the bin is empty. NULL when memory runs out. */
void *mdn_cache_refill_and_take(struct mdn_thread_heap *heap, unsigned size_class);

/* When the bin, or the outbox, is full. */
void mdn_cache_make_room_and_put(struct mdn_thread_heap *heap, unsigned bin_index,
                                 struct mdn_entry entry);

/* Counts memory that the thread took from the page heap. Now and then it gives back what the
   sizes that it no longer uses are holding. */
void mdn_cache_note_growth(struct mdn_thread_heap *heap, size_t bytes);

/* Empties every bin. Also for a heap with no thread. */
void mdn_cache_drain(struct mdn_thread_heap *heap);

/* For any thread: empties every bin but for its top cell, with no help from the owner. */
void mdn_cache_drain_idle(struct mdn_thread_heap *heap);

size_t mdn_cache_bytes(struct mdn_thread_heap *heap);

/* The first broken rule of the calling thread's own cache, or NULL. */
const char *mdn_cache_verify(struct mdn_thread_heap *heap);

#endif
