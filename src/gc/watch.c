/* Watched blocks, which finalizers and links refer to. One that is freed cannot be reused while any
   still does, so it is retired: left for the next collection, which clears its links.

   The flag MDN_GC_WATCHED stands for a block's first watcher, and a table counts any others. The
   count may be too high, which only delays reuse, but is never too low. A collection does not lower
   it for the links that it clears: it is cheaper to retire the few blocks freed afterwards.

   A retired block is LIVE | WATCHED | FREED. As the next collection starts it is condemned: made
   RESERVED, which the marker ignores and the sweep frees. */
#include "gc/watch.h"

#include <string.h>

#include "gc/lazy_table.h"
#include "gc/usage.h"

struct shared_block {
    uintptr_t start;
    size_t other_watchers;
};

static struct mdn_lazy_table shared = MDN_LAZY_TABLE(struct shared_block, 16);
static struct mdn_array retired;

bool mdn_gc_watch_again(uintptr_t start)
{
    struct shared_block *block = mdn_lazy_table_find(&shared, start);
    if (block)
        block->other_watchers++;
    else if (mdn_lazy_table_reserve(&shared, 1))
        *(block = mdn_lazy_table_append(&shared)) = (struct shared_block){start, 1};
    return block != NULL;
}

void mdn_gc_unwatch(const void *address)
{
    mdn_assert_world_locked();
    uint8_t *state = mdn_gc_state_byte(address);
    if (!state || (mdn_load(state) & (MDN_GC_WATCHED | MDN_GC_FREED)) != MDN_GC_WATCHED)
        return;
    struct shared_block *block = mdn_lazy_table_count(&shared)
                                     ? mdn_lazy_table_find(&shared, mdn_gc_start_of(address, state))
                                     : NULL;
    if (!block)
        mdn_cell_set_flags(state, MDN_GC_WATCHED, false);
    else if (!--block->other_watchers)
        mdn_lazy_table_remove(&shared, block);
}

MDN_FAST bool is_marked(void *block, void *unused)
{
    (void)unused;
    const uint8_t *state = mdn_gc_state_byte((void *)((struct shared_block *)block)->start);
    return state && (*state & MDN_CELL_MARKED);
}

void mdn_gc_watchers_forget_dead(void)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    mdn_lazy_table_shrink(&shared, 0);
    mdn_lazy_table_filter(&shared, sizeof(struct shared_block), is_marked, NULL);
}

void mdn_gc_retire(struct mdn_cell cell)
{
    mdn_assert_world_locked();
    /* A finalizer that was not cancelled still runs. As in libgc it then finds the block cleared,
       and so does not release again what the block held. */
    if (!mdn_gc_is_marking() && cell.span->size_class &&
        mdn_gc.kinds[mdn_gc_kind_of(cell.span)].zeroed)
        memset((void *)cell.start, 0, cell.span->cell_bytes);
    if (!(*cell.state & MDN_GC_UNMARKED))
        mdn_gc_usage_add_freed((ptrdiff_t)cell.span->cell_bytes);
    mdn_cell_set_flags(cell.state, MDN_GC_WATCHED | MDN_GC_FREED, true);
    mdn_cell_set_flags(cell.state, MDN_GC_UNMARKED, false);
    /* If there is no room to note it, it goes when nothing points to it. */
    mdn_array_push(&retired, &cell.start, sizeof cell.start);
}

bool mdn_gc_watchers_condemn_retired(void)
{
    mdn_assert_stopped();
    mdn_assert(!mdn_gc_is_marking());
    const uintptr_t *blocks = retired.items;
    struct mdn_cell cell;
    for (size_t i = 0; i < retired.count; i++)
        if (mdn_gc_find((void *)blocks[i], &cell) && (*cell.state & MDN_GC_FREED))
            mdn_cell_change(cell.state, MDN_CELL_LIVE, MDN_CELL_RESERVED);
    bool any = retired.count;
    retired.count = 0;
    return any;
}

void mdn_gc_spare_if_condemned(const void *address)
{
    uint8_t *state = mdn_gc_state_byte(address);
    if (state && *state == MDN_CELL_RESERVED)
        mdn_cell_change(state, MDN_CELL_RESERVED, MDN_CELL_LIVE | MDN_GC_WATCHED | MDN_GC_FREED);
}

const char *mdn_gc_watchers_verify(void)
{
    struct mdn_cell cell;
    for (size_t i = 0; i < mdn_lazy_table_count(&shared); i++) {
        const struct shared_block *block = (void *)mdn_lazy_table_at(&shared, i);
        /* One that why.c has condemned is forgotten only by the next collection. */
        if (!block->other_watchers || !mdn_cell_find(block->start, &cell) ||
            cell.start != block->start ||
            (*cell.state != MDN_CELL_RESERVED && !(*cell.state & MDN_GC_WATCHED)))
            return "collector: watchers are counted for a block that is not watched";
    }
    return mdn_lazy_table_verify(&shared);
}
