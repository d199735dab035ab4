/* Which blocks get a guard page, and which of those are sealed when they are freed.

   Until a program outgrows the budget of live blocks, all are guarded. That is cheap in time,
   since a guarded cell is used over and over. Sealing is not: it costs system calls and a fresh
   page, so only the first frees are all sealed, and as many again of those from stacks that are
   not yet common. Beyond these limits, pages come from a token bucket that allocation refills.
   Stacks that have seldom been seen may empty it, and the others may use only its upper half.

   With the option guards_all, blocks are guarded whenever fewer than the budget are live, and the
   first frees from every stack are sealed. */
#ifndef MDN_CHECK_BUDGET_H
#define MDN_CHECK_BUDGET_H

#include "check/arena.h"

bool mdn_budget_guards_slow(struct mdn_arena *arena, uint32_t stack);
bool mdn_budget_guards_large(size_t bytes);
bool mdn_budget_seals(struct mdn_arena *arena, uint32_t stack, size_t bytes);

/* Once the options are known. No block is guarded before. */
void mdn_budget_start(void);

/* A guarded block has come or gone. */
void mdn_budget_count(ptrdiff_t change);
size_t mdn_budget_live_blocks(void);

/* Filling a large block makes it resident, and programs often use only a little of one, as of a
   fiber's stack. So only so much of those in use is filled. False if this is too much. */
bool mdn_budget_charge_filling(size_t bytes);
void mdn_budget_refund_filling(size_t bytes);

enum { MDN_RARE_SIGHTINGS = 8, MDN_ALLOCATIONS_PER_PAGE = 4096 };

struct mdn_budget {
    size_t blocks; /* the most that are guarded at once */
    bool outgrown;
    void *sightings; /* a byte for each stack, up to UINT8_MAX; a lost update does no harm */
};

extern MDN_HIDDEN struct mdn_budget mdn_budget;

static inline bool mdn_budget_is_common(uint32_t stack)
{
    const uint8_t *sightings = mdn_load_acquire(&mdn_budget.sightings);
    return sightings && mdn_load(&sightings[stack]) == UINT8_MAX;
}

MDN_FAST bool mdn_budget_guards(struct mdn_arena *arena, uint32_t stack)
{
    if (mdn_load(&mdn_budget.outgrown) && mdn_budget_is_common(stack) &&
        arena->blocks % MDN_ALLOCATIONS_PER_PAGE)
        return false;
    return mdn_budget_guards_slow(arena, stack);
}

#endif
