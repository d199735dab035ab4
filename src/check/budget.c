#include "check/budget.h"

#include <unistd.h>

#include "check/channel.h"
#include "os/limits.h"

enum { SAVED_PAGES = 1024, WIDELY_WATCHED_BLOCKS = 32768 };

/* Limits for guards_all without exact bounds, which is for whole test suites, with many tests
   running at once: the blocks that are guarded at a time; the pages that are sealed whatever their
   stack; and the share of common stacks' frees after that. */
enum { MOST_INEXACT_BLOCKS = 500000, FIRST_SEALED_PAGES = 65536, LATER_SEALED_ONE_IN = 32 };

/* Sealing releases a block's pages, which for one this large outweighs the cost. */
#define ALWAYS_SEALED_BYTES (8 * MDN_MIB)

struct mdn_budget mdn_budget;
static size_t live_blocks, sealed_pages, filled_bytes;

/* Counts this use of a stack, and says whether there have been few before it. */
static bool is_rare(uint32_t stack)
{
    uint8_t *sightings = mdn_os_map_once(&mdn_budget.sightings, 1 << MDN_LABEL_STACK_BITS);
    if (!sightings)
        return false;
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

void mdn_budget_start(void)
{
    /* Compiled checks need no guards. Exact bounds are for the libraries that have none. */
    if (mdn_channel_build == MDN_BUILD_ADDRESS && mdn_check_options.bounds == MDN_BOUNDS_ALIGNED) {
        mdn_check_options.guards_all = false;
        mdn_store(&mdn_budget.outgrown, true);
        return;
    }
    mdn_guards_come_first = mdn_check_options.bounds == MDN_BOUNDS_EXACT_BEFORE;
    size_t most = mdn_check_options.bounds == MDN_BOUNDS_ALIGNED ? MOST_INEXACT_BLOCKS : UINT32_MAX;
    mdn_store(&mdn_budget.blocks,
              mdn_check_options.guards_all ? most : mdn_check_options.guard_budget);
}

/* Each guarded block takes a page, and the quarantine a third as many again. Reading the limits is
   slow, so it waits until there are many blocks. */
MDN_SLOW static void fit_budget_to_memory(void)
{
    static bool is_fitted;
    if (__atomic_exchange_n(&is_fitted, true, __ATOMIC_RELAXED))
        return;
    size_t bytes = mdn_min(mdn_os_memory_limit_bytes(), mdn_os_address_limit_bytes() / 2);
    bytes = mdn_min(bytes, (size_t)sysconf(_SC_PHYS_PAGES) * mdn_guard_bytes);
    mdn_store(&mdn_budget.blocks, mdn_min(mdn_budget.blocks, bytes / 4 / mdn_guard_bytes));
}

bool mdn_budget_guards_slow(struct mdn_arena *arena, uint32_t stack)
{
    size_t budget = mdn_load(&mdn_budget.blocks), live = mdn_load(&live_blocks);
    bool rare = is_rare(stack);
    if (arena->blocks == WIDELY_WATCHED_BLOCKS)
        mdn_store(&mdn_zone_reach_bytes, MDN_ZONE_LATER_REACH_BYTES);
    if (mdn_check_options.guards_all && live >= MDN_USUAL_GUARD_BUDGET)
        fit_budget_to_memory();
    if (!mdn_load(&mdn_budget.outgrown) && live < budget)
        return true;
    /* A budget of 0 may only mean that the options are not known yet. */
    if (!mdn_check_options.guards_all && (budget || !mdn_check_options.guard_budget))
        mdn_store(&mdn_budget.outgrown, true);
    /* The blocks that filled the budget may never be freed, so let later ones exceed it a little.
     */
    if (rare)
        return live < budget + budget / 4 && spend(arena, true, 1);
    return arena->blocks % MDN_ALLOCATIONS_PER_PAGE == 0 && live < budget + budget / 8 &&
           spend(arena, false, 0);
}

/* It has pages of its own anyway, so its guard is nearly free. */
bool mdn_budget_guards_large(size_t bytes)
{
    return mdn_load(&mdn_budget.blocks)
               ? bytes > MDN_LARGEST_CELL_BYTES
               : mdn_channel_build == MDN_BUILD_ADDRESS && bytes >= ALWAYS_SEALED_BYTES;
}

bool mdn_budget_seals(struct mdn_arena *arena, uint32_t stack, size_t bytes)
{
    size_t pages = bytes / mdn_guard_bytes;
    bool rare = is_rare(stack);
    if (bytes >= ALWAYS_SEALED_BYTES)
        return true;
    bool is_common = mdn_budget_is_common(stack);
    size_t allowed_pages = mdn_load(&mdn_budget.blocks) * (is_common ? 1 : 2);
    if (mdn_check_options.guards_all) {
        if (!is_common ||
            arena->blocks * UINT64_C(0x9e3779b97f4a7c15) < UINT64_MAX / LATER_SEALED_ONE_IN)
            return true;
        if (mdn_check_options.bounds == MDN_BOUNDS_ALIGNED)
            allowed_pages = FIRST_SEALED_PAGES;
    }
    if (!mdn_load(&mdn_budget.outgrown) && mdn_load(&sealed_pages) < allowed_pages) {
        __atomic_add_fetch(&sealed_pages, pages, __ATOMIC_RELAXED);
        return true;
    }
    /* The charge is capped, so that one large block cannot empty the bucket. */
    return spend(arena, rare, mdn_min(pages, SAVED_PAGES / 16));
}

void mdn_budget_count(ptrdiff_t change)
{
    /* A locked instruction would wait for the block's filling to reach the cache. */
    if (&__libc_single_threaded && __libc_single_threaded)
        mdn_store(&live_blocks, mdn_load(&live_blocks) + (size_t)change);
    else
        __atomic_add_fetch(&live_blocks, (size_t)change, __ATOMIC_RELAXED);
}

size_t mdn_budget_live_blocks(void)
{
    return mdn_load(&live_blocks);
}

bool mdn_budget_charge_filling(size_t bytes)
{
    if (mdn_load(&filled_bytes) + bytes > MDN_MOST_FILLED_BYTES)
        return false;
    __atomic_add_fetch(&filled_bytes, bytes, __ATOMIC_RELAXED);
    return true;
}

void mdn_budget_refund_filling(size_t bytes)
{
    __atomic_sub_fetch(&filled_bytes, bytes, __ATOMIC_RELAXED);
}
