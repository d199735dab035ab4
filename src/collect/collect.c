/* Allocating, resizing and freeing. */
#include "collect/collect.h"

#include <errno.h>
#include <unistd.h>

#include "gc/collector.h"
#include "heap/heap.h"
#include "heap/misuse.h"
#include "malloc/foreign.h"
#include "os/loader.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"

enum { NO_KIND = MIDDEN_KIND_LIMIT - 1 };

/* Far more than any dynamic loader spans. */
#define MOST_LOADER_BYTES (16 * MDN_MIB)

size_t mdn_collect_kind = NO_KIND, mdn_collect_sparse_kind;

MDN_THREAD_LOCAL void (*mdn_collect_on_alloc)(void *block);

static uintptr_t loader_start;

/* The loader may allocate before any constructor has run. */
MDN_SLOW static void start(void)
{
    mdn_gc_lock();
    if (mdn_collect_kind == NO_KIND) {
        int kind =
            midden_host_kind_new(&(struct midden_host_kind){.zeroed = true, .scanned = true});
        int sparse_kind = midden_host_kind_new(&(struct midden_host_kind){
            .zeroed = true, .tracer = mdn_collect_trace_sparse, .is_sparse = true});
        if (sparse_kind < 0)
            mdn_fatal("the collector has no kind left for malloc's blocks");
        mdn_collect_sparse_kind = (size_t)sparse_kind;
        mdn_store(&loader_start, mdn_os_loader_base());
        mdn_store_release(&mdn_collect_kind, (size_t)kind);
        mdn_collect_start_roots();
    }
    mdn_gc_unlock();
}

/* The library is linked to be initialised first, so that its fork handler takes its locks last.
   That is before libc has set `environ`, but glibc passes the environment to constructors. This
   one comes before the collector's own. */
__attribute__((constructor(101))) static void start_library(int argc, char **argv,
                                                            char **environment)
{
    (void)argc;
    (void)argv;
    mdn_settings_load(environ ? environ : environment);
    start();
}

/* A collection may start helper threads, which needs locks that the loader holds when it calls
   us. And a host such as libgc runs its program's hooks and finalizers, which expect to be called
   from the host's functions, never from the middle of libc's. */
static bool may_collect_for(const void *caller)
{
    return !mdn_gc.hooks->calls_program &&
           ((uintptr_t)caller - mdn_load(&loader_start) >= MOST_LOADER_BYTES ||
            !mdn_os_is_loader_code(caller));
}

static void *allocate(size_t bytes, size_t alignment)
{
    size_t kind = bytes < MDN_COLLECT_SPARSE_BYTES ? mdn_collect_kind : mdn_collect_sparse_kind;
    return alignment <= MDN_GRANULE_BYTES ? midden_host_alloc(kind, bytes)
                                          : midden_host_alloc_aligned(kind, bytes, alignment);
}

MDN_SLOW static void *allocate_inhibited(size_t bytes, size_t alignment)
{
    mdn_gc_inhibitions++;
    void *block = allocate(bytes, alignment);
    mdn_gc_inhibitions--;
    return block;
}

void *mdn_collect_alloc(size_t size, size_t alignment, const void *caller)
{
    int saved_errno = errno;
    if (mdn_unlikely(mdn_load_acquire(&mdn_collect_kind) == NO_KIND))
        start();
    void *block = NULL;
    if (size < PTRDIFF_MAX)
        block = mdn_likely(may_collect_for(caller)) ? allocate(size + 1, alignment)
                                                    : allocate_inhibited(size + 1, alignment);
    if (mdn_unlikely(mdn_collect_on_alloc) && block)
        mdn_collect_on_alloc(block);
    errno = block ? saved_errno : ENOMEM;
    return block;
}

static size_t usable_bytes(const void *block, const char *operation)
{
    struct mdn_cell cell;
    if (!mdn_gc_find_live(block, &cell) || cell.start != (uintptr_t)block)
        mdn_misuse_abort(block, operation, MDN_MISUSE_COLLECTED_MALLOC);
    return cell.span->cell_bytes - 1;
}

size_t mdn_collect_usable_size(void *block)
{
    return mdn_is_foreign(block) ? mdn_foreign_usable_size(block)
                                 : usable_bytes(block, "malloc_usable_size");
}

void mdn_collect_free(void *block, const void *caller)
{
    unsigned kind;
    bool inhibits = mdn_load_acquire(&mdn_collect_kind) == NO_KIND || !may_collect_for(caller);
    if (mdn_unlikely(inhibits))
        mdn_gc_inhibitions++;
    size_t bytes = midden_host_free(block, &kind);
    if (mdn_unlikely(inhibits))
        mdn_gc_inhibitions--;
    if (mdn_likely(bytes))
        return;
    if (!mdn_is_foreign(block))
        mdn_misuse_abort(block, "free", MDN_MISUSE_COLLECTED_MALLOC);
    mdn_foreign_free(block);
}

void *mdn_collect_resize(void *block, size_t size, const void *caller)
{
    if (mdn_is_foreign(block))
        return mdn_foreign_resize(block, size);
    size_t room = usable_bytes(block, "realloc");
    if (size <= room && size + MDN_GRANULE_BYTES >= room / 2)
        return block;
    int saved_errno = errno;
    /* A large block grows by at least a quarter, so that repeated growth copies in linear time. */
    size_t ample = room > MDN_LARGEST_CELL_BYTES && size > room ? room + room / 4 : 0;
    void *moved = ample > size ? mdn_collect_alloc(ample, 1, caller) : NULL;
    if (!moved)
        moved = mdn_collect_alloc(size, 1, caller);
    if (!moved && size > room)
        return NULL;
    errno = saved_errno;
    if (!moved)
        return block;
    mdn_copy_sparse(moved, block, mdn_min(size, room), true);
    mdn_collect_free(block, caller);
    return moved;
}

struct mdn_usage mdn_collect_usage(void)
{
    struct midden_host_usage usage;
    mdn_gc_lock();
    midden_host_finish_sweep();
    midden_host_get_usage(&usage);
    mdn_gc_unlock();
    size_t dirty_bytes = mdn_heap_usage().dirty_bytes;
    return (struct mdn_usage){.used_bytes = mdn_excess(usage.totals.heap_bytes, usage.free_bytes),
                              .held_bytes = usage.totals.heap_bytes + dirty_bytes,
                              .trimmable_bytes = dirty_bytes,
                              .peak_held_bytes = usage.totals.peak_heap_bytes};
}
