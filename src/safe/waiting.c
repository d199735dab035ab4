#include "safe/waiting.h"

#include "heap/heap.h"
#include "heap/purge.h"
#include "os/clock.h"
#include "os/settings.h"

/* A span with no live or free cell is on no shelf, so its `idle_ticks` is ours: the number of scans
   that it has waited through whole, up to this. Taking or returning a cell zeroes it. */
enum { PURGED = 2 };

/* Addresses, page tables and metadata still cost something. */
enum { PURGED_SHARE = 64 };

static struct {
    size_t slack_bytes; /* what the purger has been told of */
    uint64_t last_scan_ns;
    size_t interruptions; /* under the heap's locks */
} waiting;

void mdn_waiting_count(size_t weight_bytes)
{
    __atomic_add_fetch(&waiting.slack_bytes, weight_bytes, __ATOMIC_RELAXED);
    mdn_purge_note_slack((ptrdiff_t)weight_bytes);
}

static void forget_slack(void)
{
    size_t bytes = __atomic_exchange_n(&waiting.slack_bytes, 0, __ATOMIC_RELAXED);
    mdn_purge_note_slack(-(ptrdiff_t)bytes);
}

void mdn_waiting_note_purged(struct mdn_span *large)
{
    mdn_store(&large->idle_ticks, PURGED);
}

size_t mdn_waiting_weight_bytes(const struct mdn_span *span, size_t cells)
{
    bool is_purged = cells == span->cell_count && mdn_load(&span->idle_ticks) == PURGED;
    return cells * span->cell_bytes / (is_purged ? PURGED_SHARE : 1);
}

void mdn_waiting_interrupt_purge(void)
{
    mdn_heap_assert_held();
    waiting.interruptions++;
}

void mdn_waiting_age(struct mdn_span *span)
{
    uint8_t scans = mdn_load(&span->idle_ticks);
    if (scans + 1 < PURGED || (scans + 1 == PURGED && mdn_span_purge_quarantined_cells(span)))
        mdn_store(&span->idle_ticks, scans + 1);
}

void mdn_waiting_note_scan(size_t weight_bytes)
{
    mdn_store(&waiting.last_scan_ns, mdn_os_now_ns());
    forget_slack();
    mdn_waiting_count(weight_bytes);
}

/* Holding the heap keeps a scan from releasing the cells that are being purged. It is let go now
   and then, at a span that has a quarantined cell: only a scan can lead to the end of that one. */
void mdn_waiting_purge(void)
{
    forget_slack();
    mdn_heap_hold();
    size_t interruptions = waiting.interruptions;
    for (struct mdn_span *span = NULL;
         interruptions == waiting.interruptions && (span = mdn_span_after(span));) {
        if (mdn_span_purge_quarantined_cells(span)) {
            mdn_heap_release();
            mdn_heap_hold();
        }
    }
    mdn_heap_release();
}

/* It goes by the clock and not by the ticks, which are hurried where there is no helper. A busy
   program would then lose the pages that its next scan was about to release. */
static size_t age(unsigned ticks)
{
    (void)ticks;
    size_t bytes = mdn_load(&waiting.slack_bytes);
    uint64_t delay_ns = mdn_load(&mdn_settings.purge_delay_ms) * MDN_NS_PER_MS;
    if (!bytes || mdn_os_now_ns() < mdn_load(&waiting.last_scan_ns) + delay_ns)
        return bytes;
    mdn_waiting_purge();
    return 0;
}

void mdn_waiting_start(void)
{
    static struct mdn_purge_client client = {.age = age};
    mdn_waiting_note_scan(0);
    mdn_purge_add_client(&client);
}
