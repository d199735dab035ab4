/* The one place where a feature attaches to malloc. The fast paths know nothing of hooks, and a
   block reaches one in either of two ways:

   - A hook that must see every block has its bit in mdn_hooks_slow_reasons. While that word is not
     zero the fast paths are closed.
   - A hook that follows only some blocks sets its flag in their state bytes. The fast paths of free
     and realloc refuse a cell with any flag.

   Hooks run with no lock of malloc's held. A slow path reads its set of hooks once, so one that is
   turned on meanwhile sees all of an operation or none of it. */
#ifndef MDN_MALLOC_HOOKS_H
#define MDN_MALLOC_HOOKS_H

#include "heap/map.h"

/* Members of a set of hooks, which run in this order. One that flags cells has its flag's value. */
enum mdn_hook_id {
    MDN_HOOK_SAMPLER = MDN_SAMPLED,
    MDN_HOOK_CANARY = MDN_MALLOC_HAS_CANARY,
    MDN_HOOK_UNLOADING = MDN_MALLOC_NAMES_LIBRARY,
    MDN_HOOK_PERTURB = 0x100,
};

/* Any of these may be NULL. */
struct mdn_hook {
    /* How many bytes a block of this size needs; no fewer. */
    size_t (*room)(size_t size);
    /* How many of the cell's bytes are the program's. May abort, naming the operation. */
    size_t (*usable_size)(struct mdn_cell cell, const char *operation);
    /* A block is new, or was resized in place. Its first `kept` bytes must not be changed. */
    void (*sized)(struct mdn_cell cell, size_t kept, size_t size);
    /* A block is about to be freed. */
    void (*freeing)(struct mdn_cell cell);
};

extern MDN_HIDDEN unsigned mdn_hooks_slow_reasons;

/* Bytes until this thread's next sample point. While the sampler is the only reason, a small block
   that ends before that point need not come to it, and free's fast path stays open. */
extern MDN_HIDDEN MDN_THREAD_LOCAL size_t mdn_hooks_sample_gap;

/* The hooks of a new block. Acquire, to see the table's entry for each. */
MDN_FAST unsigned mdn_hooks_of_new(void)
{
    return mdn_load_acquire(&mdn_hooks_slow_reasons);
}

/* The hooks of a live block. */
MDN_FAST unsigned mdn_hooks_of(struct mdn_cell cell)
{
    return (mdn_load(cell.state) & MDN_CELL_FLAGS & ~(unsigned)MDN_MALLOC_IN_HEAP) |
           (mdn_hooks_of_new() & ~(unsigned)MDN_CELL_FLAGS);
}

/* Before the hook is a reason or any cell has its flag. It must last for ever. */
void mdn_hooks_attach(enum mdn_hook_id id, const struct mdn_hook *hook);

/* Each calls that function of every hook in a set. */
size_t mdn_hooks_room(unsigned hooks, size_t size);
size_t mdn_hooks_usable_size(unsigned hooks, struct mdn_cell cell, const char *operation);
void mdn_hooks_sized(unsigned hooks, struct mdn_cell cell, size_t kept, size_t size);
void mdn_hooks_freeing(unsigned hooks, struct mdn_cell cell);

#endif
