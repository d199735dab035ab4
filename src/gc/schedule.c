#include "gc/schedule.h"

/* No heap is marked faster than the first. The second is assumed until there is a measurement. */
enum { FASTEST_BYTES_PER_NS = 8, USUAL_BYTES_PER_NS = 2 };

/* The background thread may run this far ahead. More would let a low estimate go unnoticed. */
#define MOST_CREDIT_NS (4 * MDN_NS_PER_MS)

#define LEAST_ROOM_BYTES MDN_MIB

static struct {
    size_t goal_bytes, limit_bytes; /* of growth since the last collection */
    size_t begun_bytes, charged_bytes, largest_bytes;
    uint64_t expected_ns, due_ns;
    uint64_t paid_ns, paid_in_background_ns; /* written by whoever has the marker */
    uint64_t last_partial_ns;
    bool is_planned;

    /* From the last full collection; read with no lock. */
    uint64_t last_work_ns;
    size_t last_scanned_bytes; /* the most that it may have had to scan */

    /* What the program allocates while the background thread does a full cycle, and a minor one. */
    size_t runway_bytes[2];
} schedule = {.runway_bytes = {SIZE_MAX, SIZE_MAX}};

static size_t growth_bytes(void)
{
    return mdn_excess(mdn_load(&mdn_gc.usage.allocated_since_bytes),
                      mdn_load(&mdn_gc.usage.freed_since_bytes));
}

static size_t most_scanned_bytes(void)
{
    return mdn_load(&mdn_gc.usage.live_scanned_bytes) + growth_bytes();
}

static uint64_t scale(uint64_t value, uint64_t numerator, uint64_t denominator)
{
    return (uint64_t)((double)value * (double)numerator / (double)mdn_max(denominator, 1));
}

static uint64_t expected_work_ns(size_t scanned_bytes)
{
    uint64_t last_ns = mdn_load(&schedule.last_work_ns);
    size_t last_bytes = mdn_load(&schedule.last_scanned_bytes);
    return last_ns ? scale(last_ns, mdn_max(scanned_bytes, last_bytes), last_bytes)
                   : scanned_bytes / USUAL_BYTES_PER_NS;
}

static size_t scanned_bytes_when_due(void)
{
    return most_scanned_bytes() + mdn_excess(mdn_gc_interval_bytes(), growth_bytes());
}

bool mdn_gc_schedule_needs_cycle(uint64_t target_ns)
{
    size_t bytes = scanned_bytes_when_due();
    return expected_work_ns(bytes) > target_ns / 2 || bytes / FASTEST_BYTES_PER_NS > target_ns;
}

bool mdn_gc_schedule_is_time(size_t more_bytes, bool is_minor)
{
    size_t interval = mdn_gc_interval_bytes();
    size_t runway = mdn_min(mdn_max(mdn_load(&schedule.runway_bytes[is_minor]), interval / 8),
                            interval / 8 * 7);
    return !mdn_load(&mdn_gc.is_sweeping) &&
           (growth_bytes() + runway >= interval || mdn_gc_is_due(more_bytes));
}

void mdn_gc_schedule_plan(bool is_minor)
{
    mdn_assert_world_locked();
    size_t grown = growth_bytes(), used = mdn_gc.usage.totals.live_bytes + grown;
    size_t least_room = mdn_max(used / 16, LEAST_ROOM_BYTES);
    schedule.goal_bytes = mdn_max(mdn_gc_interval_bytes(), grown + least_room);
    schedule.limit_bytes = schedule.goal_bytes + 2 * least_room;
    schedule.charged_bytes = grown;
    schedule.largest_bytes = 0;
    schedule.due_ns = mdn_load(&schedule.paid_ns);
    if (schedule.is_planned)
        return;
    schedule.is_planned = true;
    schedule.begun_bytes = grown;
    schedule.expected_ns = expected_work_ns(scanned_bytes_when_due());
    if (is_minor && schedule.last_partial_ns)
        schedule.expected_ns = mdn_min(schedule.expected_ns, 2 * schedule.last_partial_ns);
}

bool mdn_gc_schedule_is_overrun(void)
{
    return growth_bytes() >= schedule.limit_bytes;
}

uint64_t mdn_gc_schedule_charge(size_t more_bytes)
{
    mdn_assert_world_locked();
    /* One large block is no reason to finish at once, so the limit makes room for the largest.
       The one that began the cycle was not charged, and shows only in the growth. */
    size_t grown = growth_bytes();
    size_t block_bytes = mdn_max(more_bytes, mdn_excess(grown, schedule.charged_bytes));
    schedule.limit_bytes += mdn_excess(block_bytes, schedule.largest_bytes);
    schedule.largest_bytes = mdn_max(schedule.largest_bytes, block_bytes);
    if (mdn_gc_schedule_is_overrun())
        return MDN_GC_OWES_ALL;
    size_t bytes = mdn_excess(grown + more_bytes, schedule.charged_bytes);
    schedule.charged_bytes = grown + more_bytes;
    uint64_t paid_ns = mdn_load(&schedule.paid_ns);
    uint64_t left_ns =
        mdn_max(mdn_excess(schedule.expected_ns + schedule.expected_ns / 8, schedule.due_ns),
                mdn_max(schedule.expected_ns, paid_ns) / 8);
    size_t room =
        mdn_max(mdn_excess(schedule.goal_bytes, grown), (schedule.limit_bytes - grown) / 4);
    schedule.due_ns = mdn_max(schedule.due_ns, mdn_excess(paid_ns, MOST_CREDIT_NS)) +
                      scale(left_ns, mdn_min(bytes, room), room);
    /* In the last stretch, no estimate is trusted. */
    if (grown >= schedule.goal_bytes + (schedule.limit_bytes - schedule.goal_bytes) / 2)
        return MDN_GC_OWES_MUCH;
    return mdn_excess(schedule.due_ns, paid_ns);
}

void mdn_gc_schedule_pay(uint64_t work_ns, bool in_background)
{
    mdn_store(&schedule.paid_ns, schedule.paid_ns + work_ns);
    schedule.paid_in_background_ns += in_background ? work_ns : 0;
}

uint64_t mdn_gc_schedule_finish(uint64_t marking_ns, bool was_partial)
{
    mdn_assert_world_locked();
    uint64_t work_ns = schedule.paid_ns + marking_ns;
    if (was_partial) {
        schedule.last_partial_ns = work_ns;
    } else {
        mdn_store(&schedule.last_work_ns, work_ns);
        mdn_store(&schedule.last_scanned_bytes, most_scanned_bytes());
    }
    if (schedule.is_planned) {
        size_t used = mdn_excess(growth_bytes(), schedule.begun_bytes);
        uint64_t own_ns = schedule.paid_in_background_ns;
        /* Half as much again, as the next cycle may have more to do. */
        mdn_store(&schedule.runway_bytes[was_partial],
                  own_ns > schedule.paid_ns / 4 ? scale(used + used / 2, schedule.paid_ns, own_ns)
                                                : SIZE_MAX);
    }
    schedule.is_planned = false;
    schedule.paid_in_background_ns = 0;
    mdn_store(&schedule.paid_ns, 0);
    return work_ns;
}
