/* Reference counting: the header before each object, and the lists by which cycles are found. The
   memory comes from malloc. Only the types are shared with the precise heaps.

   Objects with reference fields are listed, in shards so that threads seldom contend; on request,
   so are the others. A leak checker would take all that is listed for reachable, so under one the
   links are negated. Not otherwise: with a collector behind malloc, they must keep their objects.

   Invariants:
   - A shard's lock guards its list, and the stores into its objects' fields. A process with one
     thread takes no lock, except to search for cycles.
   - An object that is flagged as listed is on its shard's list from its birth until its count has
     reached 0. Any is then DYING until its destructor has run and its fields are released.
   - A count is FROZEN only while a search for cycles holds every shard's lock.
   - The memory is freed when the last weak reference goes. A live object counts as one. */
#ifndef MDN_COUNTED_COUNTED_H
#define MDN_COUNTED_COUNTED_H

#include <midden/counted.h>

#include "os/lock.h"
#include "os/settings.h"
#include "precise/type.h"

/* In the strong count. */
#define MDN_COUNT_MOST (UINT32_C(1) << 29)
#define MDN_COUNT_DYING (UINT32_C(1) << 30)
#define MDN_COUNT_FROZEN (UINT32_C(1) << 31) /* a search for cycles is relying on it */
#define MDN_COUNT_MASK (MDN_COUNT_DYING - 1)

/* In the header. No collection keeps a counted object, so the bit is free. */
#define MDN_OBJECT_LISTED MDN_OBJECT_KEPT

struct mdn_counted {
    union {
        uintptr_t onward;         /* a link to the next in its shard */
        struct mdn_counted *next; /* once dying, among those to destroy */
    };
    union {
        uintptr_t back;    /* a link to the link that leads to it */
        uintptr_t scratch; /* while frozen */
    };
    uint32_t strong;
    uint32_t weak;   /* and one more while it is not destroyed */
    uint64_t header; /* with its shard's number for a hint */
};

_Static_assert(sizeof(struct mdn_counted) == 32, "objects keep malloc's alignment");

enum { MDN_SHARD_COUNT = (MDN_OBJECT_HINT >> MDN_OBJECT_HINT_SHIFT) + 1 };

struct mdn_shard {
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock lock;
    uintptr_t first; /* a link */
};

extern MDN_HIDDEN struct mdn_shard mdn_shards[MDN_SHARD_COUNT];

/* 1, or -1 under a leak checker; 0 until the first object is made. */
extern MDN_HIDDEN uintptr_t mdn_link_sign;

static inline uintptr_t mdn_link_to(const void *place)
{
    return (uintptr_t)place * mdn_load(&mdn_link_sign);
}

static inline void *mdn_link_follow(uintptr_t link)
{
    return (void *)(link * mdn_load(&mdn_link_sign));
}

static inline struct mdn_counted *mdn_counted_of(const void *object)
{
    return (struct mdn_counted *)object - 1;
}

MDN_FAST void mdn_counted_each_field(struct mdn_counted *counted, midden_visitor *visit,
                                     void *context)
{
    mdn_each_field((uintptr_t)(counted + 1), counted->header, visit, context);
}

/* Takes or releases every shard's lock. */
void mdn_shards_lock(void);
void mdn_shards_unlock(void);

/* With every shard locked. */
MDN_FAST void mdn_shards_each(void (*visit)(struct mdn_counted *counted, void *data), void *data)
{
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        for (struct mdn_counted *counted = mdn_link_follow(mdn_shards[i].first); counted;
             counted = mdn_link_follow(counted->onward))
            visit(counted, data);
}

/* For MIDDEN_STATS, and counted only with it. */
struct mdn_counted_totals {
    size_t allocated, allocated_bytes, destroyed, destroyed_in_cycles;
};

extern MDN_HIDDEN struct mdn_counted_totals mdn_counted_totals;

static inline void mdn_counted_tally(size_t *total, size_t amount)
{
    if (mdn_unlikely(mdn_settings.stats))
        __atomic_fetch_add(total, amount, __ATOMIC_RELAXED);
}

/* Whether the calling thread is in a destructor. */
bool mdn_counted_is_destroying(void);

/* Destroys dying objects that may refer to each other, chained by `next`. */
void mdn_counted_destroy_together(struct mdn_counted *first);

#endif
