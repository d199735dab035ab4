/* free's slow path, and the library's start. */
#include "safe/quarantine.h"

#include <errno.h>

#include "heap/meta.h"
#include "heap/misuse.h"
#include "heap/purge.h"
#include "malloc/registry.h"
#include "malloc/soft_limit.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/thread.h"
#include "safe/pace.h"
#include "safe/scan.h"
#include "safe/waiting.h"
#include "world/stop.h"
#include "world/threads.h"

/* A thread tells the pacer of its frees in steps of this much. */
static size_t poll_bytes(void)
{
    size_t fixed = mdn_settings.safe_quarantine_bytes;
    return mdn_min(fixed ? fixed : SIZE_MAX, 32 * MDN_KIB);
}

/* NULL when memory runs out. */
static struct mdn_quarantine_tally *own_tally(void)
{
    struct mdn_thread_heap *heap = mdn_thread_heap_current();
    if (!heap && !(heap = mdn_registry_attach(0)))
        return NULL;
    if (!heap->cache.quarantined)
        mdn_store_release(&heap->cache.quarantined,
                          mdn_meta_alloc_forever(sizeof *heap->cache.quarantined));
    return heap->cache.quarantined;
}

static void report(size_t weight_bytes)
{
    mdn_pace_count_freed(weight_bytes);
    mdn_waiting_count(weight_bytes);
}

/* Counts a block for the statistics, and its weight for the pacer. True if it is time to poll. */
static bool count(const struct mdn_span *span, size_t weight_bytes)
{
    struct mdn_quarantine_tally *tally = own_tally();
    if (!tally) {
        __atomic_sub_fetch(&mdn_malloc_quarantine.released_bytes[span->size_class],
                           span->cell_bytes, __ATOMIC_RELAXED);
        report(weight_bytes);
        return true;
    }
    mdn_store(&tally->bytes[span->size_class], tally->bytes[span->size_class] + span->cell_bytes);
    if (weight_bytes <= tally->bytes_until_poll) {
        tally->bytes_until_poll -= weight_bytes;
        return false;
    }
    report(weight_bytes - tally->bytes_until_poll + poll_bytes());
    tally->bytes_until_poll = poll_bytes();
    return true;
}

/* Gives the block's weight. */
static size_t clear(struct mdn_cell cell, bool is_zero)
{
    size_t bytes = cell.span->cell_bytes;
    mdn_heap_restore((struct mdn_range){cell.start, cell.start + bytes});
    if (cell.span->size_class != MDN_CLASS_LARGE) {
        mdn_quarantine_clear((char *)cell.start, bytes);
        return bytes;
    }
    if (is_zero || mdn_span_clear(cell.span))
        mdn_waiting_note_purged(cell.span);
    return mdn_waiting_weight_bytes(cell.span, 1);
}

/* It has passed malloc's checks and hooks, but another thread may be freeing it too. */
static void admit_cleared(struct mdn_cell cell, bool is_zero)
{
    uint8_t state = mdn_load(cell.state);
    while ((state & MDN_CELL_IN_USE) && !mdn_quarantine_claim(cell.state, state))
        state = mdn_load(cell.state);
    if (!(state & MDN_CELL_IN_USE))
        mdn_misuse_abort((void *)cell.start, "free", MDN_MISUSE_MALLOC);
    int saved_errno = errno;
    bool must_poll = count(cell.span, clear(cell, is_zero));
    errno = saved_errno;
    mdn_quarantine_held_until_here((void *)cell.start);
    if (!must_poll)
        return;
    mdn_quarantine_poll();
    mdn_purge_poll_eagerly(0);
    mdn_soft_limit_check(false);
}

static void admit(struct mdn_cell cell)
{
    admit_cleared(cell, false);
}

/* While pages are being remapped, the new block may have a hole that a scan would fault on. */
static void move_and_admit(struct mdn_cell cell, void *to, size_t bytes)
{
    bool may_remap = bytes >= MDN_LEAST_REMAP_BYTES;
    if (may_remap)
        mdn_world_lock();
    bool is_zero = mdn_span_move_contents(cell.span, mdn_cell_at((uintptr_t)to).span, bytes);
    if (may_remap)
        mdn_world_unlock();
    admit_cleared(cell, is_zero);
}

void mdn_quarantine_poll(void)
{
    if (mdn_pace_is_due())
        mdn_scan(MDN_SCAN_IF_DUE);
}

static void release(void)
{
    mdn_scan(MDN_SCAN_FOR_MEMORY);
    mdn_waiting_purge();
}

/* The loader may free a block before any constructor has run, so this is set from the start. It
   takes the place of malloc's own definition. */
struct mdn_malloc_quarantine mdn_malloc_quarantine = {
    .admit = admit, .move_and_admit = move_and_admit, .release = release};

/* After malloc's own and the profiler's, so that fork takes the world lock before their locks. */
__attribute__((constructor(103))) static void start(void)
{
    mdn_world_start(NULL);
    mdn_waiting_start();
    if (mdn_settings.guard_every)
        mdn_print("ignoring MIDDEN_GUARD_EVERY: guarded blocks would be reused with no scan");
}

__attribute__((destructor(102))) static void print_stats(void)
{
    if (!mdn_settings.stats)
        return;
    struct mdn_scan_totals totals = mdn_scan_totals();
    mdn_print("quarantine in %s[%d]: %zu scans read %s and released %s; %s had pointers at the "
              "last; paused %zu ms in all, %zu.%zu ms at longest",
              program_invocation_short_name, mdn_os_process_id(), totals.scans,
              mdn_size_text(totals.read_bytes).text, mdn_size_text(totals.released_bytes).text,
              mdn_size_text(totals.dangling_bytes).text, (size_t)(totals.pause_ns / MDN_NS_PER_MS),
              (size_t)(totals.longest_pause_ns / MDN_NS_PER_MS),
              (size_t)(totals.longest_pause_ns * 10 / MDN_NS_PER_MS % 10));
}
