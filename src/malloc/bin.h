/* A thread's cache: for each size class a bin, which is a stack of cells that the thread can take
   and put back with no lock and no atomic instruction. The stacks are arrays in metadata, so the
   allocator never reads or writes a free cell, and a write after free cannot corrupt it. */
#ifndef MDN_MALLOC_BIN_H
#define MDN_MALLOC_BIN_H

#include "heap/size_class.h"
#include "heap/span.h"

struct mdn_entry {
    void *cell;
    uint8_t *state;
};

/* The cells are [floor, top), in the array [base, limit). A zeroed bin is both empty and full, so
   first use shares the branch of refill and overflow. Only the owner writes top without the cache
   lock, and another thread may raise floor: see mdn_cache_close. */
struct mdn_bin {
    struct mdn_entry *top, *floor, *limit, *base;
};

/* A take prefetches the cell this many takes ahead. So each array has as many unused entries
   before its base. */
enum { MDN_BIN_LOOKAHEAD = 4, MDN_BIN_MOST_ENTRIES = 2040 };

/* A cell of at least this size is *medium*. Threads do not share its cache lines, and its span has
   few other cells, so any thread may reuse it. */
enum { MDN_MEDIUM_BYTES = 1024 };

/* One more bin, the outbox, holds remote frees of small cells. */
enum { MDN_OUTBOX = MDN_CLASS_COUNT, MDN_BIN_COUNT };

#define MDN_NO_OWNER UINT32_MAX

struct mdn_cache {
    struct mdn_bin bins[MDN_BIN_COUNT];
    uint32_t owner; /* of its thread's shelves, as in the address map */
    /* What free's fast path compares a span's owner with. While the purger has no helper and needs
       polls, it is MDN_NO_OWNER, and a slower path counts frees down to the next poll. The purger
       sets it so too, to get the owner's attention. */
    uint32_t fast_owner;
    uint32_t frees_until_poll;
    uint32_t outbox_room_bytes;
    struct mdn_quarantine_tally *quarantined; /* or NULL; stored once, with release order */
};

/* `state` is MDN_CELL_LIVE, with any flags. */
MDN_FAST void *mdn_bin_pop(struct mdn_bin *bin, unsigned state, bool looks_ahead)
{
    struct mdn_entry *top = bin->top;
    if (mdn_unlikely(top <= mdn_load_once(&bin->floor)))
        return NULL;
    if (looks_ahead)
        __builtin_prefetch(mdn_load_once(&top[-1 - MDN_BIN_LOOKAHEAD].cell), 1);
    struct mdn_entry entry = top[-1];
    mdn_store(&bin->top, top - 1);
    mdn_cell_change(entry.state, MDN_CELL_RESERVED, state);
    if (!entry.cell)
        __builtin_unreachable();
    return entry.cell;
}

MDN_FAST void *mdn_bin_take(struct mdn_bin *bin)
{
    return mdn_bin_pop(bin, MDN_CELL_LIVE, true);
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

#endif
