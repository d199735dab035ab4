#include "gc/reserve.h"

#include "os/clock.h"
#include "os/page.h"
#include "os/settings.h"

#define STEP_BYTES (2 * MDN_MIB)

/* A smaller heap gains little from huge pages. */
#define LEAST_HEAP_BYTES (16 * MDN_MIB)

enum { LEAST_STEPS = 2, MOST_STEPS = 8, HEAP_PER_RESERVE = 32 };

static uint64_t step_ns; /* what the last took */

static enum { RESTING, GROWING, HELD } state;

static bool leave_rest(unsigned next)
{
    __typeof__(state) resting = RESTING;
    return __atomic_compare_exchange_n(&state, &resting, next, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

bool mdn_gc_reserve_try_hold(void)
{
    return leave_rest(HELD);
}

void mdn_gc_reserve_release(void)
{
    mdn_store_release(&state, RESTING);
}

static size_t wanted_bytes(void)
{
    size_t heap_bytes = mdn_load(&mdn_gc.usage.totals.heap_bytes);
    size_t steps =
        mdn_min(mdn_max(heap_bytes / HEAP_PER_RESERVE / STEP_BYTES, LEAST_STEPS), MOST_STEPS);
    size_t most_bytes = heap_bytes + 2 * steps * STEP_BYTES;
    size_t limit = mdn_load(&mdn_gc.tuning.heap_limit_bytes);
    size_t ceiling = mdn_load(&mdn_gc.ceiling_bytes);
    /* A sweep is about to free pages. */
    return heap_bytes < LEAST_HEAP_BYTES || (limit && most_bytes > limit) ||
                   (ceiling && most_bytes > ceiling) || mdn_load(&mdn_gc.is_sweeping) ||
                   !mdn_load(&mdn_gc.tuning.pause_ns) || !mdn_load(&mdn_settings.huge_pages)
               ? 0
               : steps * STEP_BYTES;
}

size_t mdn_gc_reserve_count_taken(void)
{
    static size_t last_bytes;
    size_t bytes = mdn_load(&mdn_gc.usage.totals.heap_bytes);
    return bytes == mdn_load(&last_bytes)
               ? 0
               : mdn_excess(bytes, __atomic_exchange_n(&last_bytes, bytes, __ATOMIC_RELAXED));
}

bool mdn_gc_reserve_is_low(void)
{
    return mdn_heap_usage().dirty_bytes < wanted_bytes();
}

/* The heap offers the reserve itself first, which is held only until it has offered more. */
static struct mdn_span *take_fresh_pages(void)
{
    struct mdn_span_request request = {
        .tag = MDN_TAG_RESERVE, .dense = true, .bytes = STEP_BYTES, .alignment = STEP_BYTES};
    struct mdn_span *span, *resident = NULL;
    for (int tries = 0; (span = mdn_span_create(&request)) && !span->fresh; tries++) {
        mdn_span_chain(&resident, span);
        span = NULL;
        if (tries > 2 * MOST_STEPS)
            break;
    }
    mdn_span_destroy_chain(resident);
    return span;
}

bool mdn_gc_reserve_grow(void)
{
    uint64_t start_ns = mdn_os_now_ns();
    if (!leave_rest(GROWING))
        return false;
    struct mdn_span *span = take_fresh_pages();
    if (span) {
        for (size_t at = 0; at < STEP_BYTES; at += mdn_os_page_bytes())
            mdn_store((char *)span->start + at, 0);
        mdn_span_destroy(span);
        mdn_store(&step_ns, mdn_os_now_ns() - start_ns);
        mdn_store(&mdn_gc.has_freed_pages, true);
    }
    mdn_gc_reserve_release();
    return span != NULL;
}

/* Nothing while half the reserve is there, and up to four times the price as the rest goes. */
uint64_t mdn_gc_reserve_wait_ns(size_t bytes)
{
    size_t half = wanted_bytes() / 2, lack = mdn_excess(half, mdn_heap_usage().dirty_bytes);
    if (!lack || mdn_load(&state) != GROWING)
        return 0;
    double steps = (double)bytes / (double)STEP_BYTES;
    return (uint64_t)(4 * steps * (double)mdn_load(&step_ns) * (double)lack / (double)half);
}
