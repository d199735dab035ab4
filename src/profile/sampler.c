#include "profile/sampler.h"

#include <errno.h>

#include "malloc/foreign.h"
#include "os/clock.h"
#include "profile/ledger.h"

enum { FIRST_CERTAIN = 4096 };

/* A recursive program has any number of distinct stacks. So once most of the ledger's frames could
   be in use, new stacks are cut short, and once its sites are full, none is taken. */
enum { DEPTH = 64, SHORT_DEPTH = 8, MOST_DEEP_STACKS = MDN_LEDGER_FRAMES / DEPTH * 3 / 4 };

uint8_t mdn_sampler_met[MDN_SAMPLER_CALLERS];

static MDN_THREAD_LOCAL uint64_t random_state;
static MDN_THREAD_LOCAL bool has_gap, looks_away;
static size_t mean_gap = MDN_GIB;
static unsigned first_taken;

/* SplitMix64. */
static uint64_t next_random(void)
{
    if (!random_state)
        random_state = mdn_os_now_ns() ^ mdn_cpu_thread_pointer();
    return mdn_scramble(random_state += UINT64_C(0x9e3779b97f4a7c15));
}

/* These two stand in for libm, which the program may not have. */

/* -ln(numerator / 2^53), by the series for 2 artanh. */
static double negative_log(uint64_t numerator)
{
    unsigned exponent = mdn_log2(numerator);
    double mantissa = (double)numerator / (double)(UINT64_C(1) << exponent);
    double z = (mantissa - 1) / (mantissa + 1), power = z, sum = 0;
    for (int odd = 1; odd < 20; odd += 2, power *= z * z)
        sum += power / odd;
    return (53 - exponent) * 0.6931471805599453 - 2 * sum;
}

/* 1 - exp(-x), by Taylor's series for a small part of x, doubled back up. */
static double chance_of_hit(double x)
{
    int halvings = 0;
    for (; x > 1.0 / 64; x /= 2)
        halvings++;
    double chance = x * (1 - x / 2 * (1 - x / 3 * (1 - x / 4)));
    while (halvings--)
        chance *= 2 - chance;
    return chance;
}

size_t mdn_sampler_draw_gap(void)
{
    return (size_t)(negative_log(next_random() >> 11 | 1) * (double)mdn_load(&mean_gap));
}

uint64_t mdn_sampler_weight(size_t size)
{
    return (uint64_t)((double)MDN_WEIGHT_ONE /
                          chance_of_hit((double)size / (double)mdn_load(&mean_gap)) +
                      0.5);
}

bool mdn_sampler_is_certain(size_t size)
{
    size_t mean_bytes = mdn_load(&mean_gap);
    return mean_bytes == 1 || size > mdn_max(mean_bytes, MDN_MALLOC_FAST_BYTES);
}

/* The counts are not updated atomically: a lost update only makes one more block certain. */
static bool is_among_the_first(uint8_t *count)
{
    uint8_t met = mdn_load(count);
    unsigned taken = mdn_load(&first_taken);
    if (met < MDN_SAMPLER_FIRST_FEW)
        mdn_store(count, (uint8_t)(met + 1));
    if (taken < FIRST_CERTAIN)
        mdn_store(&first_taken, taken + 1);
    return met < MDN_SAMPLER_FIRST_FEW || taken < FIRST_CERTAIN;
}

/* The allocation's weight, or 0 if it is not sampled after all. Until a thread has a gap, which is
   while everything is certain, all of its allocations come here. */
static uint64_t choose(size_t size, uint8_t *met)
{
    if (is_among_the_first(met) || mdn_sampler_is_certain(size))
        return MDN_WEIGHT_ONE;
    if (!has_gap)
        mdn_hooks_sample_gap = mdn_sampler_draw_gap();
    has_gap = true;
    if (!__builtin_sub_overflow(mdn_hooks_sample_gap, size | 1, &mdn_hooks_sample_gap))
        return 0;
    mdn_hooks_sample_gap = mdn_sampler_draw_gap();
    return mdn_sampler_weight(size | 1);
}

/* For the start of a block. */
static struct mdn_cell cell_at(const void *block)
{
    const struct mdn_page *page = mdn_page_at((uintptr_t)block);
    return (struct mdn_cell){mdn_page_span(page), (uintptr_t)block,
                             page->states + mdn_page_place(page, (uintptr_t)block).index};
}

void mdn_sampler_record(void *block, size_t size, uint64_t weight)
{
    if (!block || !weight || !mdn_ledger() || looks_away || mdn_ledger_is_locked_by_me())
        return;
    struct mdn_origin origin = mdn_origin_of_caller();
    uint32_t stacks = mdn_stack_count(), site = 0;
    /* A JIT that writes a map for perf also keeps the frame pointers that perf follows. */
    mdn_stack_follow_generated(mdn_load(&mdn_ledger()->has_perf_map) ? MDN_GENERATED_FRAMES
                                                                     : MDN_GENERATED_STUBS);
    if (stacks < MDN_LEDGER_SITES)
        site = mdn_stack_capture(&origin, stacks < MOST_DEEP_STACKS ? DEPTH : SHORT_DEPTH);
    struct mdn_cell cell = cell_at(block);
    mdn_ledger_lock();
    if (mdn_ledger_add((struct mdn_sample){cell.start, size, cell.span->cell_bytes, weight, site},
                       mdn_gc_owns(cell.span)))
        __atomic_fetch_or(cell.state, MDN_SAMPLED, __ATOMIC_RELAXED);
    mdn_ledger_unlock();
}

/* A caller's first blocks are cleared. Buffers and pools are among them, which are filled only in
   part, and would seem to hold whatever their memory pointed to in an earlier life. */
void *mdn_sampler_alloc(size_t size, size_t alignment, uint8_t *met)
{
    bool clears = mean_gap == 1 || mdn_load(met) < MDN_SAMPLER_FIRST_FEW;
    void *block = alignment ? mdn_malloc_aligned(size, alignment)
                  : clears  ? mdn_malloc_zeroed(size)
                            : mdn_malloc(size);
    mdn_sampler_record(block, size, choose(size, met));
    return block;
}

void *mdn_sampler_alloc_zeroed(size_t size, uint8_t *met)
{
    void *block = mdn_malloc_zeroed(size);
    mdn_sampler_record(block, size, choose(size, met));
    return block;
}

/* The hooks of a sampled block. A flag may outlive the ledger. */

static void forget(struct mdn_cell cell)
{
    if (!mdn_ledger())
        return;
    mdn_ledger_lock();
    struct mdn_sample *sample = mdn_table_find(&mdn_samples[false], cell.start);
    if (sample) {
        mdn_ledger_tick();
        mdn_ledger_remove(sample, false);
    }
    __atomic_fetch_and(cell.state, (uint8_t)~MDN_SAMPLED, __ATOMIC_RELAXED);
    mdn_ledger_unlock();
}

/* A block that still fits the cell in which it was sampled is the same sample, so a buffer that
   grows a byte at a time takes no stack for each. */
static void resize_sample(struct mdn_cell cell, size_t kept, size_t size)
{
    (void)kept;
    bool stays = false;
    if (mdn_ledger() && mdn_load(cell.state) == (MDN_CELL_LIVE | MDN_SAMPLED)) {
        mdn_ledger_lock();
        struct mdn_sample *sample = mdn_table_find(&mdn_samples[false], cell.start);
        stays = sample && mdn_malloc_fits(size, sample->cell_bytes);
        if (stays)
            mdn_ledger_resize(sample, size);
        mdn_ledger_unlock();
    }
    if (!stays)
        forget(cell);
}

void *mdn_sampler_resize(void *block, size_t size, const void *caller)
{
    if (mdn_is_foreign(block))
        return mdn_foreign_resize(block, size);
    void *resized = mdn_realloc_slow(block, size);
    if (resized == block && (mdn_load(cell_at(block).state) & MDN_SAMPLED))
        return block;
    uint8_t *met = mdn_sampler_count_of(caller);
    if (!mdn_sampler_passes(size, met))
        mdn_sampler_record(resized, size, choose(size, met));
    return resized;
}

void mdn_sampler_look_away(bool away)
{
    looks_away = away;
}

void mdn_sampler_start(size_t mean_bytes)
{
    static const struct mdn_hook hook = {.sized = resize_sample, .freeing = forget};
    mdn_hooks_attach(MDN_HOOK_SAMPLER, &hook);
    mean_gap = mdn_max(mean_bytes, 1);
}

/* Sampling by the hook alone. */

/* A new block, or a sample that has been resized. A hook does not know who called malloc. */
static void consider(struct mdn_cell cell, size_t kept, size_t size)
{
    if (mdn_load(cell.state) & MDN_SAMPLED)
        resize_sample(cell, kept, size);
    if ((mdn_load(cell.state) & MDN_SAMPLED) || !(mdn_hooks_of_new() & MDN_HOOK_SAMPLER))
        return;
    int saved_errno = errno;
    mdn_sampler_record((void *)cell.start, size, choose(size, &(uint8_t){MDN_SAMPLER_FIRST_FEW}));
    errno = saved_errno;
    if (mdn_load(&mean_gap) == 1)
        mdn_hooks_sample_gap = 0;
}

void mdn_sampler_switch(size_t mean_bytes)
{
    static const struct mdn_hook hook = {.sized = consider, .freeing = forget};
    mdn_ledger_lock();
    mdn_ledger_note_sampling(mean_bytes);
    mdn_ledger_unlock();
    if (mean_bytes)
        mdn_store(&mean_gap, mean_bytes);
    mdn_malloc_set_hook(MDN_HOOK_SAMPLER, &hook, mean_bytes != 0);
}
