/* A huge page saves 511 faults and many TLB misses, but costs 2 MiB or more for one touched byte.
   So the heap is mapped in small pages, and a chunk is made huge only as it is about to be used, on
   evidence that it will be filled.

   For small cells the evidence is that their user filled its last span. A larger block may be left
   almost untouched, and once it has huge pages nobody can tell. So some get small pages as a trial,
   and trials that turn out to be written earn credit for a multiple of their size. The program may
   change its habits at any time, so the credit is also less than the memory that it has filled: at
   worst, huge pages add three quarters to that. */
#include "heap/huge.h"

#include "heap/layout.h"
#include "heap/state.h"
#include "os/memory.h"
#include "os/residency.h"
#include "os/settings.h"

#define LEAST_HEAP_BYTES (2 * MDN_MIB)
#define LEAST_TRIAL_BYTES MDN_MIB

/* Larger blocks may stop just inside a huge page, so they get none until that is a small share. */
#define LEAST_CREDITED_HEAP_BYTES (8 * MDN_MIB)

enum { CREDIT_FACTOR = 24, DENSE_PERCENT = 70, TRIALS = 32 };

/* Each change from small to huge pages along the heap is one more mapping for the kernel. */
enum { MOST_BORDERS = 400 };

static struct {
    size_t page_bytes;               /* 0 until the heap is large enough to care */
    struct mdn_range trials[TRIALS]; /* as offsets: a collector searches our globals too */
    size_t trial_count, trial_bytes;
    size_t credit_bytes;
    size_t spent_bytes;  /* of credit, since the last verdict */
    size_t filled_bytes; /* an estimate of what has been taken and written, ever */
    size_t doubt_bytes;  /* see mdn_huge_consider */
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

/* Both ends of a long trial are looked at, since a buffer may be filled only part of the way. */
static size_t written_bytes(struct mdn_range trial)
{
    enum { WINDOW_BYTES = 4 * MDN_MIB };
    size_t bytes = trial.end - trial.start, window = mdn_min(bytes, WINDOW_BYTES);
    size_t front = mdn_os_written_percent(mdn_map.base + trial.start, window);
    size_t back = bytes > window && front
                      ? mdn_os_written_percent(mdn_map.base + trial.end - window, window)
                      : 0;
    return (window * front + (bytes - window) * back) / 100;
}

static void judge_trials(size_t used_bytes)
{
    size_t written = 0;
    for (size_t i = 0; i < huge.trial_count; i++)
        written += written_bytes(huge.trials[i]);
    bool is_dense = written >= huge.trial_bytes / 100 * DENSE_PERCENT;
    huge.filled_bytes =
        mdn_min(huge.filled_bytes + written + (is_dense ? huge.spent_bytes : 0), used_bytes);
    huge.credit_bytes = is_dense ? mdn_min(CREDIT_FACTOR * written,
                                           mdn_max(huge.filled_bytes / 4 * 3, huge.page_bytes))
                                 : 0;
    huge.trial_count = huge.trial_bytes = huge.spent_bytes = 0;
    huge.doubt_bytes = is_dense ? 0 : huge.doubt_bytes;
}

/* The part of a range that has huge pages already is no evidence. */
static void add_trial(struct mdn_range range)
{
    if (is_huge(mdn_align_down(range.start, huge.page_bytes)))
        range.start = mdn_align_up(range.start, huge.page_bytes);
    if (range.start >= range.end || is_huge(mdn_align_down(range.end - 1, huge.page_bytes)))
        return;
    struct mdn_range trial = {range.start - mdn_map.base, range.end - mdn_map.base};
    huge.trial_bytes += trial.end - trial.start;
    if (huge.trial_count && huge.trials[huge.trial_count - 1].end == trial.start)
        huge.trials[huge.trial_count - 1].end = trial.end;
    else
        huge.trials[huge.trial_count++] = trial;
}

/* Returns the end of the part that the credit covers. The rest becomes a trial. */
static uintptr_t spend_credit(struct mdn_range taken, size_t used_bytes)
{
    size_t bytes = taken.end - taken.start;
    if (huge.credit_bytes < bytes &&
        (huge.trial_bytes >= LEAST_TRIAL_BYTES || huge.trial_count == TRIALS))
        judge_trials(used_bytes);
    uintptr_t end = taken.end;
    if (used_bytes < LEAST_CREDITED_HEAP_BYTES)
        huge.credit_bytes = 0;
    if (huge.credit_bytes < bytes) {
        end =
            mdn_max(mdn_align_down(taken.start + huge.credit_bytes, huge.page_bytes), taken.start);
        add_trial((struct mdn_range){end, taken.end});
    }
    huge.credit_bytes = mdn_excess(huge.credit_bytes, bytes);
    huge.spent_bytes += end - taken.start;
    return end;
}

/* Pages larger than the smallest are worth their waste only in a heap that has many. */
size_t mdn_huge_page_bytes(size_t used_bytes)
{
    enum { LEAST_LARGER_PAGES = 16 };
    if (!mdn_load(&mdn_settings.huge_pages) || used_bytes < LEAST_HEAP_BYTES)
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
    size_t bytes = taken.end - taken.start;
    huge.filled_bytes += dense ? bytes : 0;
    if (!mdn_huge_page_bytes(used_bytes))
        return;
    /* A chunk is shared by whatever is taken next. So dense spans get none while blocks with no
       credit make up more than a third of the heap's recent growth. */
    if (dense && huge.doubt_bytes) {
        huge.doubt_bytes = mdn_excess(huge.doubt_bytes, bytes);
        return;
    }
    if (!dense && (taken.end = spend_credit(taken, used_bytes)) == taken.start) {
        if (bytes < huge.page_bytes)
            huge.doubt_bytes = mdn_min(huge.doubt_bytes + 2 * bytes, huge.page_bytes / 2);
        return;
    }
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
