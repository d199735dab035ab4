/* Sampling collected memory. The collector's fast path bumps through a run of cells and calls
   nobody, so each bin keeps its own gap, and a run is cut short where the next sample falls. That
   cell then begins a run, and the first cell of a run comes through the slow path. */
#include "os/clock.h"
#include "profile/graph.h"
#include "profile/ledger.h"
#include "profile/sampler.h"

/* A bin's memory: how many cells it has had for certain, and above that how many more it has until
   the next sample. */
enum { CERTAIN_BITS = 6, FIRST_CERTAIN = 32, MOST_GAP_CELLS = UINT32_MAX >> CERTAIN_BITS };

/* Of the cell that this thread is about to take; 0 if it is no sample. */
static MDN_THREAD_LOCAL uint64_t next_weight;

/* Under the world lock. */
static uint64_t pause_start_ns;
static bool is_stopping, has_stopped;

static size_t cut_run(uint32_t *memory, size_t cell_bytes, size_t cells)
{
    size_t certain = *memory % (1U << CERTAIN_BITS), gap = *memory >> CERTAIN_BITS;
    next_weight = 0;
    if (!gap) {
        bool is_certain = certain < FIRST_CERTAIN || mdn_sampler_is_certain(cell_bytes);
        next_weight = is_certain ? MDN_WEIGHT_ONE : mdn_sampler_weight(cell_bytes);
        certain += certain < FIRST_CERTAIN;
        gap = 1;
        if (certain == FIRST_CERTAIN && !mdn_sampler_is_certain(cell_bytes))
            gap += mdn_min(mdn_sampler_draw_gap() / cell_bytes, MOST_GAP_CELLS - 1);
    }
    cells = mdn_min(cells, gap);
    *memory = (uint32_t)((gap - cells) << CERTAIN_BITS | certain);
    return cells;
}

static void allocated(void *block, size_t bytes)
{
    uint64_t weight = next_weight;
    next_weight = 0;
    if (block && mdn_page_at((uintptr_t)block)->size_class == MDN_CLASS_LARGE)
        weight = MDN_WEIGHT_ONE;
    if (weight)
        mdn_sampler_record(block, bytes, weight);
}

static void freed(struct mdn_cell cell)
{
    *cell.state &= (uint8_t)~MDN_SAMPLED;
    mdn_ledger_lock();
    struct mdn_sample *sample = mdn_table_find(&mdn_samples[true], cell.start);
    if (sample && mdn_ledger()) {
        mdn_ledger_tick();
        mdn_ledger_remove(sample, true);
    }
    mdn_ledger_unlock();
}

/* A sweep keeps the flags of the cells that live, and no others. */
static void forget_swept(void)
{
    mdn_ledger_lock();
    mdn_ledger_tick();
    for (struct mdn_sample *sample = NULL; (sample = mdn_table_next(&mdn_samples[true], sample));) {
        struct mdn_cell cell;
        if (!mdn_gc_find((void *)sample->block, &cell) || !(*cell.state & MDN_SAMPLED))
            mdn_ledger_remove(sample, true);
    }
    mdn_ledger_unlock();
}

static void follow(enum midden_host_event event)
{
    if (!mdn_ledger())
        return;
    if (event == MIDDEN_EVENT_STOPPING) {
        mdn_ledger_lock();
        is_stopping = true;
        pause_start_ns = mdn_os_now_ns();
    } else if (is_stopping) {
        is_stopping = false;
        has_stopped = event == MIDDEN_EVENT_STOPPED;
        mdn_ledger_unlock();
    } else if (event == MIDDEN_EVENT_SWEEP_END) {
        forget_swept();
    } else if (event == MIDDEN_EVENT_RESUMED && has_stopped) {
        mdn_ledger_lock();
        mdn_ledger_add_pause(mdn_os_now_ns() - pause_start_ns);
        mdn_ledger_unlock();
    }
}

static const struct midden_host_kind *kind_of(const struct mdn_span *span)
{
    return &mdn_gc.kinds[mdn_gc_kind_of(span)];
}

void mdn_sampler_observe_collector(void)
{
    static const struct mdn_gc_observer observer = {cut_run, allocated, freed, follow, NULL};
    mdn_graph_kind_of = kind_of;
    mdn_gc_set_observer(&observer);
}
