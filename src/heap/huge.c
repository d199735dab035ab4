/* A huge page saves 511 faults and many TLB misses, but costs 2 MiB or more for one touched byte.
   So the heap is mapped in small pages, and a chunk is made huge only as it is about to be used, on
   evidence that it will be filled.

   For cells the evidence is that their user filled its last span. A large block may be left
   almost untouched, and once it has huge pages nobody can tell. So some large blocks get small
   pages as a trial, and each that turns out resident earns credit for a multiple of its size. */
#include "heap/huge.h"

#include "heap/layout.h"
#include "heap/state.h"
#include "os/memory.h"
#include "os/residency.h"
#include "os/settings.h"

#define LEAST_HEAP_BYTES (2 * MDN_MIB)
#define LEAST_TRIAL_BYTES MDN_MIB

enum { CREDIT_FACTOR = 24, DENSE_PERCENT = 75, TRIALS = 32 };

/* Each change from small to huge pages along the heap is one more mapping for the kernel. */
enum { MOST_BORDERS = 400 };

static struct {
    size_t page_bytes;               /* 0 until the heap is large enough to care */
    struct mdn_range trials[TRIALS]; /* as offsets: a collector searches our globals too */
    size_t trial_count, trial_bytes;
    size_t credit_bytes;
    size_t borders;
} huge;

static bool is_huge(uintptr_t chunk)
{
    const struct mdn_page *page = mdn_page_find(chunk);
    return page && page->huge;
}

/* The chunks of [start, end) are all of the other sort now. */
static void flip(uintptr_t start, uintptr_t end, bool to_huge)
{
    size_t like_neighbours =
        (size_t)(is_huge(start - huge.page_bytes) == to_huge) + (size_t)(is_huge(end) == to_huge);
    size_t borders = huge.borders + 2 - 2 * like_neighbours;
    if (borders > MOST_BORDERS)
        return;
    huge.borders = borders;
    mdn_os_advise_huge(start, end - start, to_huge);
    for (uintptr_t chunk = start; chunk < end; chunk += huge.page_bytes)
        mdn_page_at(chunk)->huge = to_huge;
}

static void advise(uintptr_t start, uintptr_t end, bool to_huge)
{
    while (start < end) {
        uintptr_t stop = start;
        while (stop < end && is_huge(stop) != to_huge)
            stop += huge.page_bytes;
        if (stop > start)
            flip(start, stop, to_huge);
        start = stop + huge.page_bytes;
    }
}

static void judge_trials(void)
{
    for (size_t i = 0; i < huge.trial_count; i++) {
        size_t bytes = huge.trials[i].end - huge.trials[i].start;
        if (mdn_os_resident_percent(mdn_map.base + huge.trials[i].start, bytes) >= DENSE_PERCENT)
            huge.credit_bytes += CREDIT_FACTOR * bytes;
        else
            huge.credit_bytes = 0;
    }
    huge.trial_count = huge.trial_bytes = 0;
}

static bool spend_credit(struct mdn_range taken)
{
    size_t bytes = taken.end - taken.start;
    if (huge.credit_bytes < bytes &&
        (huge.trial_bytes >= LEAST_TRIAL_BYTES || huge.trial_count == TRIALS))
        judge_trials();
    if (huge.credit_bytes >= bytes) {
        huge.credit_bytes -= bytes;
        return true;
    }
    if (is_huge(mdn_align_down(taken.start, huge.page_bytes)))
        taken.start = mdn_align_up(taken.start, huge.page_bytes);
    if (taken.start < taken.end && !is_huge(mdn_align_down(taken.end - 1, huge.page_bytes))) {
        huge.trials[huge.trial_count++] =
            (struct mdn_range){taken.start - mdn_map.base, taken.end - mdn_map.base};
        huge.trial_bytes += taken.end - taken.start;
    }
    return false;
}

/* Pages larger than the smallest are worth their waste only in a heap that has many. */
size_t mdn_huge_page_bytes(size_t used_bytes)
{
    enum { LEAST_LARGER_PAGES = 16 };
    if (!mdn_settings.huge_pages || used_bytes < LEAST_HEAP_BYTES)
        return 0;
    if (!huge.page_bytes)
        huge.page_bytes = mdn_max(mdn_os_huge_page_bytes(), MDN_CHUNK_BYTES);
    return huge.page_bytes == MDN_CHUNK_BYTES || used_bytes >= LEAST_LARGER_PAGES * huge.page_bytes
               ? huge.page_bytes
               : 0;
}

void mdn_huge_consider(struct mdn_range taken, struct mdn_range room, bool dense, size_t used_bytes)
{
    mdn_assert_held(&mdn_pages.mapping_lock);
    if (!mdn_huge_page_bytes(used_bytes) || !(dense || spend_credit(taken)))
        return;
    /* Only chunks that are wholly free: the others have small pages already. */
    advise(mdn_max(mdn_align_down(taken.start, huge.page_bytes),
                   mdn_align_up(room.start, huge.page_bytes)),
           mdn_min(mdn_align_up(taken.end, huge.page_bytes),
                   mdn_align_down(room.end, huge.page_bytes)),
           true);
}

void mdn_huge_withdraw(struct mdn_range purged)
{
    mdn_assert_held(&mdn_pages.mapping_lock);
    if (huge.page_bytes)
        advise(mdn_align_down(purged.start, huge.page_bytes),
               mdn_align_up(purged.end, huge.page_bytes), false);
}
