/* The parts of the host interface that only look at the collector or adjust it. */
#include "gc/bins.h"
#include "gc/cycle.h"
#include "gc/finalize.h"
#include "gc/hints.h"
#include "gc/space.h"
#include "heap/purge.h"
#include "os/memory.h"

void midden_host_lock(void)
{
    mdn_gc_lock();
}

void midden_host_unlock(void)
{
    mdn_gc_unlock();
}

bool midden_host_is_locked(void)
{
    return mdn_world_is_locked_by_me();
}

static bool is_live(uint8_t state)
{
    return (state & MDN_CELL_IN_USE) && !(state & MDN_GC_FREED);
}

MDN_FAST struct midden_host_block describe(struct mdn_cell cell)
{
    uint8_t state = mdn_gc_state(cell);
    bool marked = mdn_gc_is_marking() ? state & MDN_CELL_MARKED
                                      : is_live(state) && !(state & MDN_GC_UNMARKED);
    return (struct midden_host_block){(void *)cell.start, cell.span->cell_bytes,
                                      mdn_gc_kind_of(cell.span), is_live(state), marked};
}

bool midden_host_find(const void *address, struct midden_host_block *block)
{
    struct mdn_cell cell;
    if (!mdn_cell_find((uintptr_t)address, &cell) || !mdn_gc_owns(cell.span))
        return false;
    mdn_gc_expose(cell);
    *block = describe(cell);
    return true;
}

/* A large block's span notes how many bytes at its end are zero already, or growing it in small
   steps would take quadratic time. */
void *midden_host_cut(void *block, size_t size)
{
    struct mdn_span *span = mdn_page_span(mdn_page_at((uintptr_t)block));
    if (!mdn_gc.kinds[mdn_gc_kind_of(span)].zeroed)
        return block;
    bool is_large = span->size_class == MDN_CLASS_LARGE;
    size_t spare = span->cell_bytes - size;
    memset((char *)block + size, 0,
           mdn_excess(spare, is_large ? mdn_load(mdn_span_zero_tail_bytes(span)) : 0));
    if (is_large)
        mdn_store(mdn_span_zero_tail_bytes(span), (uint32_t)mdn_min(spare, UINT32_MAX));
    return block;
}

void midden_host_copy(void *to, const void *from, size_t bytes)
{
    const struct mdn_span *span = mdn_page_span(mdn_page_at((uintptr_t)to));
    mdn_copy_sparse(to, from, bytes, mdn_gc.kinds[mdn_gc_kind_of(span)].zeroed);
}

bool midden_host_is_ready(const void *address)
{
    mdn_assert_world_locked();
    struct mdn_cell cell;
    return mdn_gc_find(address, &cell) && mdn_gc_bins_hold(cell);
}

void midden_host_address_range(uintptr_t *lowest, uintptr_t *end)
{
    mdn_heap_start();
    *lowest = mdn_map.base;
    *end = mdn_map.base + mdn_map.most_bytes;
}

void midden_host_each_block(uint64_t kinds,
                            void (*visit)(const struct midden_host_block *block, void *data),
                            void *data)
{
    mdn_gc_space_finish_sweep();
    mdn_gc_space_pin_spans(true);
    for (; kinds; kinds &= kinds - 1) {
        for (struct mdn_span *span = mdn_gc_space_first(mdn_lowest_bit(kinds)), *next; span;
             span = next) {
            /* The visitor may free a large block, and its span with it. */
            next = span->next;
            uint8_t *states = mdn_span_states(span);
            for (size_t i = 0, count = span->cell_count; i < count; i++) {
                if (!is_live(mdn_load(&states[i])))
                    continue;
                struct midden_host_block block =
                    describe((struct mdn_cell){span, mdn_span_cell(span, i), &states[i]});
                visit(&block, data);
            }
        }
    }
    mdn_gc_space_pin_spans(false);
}

void midden_host_mark_word(struct mdn_marker *marker, uintptr_t word)
{
    mdn_mark_word(marker, word, false);
}

void midden_host_mark_range(struct mdn_marker *marker, const void *start, const void *end,
                            bool allow_interior)
{
    struct mdn_range range = {(uintptr_t)start, (uintptr_t)end};
    if (mdn_load(&mdn_gc_cycle.target_ns))
        mdn_gc_hints_note(range);
    mdn_mark_range(marker, range, allow_interior);
}

void midden_host_mark_drain(struct mdn_marker *marker)
{
    mdn_assert(marker == mdn_gc_marker());
    mdn_mark_drain(marker);
}

void midden_host_set_marked(const void *address, bool marked)
{
    struct mdn_cell cell;
    if (!mdn_gc_find(address, &cell))
        return;
    if (mdn_gc_is_marking()) {
        /* Whatever gave it an early mark will not be scanned again, to put that back. */
        if (marked || !mdn_gc.collection.has_early_marks ||
            mdn_gc.collection.phase != MDN_GC_MARKING)
            mdn_mark_set(mdn_gc_marker(), cell, marked);
    } else if (marked != !(mdn_load(cell.state) & MDN_GC_UNMARKED)) {
        mdn_gc_lock();
        if (marked)
            mdn_cell_set_flags(cell.state, MDN_GC_UNMARKED, false);
        else
            mdn_cell_add_flags(cell.state, MDN_GC_UNMARKED);
        mdn_gc_unlock();
    }
}

void midden_host_condemn(uint64_t kinds, bool (*note)(void *block, void *data), void *data)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    for (; kinds; kinds &= kinds - 1) {
        for (struct mdn_span *span = mdn_gc_space_first(mdn_lowest_bit(kinds)); span;
             span = span->next) {
            uint8_t *states = mdn_span_states(span);
            for (size_t i = 0; i < span->cell_count; i++)
                if ((states[i] & (MDN_CELL_IN_USE | MDN_GC_FREED)) == MDN_CELL_LIVE &&
                    note((void *)mdn_span_cell(span, i), data))
                    mdn_cell_set_flags(&states[i], MDN_GC_UNMARKED, true);
        }
    }
}

void midden_host_set_hooks(const struct midden_host_hooks *hooks)
{
    mdn_gc_lock();
    mdn_gc_assert_phase(MDN_GC_IDLE);
    mdn_gc.hooks = hooks;
    mdn_gc_unlock();
}

bool midden_host_collect(bool only_if_due)
{
    if (only_if_due && mdn_gc_is_slow(MDN_GC_SLOW_PACED)) {
        uint64_t collections = mdn_load(&mdn_gc.usage.totals.collections);
        midden_host_step(0);
        return collections != mdn_load(&mdn_gc.usage.totals.collections);
    }
    if (only_if_due)
        midden_host_finish_sweep();
    if (only_if_due && (!mdn_load(&mdn_gc.started) || !mdn_gc_is_due(0)))
        return false;
    enum mdn_gc_reason reason = only_if_due ? MDN_GC_DUE : MDN_GC_REQUESTED;
    mdn_gc_recover_lock(reason);
    return mdn_gc_collect(reason);
}

void midden_host_finish_sweep(void)
{
    if (!mdn_load(&mdn_gc.is_sweeping))
        return;
    mdn_gc_lock();
    mdn_gc_space_finish_sweep();
    mdn_gc_unlock();
}

void midden_host_release_memory(void)
{
    midden_host_finish_sweep();
    mdn_purge_now();
    mdn_purge_poll_with_limits();
}

void *midden_host_remap(void *memory, size_t bytes, size_t new_bytes)
{
    if (new_bytes)
        return mdn_os_remap(memory, bytes, new_bytes);
    mdn_os_release(memory, bytes);
    return NULL;
}

bool midden_host_make_executable(void)
{
    mdn_gc_lock();
    bool done = mdn_heap_allow_execution();
    mdn_gc_unlock();
    return done;
}

void midden_host_get_tuning(struct midden_host_tuning *tuning)
{
    mdn_gc_lock();
    *tuning = mdn_gc.tuning;
    mdn_gc_unlock();
}

void midden_host_set_tuning(const struct midden_host_tuning *tuning)
{
    mdn_gc_lock();
    mdn_gc.tuning = *tuning;
    mdn_gc_pace();
    mdn_gc_cycle_retune();
    mdn_gc_unlock();
}

void midden_host_clear_roots(void)
{
    mdn_gc_lock();
    mdn_ranges_clear(&mdn_declared_roots.added);
    mdn_gc_unlock();
}

bool midden_host_exclude_roots(const void *start, const void *end)
{
    mdn_gc_lock();
    bool done = mdn_ranges_add(&mdn_declared_roots.excluded,
                               (struct mdn_range){(uintptr_t)start, (uintptr_t)end});
    mdn_gc_unlock();
    return done;
}

void midden_host_clear_exclusions(void)
{
    mdn_gc_lock();
    mdn_ranges_clear(&mdn_declared_roots.excluded);
    mdn_gc_unlock();
}

bool midden_host_is_added_root(const void *address)
{
    mdn_gc_lock();
    bool added = mdn_ranges_around(&mdn_declared_roots.added, (uintptr_t)address).end != 0;
    mdn_gc_unlock();
    return added;
}
