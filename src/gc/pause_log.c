/* Lengths are counted in a histogram with 16 buckets to each doubling, so a percentile is at most a
   sixteenth too high, and the record stays the same size however long the program runs.

   A pause ends under the lock, where the program's code must not run. So it waits in a queue until
   a thread has left the collector. */
#include "gc/pause_log.h"

enum {
    SPLIT_BITS = 4,
    SPLITS = 1 << SPLIT_BITS,
    UNIT_BITS = 7,    /* lengths are counted in units of 128 ns */
    LENGTH_BITS = 32, /* up to nine minutes */
    BUCKETS = (LENGTH_BITS - SPLIT_BITS + 1) * SPLITS,
    QUEUE_LENGTH = 64,
};

static uint64_t histogram[BUCKETS];

static struct {
    midden_gc_pause_callback *callback; /* read with no lock */
    void *data;
    uint64_t first, end; /* counts, which index `pauses` modulo its length */
    struct midden_gc_pause pauses[QUEUE_LENGTH];
} queue;

static size_t bucket_of(uint64_t ns)
{
    uint64_t units = mdn_min(ns >> UNIT_BITS, (UINT64_C(1) << LENGTH_BITS) - 1);
    unsigned shift = mdn_log2(units | SPLITS) - SPLIT_BITS;
    return (size_t)shift * SPLITS + (units >> shift);
}

static uint64_t bucket_end_ns(size_t bucket)
{
    size_t shift = mdn_excess(bucket / SPLITS, 1);
    return (bucket - shift * SPLITS + 1) << shift << UNIT_BITS;
}

void mdn_gc_note_pause(uint64_t start_ns, uint64_t end_ns, enum midden_gc_pause_kind kind)
{
    mdn_assert_world_locked();
    struct midden_gc_stats *totals = &mdn_gc.usage.totals;
    uint64_t length_ns = end_ns - start_ns;
    histogram[bucket_of(length_ns)]++;
    totals->pauses++;
    totals->pauses_over_target += mdn_gc.tuning.pause_ns && length_ns > mdn_gc.tuning.pause_ns;
    totals->total_pause_ns += length_ns;
    totals->longest_pause_ns = mdn_max(totals->longest_pause_ns, length_ns);
    if (!queue.callback)
        return;
    queue.first += queue.end - queue.first == QUEUE_LENGTH;
    queue.pauses[queue.end++ % QUEUE_LENGTH] = (struct midden_gc_pause){start_ns, length_ns, kind};
}

static bool report_one(void)
{
    mdn_world_lock();
    midden_gc_pause_callback *callback = queue.first < queue.end ? queue.callback : NULL;
    void *data = queue.data;
    struct midden_gc_pause pause = queue.pauses[queue.first % QUEUE_LENGTH];
    queue.first += callback != NULL;
    mdn_world_unlock();
    if (!callback)
        return false;
    /* Or a callback that allocates could cause a pause, and be called again inside itself. */
    mdn_gc_inhibitions++;
    callback(&pause, data);
    mdn_gc_inhibitions--;
    return true;
}

void mdn_gc_report_pauses(void)
{
    /* Bounded, since other threads may add to the queue as fast as this one empties it. */
    if (mdn_load(&queue.callback) && !mdn_gc_is_inhibited())
        for (int i = 0; i < QUEUE_LENGTH && report_one(); i++)
            continue;
}

void midden_gc_set_pause_callback(midden_gc_pause_callback *callback, void *data)
{
    mdn_gc_lock();
    mdn_store(&queue.callback, callback);
    queue.data = data;
    queue.first = queue.end;
    mdn_gc_unlock();
}

/* The least length that this share of the pauses do not exceed. */
static uint64_t percentile_ns(const struct midden_gc_stats *stats, unsigned percent)
{
    uint64_t wanted = (stats->pauses * percent + 99) / 100, seen = histogram[0];
    size_t bucket = 0;
    while (seen < wanted && bucket + 1 < BUCKETS)
        seen += histogram[++bucket];
    return mdn_min(bucket_end_ns(bucket), stats->longest_pause_ns);
}

void mdn_gc_summarize_pauses(struct midden_gc_stats *stats)
{
    mdn_assert_world_locked();
    stats->median_pause_ns = percentile_ns(stats, 50);
    stats->p99_pause_ns = percentile_ns(stats, 99);
}
