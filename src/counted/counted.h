/* Reference counting: the header before each object, and the lists by which cycles are found. The
   memory comes from malloc. Only the types are shared with the precise heaps.

   Objects with reference fields are listed, in shards so that threads seldom contend.

   Invariants:
   - A shard's lock guards its list, and the stores into its objects' fields. A process with one
     thread takes no lock, except to search for cycles.
   - An object is on its shard's list from its birth until its count has reached 0, unless it has no
     reference fields. It is then DYING until its destructor has run and its fields are released.
   - A count is FROZEN only while a search for cycles holds every shard's lock.
   - The memory is freed when the last weak reference goes. A live object counts as one. */
#ifndef MDN_COUNTED_COUNTED_H
#define MDN_COUNTED_COUNTED_H

#include <midden/counted.h>

#include "os/lock.h"
#include "precise/type.h"

/* In the strong count. */
#define MDN_COUNT_MOST (UINT32_C(1) << 29)
#define MDN_COUNT_DYING (UINT32_C(1) << 30)
#define MDN_COUNT_FROZEN (UINT32_C(1) << 31) /* a search for cycles is relying on it */
#define MDN_COUNT_MASK (MDN_COUNT_DYING - 1)

struct mdn_counted {
    struct mdn_counted *next; /* in its shard; once dying, among those to destroy */
    union {
        struct mdn_counted **back; /* what points to it in its shard */
        uintptr_t scratch;         /* while frozen */
    };
    uint32_t strong;
    uint32_t weak;   /* and one more while it is not destroyed */
    uint64_t header; /* with its shard's number for a hint */
};

_Static_assert(sizeof(struct mdn_counted) == 32, "objects keep malloc's alignment");

enum { MDN_SHARD_COUNT = (MDN_OBJECT_HINT >> MDN_OBJECT_HINT_SHIFT) + 1 };

struct mdn_shard {
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock lock;
    struct mdn_counted *first;
};

extern MDN_HIDDEN struct mdn_shard mdn_shards[MDN_SHARD_COUNT];

static inline struct mdn_counted *mdn_counted_of(const void *object)
{
    return (struct mdn_counted *)object - 1;
}

MDN_FAST void mdn_counted_each_field(struct mdn_counted *counted, midden_visitor *visit,
                                     void *context)
{
    mdn_each_field((uintptr_t)(counted + 1), counted->header, visit, context);
}

/* Whether the calling thread is in a destructor. */
bool mdn_counted_is_destroying(void);

/* Destroys dying objects that may refer to each other, chained by `next`. */
void mdn_counted_destroy_together(struct mdn_counted *first);

#endif
