/* The pages of guarded blocks: one mapping, outside the heap, of slots with a guard page on each
   side. Only the pages that a live block touches are open. The rest of those is filled, and looked
   at when the block is freed.

   A slot belongs to whoever has changed its state to BUSY. There is no lock, so the handler of a
   fault and the child of a fork need none. */
#ifndef MDN_GUARDS_POOL_H
#define MDN_GUARDS_POOL_H

#include "guards/format.h"
#include "malloc/foreign.h"

enum { MDN_POOL_SLOTS = 512, MDN_POOL_LARGEST_BYTES = 16384 };

enum mdn_slot_state { MDN_SLOT_UNUSED, MDN_SLOT_BUSY, MDN_SLOT_LIVE, MDN_SLOT_FREED };

struct mdn_guarded_stack {
    uint32_t number; /* in the depot */
    uint8_t call;    /* an mdn_guarded_call */
};

struct mdn_slot {
    uint32_t state;
    bool is_reported;
    struct mdn_range block;
    struct mdn_guarded_stack allocated, freed;
};

/* Once. malloc passes its blocks to these functions from then on. False without memory. */
bool mdn_pool_create(struct mdn_allocator allocator);

/* How many slots are live, and how many of those were allocated by this stack. */
struct mdn_pool_use {
    size_t live, alike;
};

struct mdn_pool_use mdn_pool_count(uint32_t stack);

/* A live slot with a block of 1 to MDN_POOL_LARGEST_BYTES bytes, or NULL. The block lies against
   the guard before it, or as near to the one after it as its alignment allows. */
struct mdn_slot *mdn_pool_take(size_t size, bool is_at_start, struct mdn_guarded_stack allocated);

/* The slot whose block is nearest to an address, or NULL if that is not in or beside a used one. */
struct mdn_slot *mdn_pool_find(uintptr_t address);

/* From LIVE to BUSY. False if it was not live. */
bool mdn_pool_claim(struct mdn_slot *slot);

/* Of a claimed slot: the bytes beside its block, from the first that has changed to the last on
   that side. Empty if none has. */
struct mdn_range mdn_pool_find_damage(const struct mdn_slot *slot);

/* From BUSY to FREED. */
void mdn_pool_release(struct mdn_slot *slot);

#endif
