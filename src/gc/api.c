/* midden/gc.h. Every block is given one byte more than was asked for, so that a pointer just past
   its end is still inside it. */
#include <errno.h>
#include <string.h>

#include "gc/finalize.h"
#include "gc/pause_log.h"
#include "heap/misuse.h"
#include "os/print.h"

struct midden_gc_weak {
    void *target;
};

static void *fail(int error)
{
    errno = error;
    return NULL;
}

static int status(bool done, int error)
{
    if (!done)
        errno = error;
    return done ? 0 : -1;
}

MDN_SLOW static void *allocate_slowly(size_t kind, size_t size)
{
    void *block = size < SIZE_MAX ? midden_host_alloc(kind, size + 1) : NULL;
    return block ? block : fail(ENOMEM);
}

MDN_FAST void *allocate(size_t kind, size_t size)
{
    void *block = size < MIDDEN_HOST_FAST_BYTES ? midden_host_try_alloc(kind, size + 1) : NULL;
    return mdn_likely(block) ? block : allocate_slowly(kind, size);
}

void *midden_gc_alloc(size_t size)
{
    return allocate(MIDDEN_KIND_SCANNED, size);
}

void *midden_gc_alloc_pointer_free(size_t size)
{
    return allocate(MIDDEN_KIND_POINTER_FREE, size);
}

void *midden_gc_alloc_uncollectable(size_t size)
{
    return allocate(MIDDEN_KIND_UNCOLLECTABLE, size);
}

/* Aborts unless it is the start of a live block. */
static struct mdn_cell live_block(const void *block, const char *operation)
{
    struct mdn_cell cell;
    if (!mdn_gc_find_live(block, &cell) || cell.start != (uintptr_t)block)
        mdn_misuse_abort(block, operation, MDN_MISUSE_COLLECTOR);
    return cell;
}

static struct midden_host_finalizer cancel_finalizer(struct mdn_cell cell)
{
    struct midden_host_finalizer finalizer = {0};
    if (mdn_load(cell.state) & MDN_GC_WATCHED)
        midden_host_swap_finalizer((void *)cell.start, &finalizer);
    return finalizer;
}

void midden_gc_free(void *block)
{
    unsigned kind;
    if (!block)
        return;
    cancel_finalizer(live_block(block, "midden_gc_free"));
    midden_host_free(block, &kind);
}

static bool move_finalizer(struct mdn_cell from, void *to)
{
    struct midden_host_finalizer finalizer = cancel_finalizer(from);
    if (!finalizer.function || midden_host_swap_finalizer(to, &finalizer))
        return true;
    midden_host_swap_finalizer((void *)from.start, &finalizer);
    return false;
}

void *midden_gc_realloc(void *block, size_t size)
{
    if (!block)
        return midden_gc_alloc(size);
    struct mdn_cell cell = live_block(block, "midden_gc_realloc");
    mdn_gc_expose(cell);
    size_t room = cell.span->cell_bytes;
    if (size < room && size + MDN_GRANULE_BYTES >= room / 2)
        return midden_host_cut(block, size);
    size_t kind = mdn_gc_kind_of(cell.span), ample = midden_host_ample_bytes(room, size);
    int saved_errno = errno;
    void *moved = ample ? midden_host_alloc(kind, ample) : NULL;
    if (moved || (moved = allocate(kind, size))) {
        midden_host_copy(moved, block, mdn_min(size, room));
        bool kept_finalizer = move_finalizer(cell, moved);
        midden_gc_free(kept_finalizer ? block : moved);
        if (kept_finalizer)
            return moved;
    }
    errno = saved_errno;
    return size < room ? midden_host_cut(block, size) : fail(ENOMEM);
}

void *midden_gc_base(const void *address)
{
    struct mdn_cell cell;
    return mdn_gc_find_live(address, &cell) ? (void *)cell.start : NULL;
}

size_t midden_gc_size(const void *address)
{
    struct mdn_cell cell;
    if (!mdn_gc_find_live(address, &cell))
        return 0;
    /* The caller may now write all of it. */
    mdn_gc_expose(cell);
    if (cell.span->size_class == MDN_CLASS_LARGE)
        mdn_store(mdn_span_zero_tail_bytes(cell.span), 0);
    return cell.span->cell_bytes - 1;
}

void midden_gc_set_heap_limit(size_t bytes)
{
    mdn_gc_lock();
    mdn_gc.tuning.heap_limit_bytes = bytes;
    mdn_gc_unlock();
}

static int declare(struct mdn_ranges *ranges, const void *start, size_t size)
{
    if ((uintptr_t)start + size < size || (!start && size))
        return status(false, EINVAL);
    mdn_gc_lock();
    bool done =
        mdn_ranges_add(ranges, (struct mdn_range){(uintptr_t)start, (uintptr_t)start + size});
    mdn_gc_unlock();
    return status(done, ENOMEM);
}

static void retract(struct mdn_ranges *ranges, const void *start, size_t size)
{
    size = mdn_min(size, UINTPTR_MAX - (uintptr_t)start);
    mdn_gc_lock();
    mdn_ranges_remove(ranges, (struct mdn_range){(uintptr_t)start, (uintptr_t)start + size});
    mdn_gc_unlock();
}

int midden_gc_add_roots(const void *start, size_t size)
{
    return declare(&mdn_declared_roots.added, start, size);
}

void midden_gc_remove_roots(const void *start, size_t size)
{
    retract(&mdn_declared_roots.added, start, size);
}

int midden_gc_add_stack(const void *lowest, size_t size)
{
    return declare(&mdn_declared_roots.stacks, lowest, size);
}

void midden_gc_remove_stack(const void *lowest, size_t size)
{
    retract(&mdn_declared_roots.stacks, lowest, size);
}

int midden_gc_set_finalizer(void *block, midden_gc_finalizer *finalizer, void *data)
{
    if (!block || midden_gc_base(block) != block)
        return status(false, EINVAL);
    struct midden_host_finalizer wanted = {finalizer, data, MIDDEN_ORDER_REVOCABLE, 0};
    return status(midden_host_swap_finalizer(block, &wanted), ENOMEM);
}

midden_gc_weak *midden_gc_weak_new(void *target)
{
    if (!midden_gc_base(target))
        return fail(EINVAL);
    midden_gc_weak *weak = midden_gc_alloc_pointer_free(sizeof *weak);
    if (!weak)
        return NULL;
    weak->target = target;
    bool linked =
        midden_host_link_add(MIDDEN_LINK_SHORT, &weak->target, target) != MIDDEN_LINK_NO_MEMORY;
    return linked ? weak : fail(ENOMEM);
}

/* Links are cleared with the world stopped, and once loaded the target is held by a register. */
void *midden_gc_weak_get(const midden_gc_weak *weak)
{
    void *target = mdn_load(&weak->target);
    return midden_gc_base(target) ? target : NULL;
}

void midden_gc_get_stats(struct midden_gc_stats *stats, size_t size)
{
    struct midden_host_usage usage;
    mdn_world_lock();
    midden_host_sweep_for_figures();
    midden_host_get_usage(&usage);
    mdn_gc_summarize_pauses(&usage.totals);
    mdn_world_unlock();
    memset(stats, 0, size);
    memcpy(stats, &usage.totals, mdn_min(size, sizeof usage.totals));
}

int midden_gc_check_heap(void)
{
    if (!midden_host_stop_world()) {
        mdn_print("cannot check the heap, since the other threads cannot be stopped");
        return -1;
    }
    const char *broken = mdn_gc_verify();
    midden_host_resume_world();
    if (broken)
        mdn_print("the heap is broken: %s", broken);
    return broken ? -1 : 0;
}
