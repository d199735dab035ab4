/* Choosing which allocations to record.

   Sample points fall at random in the stream of allocated bytes, a mean of R apart, so a block of
   S bytes is hit with probability P = 1 - exp(-S/R). It then stands for 1/P blocks, which makes
   every sum an unbiased estimate. Some blocks are taken for certain, and stand for themselves:
   large ones, the first few thousand of the process, and the first few from each caller of malloc,
   so that a table which is allocated once has a name. Certainty depends only on what went before,
   so it adds no bias. */
#ifndef MDN_PROFILE_SAMPLER_H
#define MDN_PROFILE_SAMPLER_H

#include "gc/collector.h"
#include "malloc/hooks.h"
#include "malloc/malloc.h"
#include "os/cpu.h"
#include "profile/layout.h"

enum { MDN_SAMPLER_CALLERS = 65536 };

/* How many blocks each caller has had for certain. Callers whose hashes collide share one count. */
extern MDN_HIDDEN uint8_t mdn_sampler_met[MDN_SAMPLER_CALLERS];

/* Many programs call malloc from one wrapper, so the hash includes the stack pointer, which tells
   the wrapper's callers apart without unwinding. Only its low bits count, or recursion would use
   up the table. */
MDN_FAST uint8_t *mdn_sampler_count_of(const void *caller)
{
    uintptr_t depth = mdn_cpu_stack_pointer() % (4 * MDN_KIB);
    return &mdn_sampler_met[((uintptr_t)caller + 9 * depth) % MDN_SAMPLER_CALLERS];
}

/* True if this allocation is not sampled. Otherwise it must go to one of the functions below.
   `size | 1` makes malloc(0) advance the counter. */
MDN_FAST bool mdn_sampler_passes(size_t size, const uint8_t *met)
{
    size_t gap;
    if (mdn_unlikely(size > MDN_MALLOC_FAST_BYTES ||
                     __builtin_sub_overflow(mdn_hooks_sample_gap, size | 1, &gap) ||
                     mdn_load(met) < MDN_SAMPLER_FIRST_FEW))
        return false;
    mdn_hooks_sample_gap = gap;
    return true;
}

void *mdn_sampler_alloc(size_t size, size_t alignment, uint8_t *met);
void *mdn_sampler_alloc_zeroed(size_t size, uint8_t *met);

/* For a block that failed mdn_realloc_try. The result counts as a new allocation, unless it is a
   sample that kept its cell. Samples that are freed or moved come back through malloc/hooks.h. */
void *mdn_sampler_resize(void *block, size_t size, const void *caller);

/* Once, from a constructor, when there is a ledger. */
void mdn_sampler_start(size_t mean_bytes);

/* In place of that, for a library whose backend does not sample: while this is on, the fast path of
   malloc is closed, and blocks come through a hook. 0 turns it off. The samples stay until they are
   freed. With a late ledger, and async-signal-safe outside Midden. */
void mdn_sampler_switch(size_t mean_bytes);

/* Keeps the calling thread's allocations out of the profile, or lets them in again. */
void mdn_sampler_look_away(bool away);

/* In observer.c. Samples collected memory too, and notes pauses. */
void mdn_sampler_observe_collector(void);

/* For observer.c. */

/* Whether a block of this size is always sampled. */
bool mdn_sampler_is_certain(size_t size);
size_t mdn_sampler_draw_gap(void);
uint64_t mdn_sampler_weight(size_t size);
void mdn_sampler_record(void *block, size_t size, uint64_t weight);

#endif
