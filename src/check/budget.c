#include "check/budget.h"

#include "check/channel.h"

enum { SAVED_PAGES = 1024, WIDELY_WATCHED_BLOCKS = 32768 };

/* Sealing releases a block's pages, which for one this large outweighs the cost. */
#define ALWAYS_SEALED_BYTES (8 * MDN_MIB)

struct mdn_budget mdn_budget;
static size_t live_blocks, sealed_pages;

/* Counts this use of a stack, and says whether there have been few before it. */
static bool is_rare(uint32_t stack)
{
    enum { TABLE_BYTES = 1 << MDN_LABEL_STACK_BITS };
    uint8_t *sightings = mdn_load_acquire(&mdn_budget.sightings), *none = NULL;
    if (!sightings) {
        if (!(sightings = mdn_os_map(TABLE_BYTES)))
            return false;
        if (!__atomic_compare_exchange_n(&mdn_budget.sightings, &none, sightings, false,
                                         __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)) {
            mdn_os_release(sightings, TABLE_BYTES);
            sightings = none;
        }
    }
    uint8_t seen = mdn_load(&sightings[stack]);
    if (seen < UINT8_MAX)
        mdn_store(&sightings[stack], seen + 1);
    return seen < MDN_RARE_SIGHTINGS;
}

/* A token bucket. It gains a page for each MDN_ALLOCATIONS_PER_PAGE allocations, holds at most
   SAVED_PAGES, and starts full. Its level is SAVED_PAGES less (spent - earned). Only a rare stack
   may take it below half. */
static bool spend(struct mdn_arena *arena, bool rare, size_t pages)
{
    size_t earned = arena->blocks / MDN_ALLOCATIONS_PER_PAGE;
    arena->spent = mdn_max(arena->spent, earned);
    if (arena->spent - earned >= (rare ? SAVED_PAGES : SAVED_PAGES / 2))
        return false;
    arena->spent += pages;
    return true;
}

bool mdn_budget_guards_slow(struct mdn_arena *arena, uint32_t stack)
{
    size_t budget = mdn_check_options.guard_budget, live = mdn_load(&live_blocks);
    bool rare = is_rare(stack);
    if (arena->blocks == WIDELY_WATCHED_BLOCKS)
        mdn_store(&mdn_zone_reach_bytes, MDN_ZONE_LATER_REACH_BYTES);
    if (!mdn_load(&mdn_budget.outgrown)) {
        if (live < budget)
            return true;
        mdn_store(&mdn_budget.outgrown, true);
    }
    /* The blocks that filled the budget may never be freed, so let later ones exceed it a little.
     */
    if (rare)
        return live < budget + budget / 4 && spend(arena, true, 1);
    return arena->blocks % MDN_ALLOCATIONS_PER_PAGE == 0 && live < budget + budget / 8 &&
           spend(arena, false, 0);
}

bool mdn_budget_seals(struct mdn_arena *arena, uint32_t stack, size_t bytes)
{
    size_t pages = bytes / mdn_guard_bytes;
    bool rare = is_rare(stack);
    if (bytes >= ALWAYS_SEALED_BYTES)
        return true;
    size_t allowed_pages = mdn_check_options.guard_budget * (mdn_budget_is_common(stack) ? 1 : 2);
    if (!mdn_load(&mdn_budget.outgrown) && mdn_load(&sealed_pages) < allowed_pages) {
        __atomic_add_fetch(&sealed_pages, pages, __ATOMIC_RELAXED);
        return true;
    }
    /* The charge is capped, so that one large block cannot empty the bucket. */
    return spend(arena, rare, mdn_min(pages, SAVED_PAGES / 16));
}

void mdn_budget_count(ptrdiff_t change)
{
    __atomic_add_fetch(&live_blocks, (size_t)change, __ATOMIC_RELAXED);
}
