#include "guards/pool.h"

#include <string.h>

#include "heap/size_class.h"
#include "os/guard.h"
#include "os/memory.h"
#include "os/probe.h"

/* Neither zero nor text, which are what overruns mostly write. */
enum { FILLING = 0xa7 };

static struct {
    struct mdn_range range;
    size_t page_bytes, stride_bytes; /* a stride is a guard page and then a slot */
    struct mdn_slot *slots;
    uint32_t turn; /* slots are used in turn, so that each stays freed for long */
} pool;

static struct mdn_range live_block(size_t slot)
{
    return mdn_load_acquire(&pool.slots[slot].state) == MDN_SLOT_LIVE ? pool.slots[slot].block
                                                                      : (struct mdn_range){0, 0};
}

bool mdn_pool_create(struct mdn_allocator allocator)
{
    pool.page_bytes = mdn_os_page_bytes();
    pool.stride_bytes = pool.page_bytes + mdn_align_up(MDN_POOL_LARGEST_BYTES, pool.page_bytes);
    size_t bytes = MDN_POOL_SLOTS * pool.stride_bytes + pool.page_bytes;
    pool.slots = mdn_os_map(MDN_POOL_SLOTS * sizeof *pool.slots);
    uintptr_t start = pool.slots ? (uintptr_t)mdn_os_map(bytes) : 0;
    if (!start)
        return false;
    mdn_os_advise_huge(start, bytes, false);
    pool.range = (struct mdn_range){start, start + bytes};
    mdn_guarded_blocks = (struct mdn_guarded_blocks){pool.range, allocator, MDN_POOL_SLOTS,
                                                     pool.stride_bytes, live_block};
    return true;
}

struct mdn_pool_use mdn_pool_count(uint32_t stack)
{
    struct mdn_pool_use use = {0, 0};
    for (const struct mdn_slot *slot = pool.slots; slot < pool.slots + MDN_POOL_SLOTS; slot++) {
        bool is_live = mdn_load(&slot->state) == MDN_SLOT_LIVE;
        use.live += is_live;
        use.alike += is_live && mdn_load(&slot->allocated.number) == stack;
    }
    return use;
}

static bool change_state(struct mdn_slot *slot, uint32_t from, uint32_t to)
{
    return __atomic_compare_exchange_n(&slot->state, &from, to, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

static struct mdn_range room_of(const struct mdn_slot *slot)
{
    uintptr_t start = pool.range.start + (size_t)(slot - pool.slots) * pool.stride_bytes;
    return (struct mdn_range){start + pool.page_bytes, start + pool.stride_bytes};
}

static struct mdn_range pages_of(struct mdn_range block)
{
    return (struct mdn_range){mdn_align_down(block.start, pool.page_bytes),
                              mdn_align_up(block.end, pool.page_bytes)};
}

/* Each is guarded at its first use, so a short process pays only for the few that it needs. */
static struct mdn_slot *claim_next(void)
{
    for (size_t tries = 0; tries < MDN_POOL_SLOTS; tries++) {
        struct mdn_slot *slot =
            &pool.slots[__atomic_fetch_add(&pool.turn, 1, __ATOMIC_RELAXED) % MDN_POOL_SLOTS];
        if (change_state(slot, MDN_SLOT_FREED, MDN_SLOT_BUSY))
            return slot;
        if (!change_state(slot, MDN_SLOT_UNUSED, MDN_SLOT_BUSY))
            continue;
        struct mdn_range room = room_of(slot);
        if (mdn_os_guard(
                (struct mdn_range){room.start - pool.page_bytes, room.end + pool.page_bytes}))
            return slot;
        mdn_store_release(&slot->state, MDN_SLOT_UNUSED);
        break;
    }
    return NULL;
}

struct mdn_slot *mdn_pool_take(size_t size, bool is_at_start, struct mdn_guarded_stack allocated)
{
    struct mdn_slot *slot = claim_next();
    if (!slot)
        return NULL;
    struct mdn_range room = room_of(slot);
    uintptr_t start = is_at_start ? room.start : mdn_align_down(room.end - size, MDN_GRANULE_BYTES);
    struct mdn_range block = {start, start + size}, pages = pages_of(block);
    mdn_os_unguard(pages);
    /* The process may have all the mappings that it is allowed. */
    if (mdn_os_guards_cost_mappings() && mdn_os_readable_up(pages.start, pages.end) != pages.end) {
        mdn_store_release(&slot->state, MDN_SLOT_UNUSED);
        return NULL;
    }
    memset((void *)pages.start, FILLING, block.start - pages.start);
    memset((void *)block.end, FILLING, pages.end - block.end);
    slot->block = block;
    slot->is_reported = false;
    slot->allocated.call = allocated.call;
    mdn_store(&slot->allocated.number, allocated.number);
    slot->freed = (struct mdn_guarded_stack){0};
    mdn_store_release(&slot->state, MDN_SLOT_LIVE);
    return slot;
}

static size_t distance(const struct mdn_slot *slot, uintptr_t address)
{
    if (mdn_load_acquire(&slot->state) == MDN_SLOT_UNUSED || !slot->block.start)
        return SIZE_MAX;
    return mdn_excess(slot->block.start, address) + mdn_excess(address, slot->block.end);
}

struct mdn_slot *mdn_pool_find(uintptr_t address)
{
    if (!mdn_range_holds(pool.range, address))
        return NULL;
    size_t middle = (address - pool.range.start) / pool.stride_bytes, least = SIZE_MAX;
    struct mdn_slot *nearest = NULL;
    for (size_t i = mdn_excess(middle, 1); i <= middle + 1 && i < MDN_POOL_SLOTS; i++) {
        size_t bytes = distance(&pool.slots[i], address);
        nearest = bytes < least ? &pool.slots[i] : nearest;
        least = mdn_min(bytes, least);
    }
    return nearest;
}

bool mdn_pool_claim(struct mdn_slot *slot)
{
    return change_state(slot, MDN_SLOT_LIVE, MDN_SLOT_BUSY);
}

static struct mdn_range changed_among(uintptr_t start, uintptr_t end)
{
    const uint8_t *first = (const uint8_t *)start, *last = (const uint8_t *)end;
    if (first == last || (*first == FILLING && memcmp(first, first + 1, end - start - 1) == 0))
        return (struct mdn_range){0, 0};
    while (first < last && *first == FILLING)
        first++;
    while (first < last && last[-1] == FILLING)
        last--;
    return (struct mdn_range){(uintptr_t)first, (uintptr_t)last};
}

struct mdn_range mdn_pool_find_damage(const struct mdn_slot *slot)
{
    struct mdn_range pages = pages_of(slot->block);
    struct mdn_range after = changed_among(slot->block.end, pages.end);
    return after.end ? after : changed_among(pages.start, slot->block.start);
}

/* If the kernel refuses, a stale pointer to this block goes unnoticed. */
void mdn_pool_release(struct mdn_slot *slot)
{
    mdn_os_guard(pages_of(slot->block));
    mdn_store_release(&slot->state, MDN_SLOT_FREED);
}
