/* A precise heap from the inside, and how the files of this layer call each other.

   The program bumps through a room: a free stretch of the nursery or of a semispace. Three
   collections keep it supplied:

   minor.c      empties the nursery into the old space, from the roots and the remembered set;
   major.c      marks and sweeps the old space;
   semispace.c  copies everything small, for the copying mode and for debugging.

   None can fail once it has begun. Each describes itself in a struct mdn_tracing, through which
   they share the handling of roots, ephemerons and finalizers.

   Invariants between collections (verify.c checks them):
   - No object is forwarded or flagged MDN_OBJECT_KEPT, and no ephemeron is on a list.
   - Every old field that points into the nursery is remembered, by itself or with its object.
   - A pinned object never moves. A heap belongs to one thread at a time, so nothing is locked. */
#ifndef MDN_PRECISE_PRECISE_H
#define MDN_PRECISE_PRECISE_H

#include <midden/precise.h>

#include "mark/exact.h"
#include "os/table.h"
#include "precise/old.h"

enum {
    MDN_TAG_OLD = MDN_TAG_PRECISE,
    MDN_TAG_OLD_LEAF,
    MDN_TAG_NURSERY,
    MDN_TAG_SEMISPACE,
    MDN_TAG_CONDEMNED, /* never on a page: see mdn_precise_tag_of */
    MDN_TAG_BOOKKEEPING,
};

/* In the owner of a semispace's pages, while objects are leaving them and for ever after. */
#define MDN_OWNER_CONDEMNED (UINT32_C(1) << 31)

/* Larger objects are born in the old space. It is also how much is zeroed ahead of the program,
   which keeps that in the first-level cache, and keeps large objects off the inline path. */
#define MDN_MOST_MOVING_BYTES (8 * MDN_KIB)

struct mdn_precise;

struct mdn_tracing {
    /* Keeps alive what a root points to, and updates the root. The context is the heap. */
    midden_visitor *visit;
    /* The same for a field of an ephemeron. */
    void (*visit_field)(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field);
    /* Follows all that has been visited. */
    void (*drain)(struct mdn_precise *heap);
    /* Whether a word has been reached so far, or is nothing that this collection could free. */
    bool (*survives)(const struct mdn_precise *heap, uintptr_t word);
    bool young_only;
};

/* See sizing.c. */
struct mdn_sizing {
    size_t small_bytes;
    size_t collections, filled_bytes, promoted_bytes; /* at the present size */
    double small_survival;
    size_t rest_bytes;   /* to be allocated before the large size is tried again */
    unsigned failures;   /* of the large size, in a row */
    size_t bypass_bytes; /* to be allocated straight in the old space */
};

struct mdn_nursery {
    struct mdn_span *span;
    struct mdn_range range;       /* all of the span */
    size_t active_bytes;          /* how much of it is used between collections */
    size_t promoted_slowly_bytes; /* by the last minor collection */

    /* Objects that are pinned, or that the old space had no room for, stay where they are. */
    uint64_t *kept_map; /* a bit for each word of the span, set at their headers */
    size_t kept_bytes;
    bool starved; /* the old space refused something in the last minor collection */

    /* Objects reached but not yet scanned. There is room for as many as the span can hold. */
    uintptr_t *queue, *queue_end;
    struct mdn_array storage; /* of the map and the queue */
};

/* Every old field that points into the nursery is among the fields, or in a remembered object. */
struct mdn_remembered {
    struct mdn_array fields, objects;
    bool overflowed; /* some objects are flagged but not listed */
};

enum { MDN_CHUNK_IN_USE, MDN_CHUNK_PINNED, MDN_CHUNK_QUARANTINED }; /* a chunk's `status` */

struct mdn_semispace {
    /* Chunks are large blocks, each filled up to its `cursor`. */
    struct mdn_span_list chunks;
    struct mdn_span_list retained; /* former chunks that hold pinned objects */
    struct mdn_span_list spares;   /* always enough to copy everything into */
    size_t spare_count;
    size_t used_bytes; /* the most that a collection could have to copy */
    size_t live_bytes;
    size_t wanted_bytes;   /* for the allocation that is waiting */
    struct mdn_range free; /* while copying: the rest of the last chunk */
    struct mdn_span *scanned_chunk;
    uintptr_t scanned;
};

struct mdn_pin {
    uintptr_t object;
    size_t count;
};

struct mdn_precise {
    midden_precise_heap public;
    struct mdn_range room; /* public.next lies in it */
    uint32_t owner;        /* of its pages */
    bool generational;     /* it has a nursery; otherwise a semispace */
    bool debug, collecting, finalizing;
    struct midden_precise_options options;
    struct midden_precise_stats stats;
    size_t allowance_bytes; /* of growth, before the next full collection */

    struct mdn_nursery nursery;
    struct mdn_sizing sizing;
    struct mdn_remembered remembered;
    struct mdn_semispace semispace;
    struct mdn_old old;
    struct mdn_marker *marker;

    struct mdn_span *home; /* holds this struct */
    struct mdn_array root_ranges;
    struct mdn_table pins;
    size_t young_pin_count;
    struct mdn_table hashes; /* of objects that have not moved since they were hashed */
    uint64_t hash_count;

    /* Those that are due, then those of old objects, then those of young ones. */
    struct mdn_array finalizers;
    size_t due_end, old_end;

    /* Ephemerons whose keys this collection has not reached: on a list, or by key. */
    midden_precise_weak *undecided;
    struct mdn_table awaited;

    /* For debugging. */
    struct mdn_table edges; /* the references that the heap has been told of */
    uintptr_t newest;
    struct mdn_span_list quarantine;
    size_t quarantine_bytes;
};

static inline struct mdn_precise *mdn_precise_of(midden_precise_heap *heap)
{
    return (struct mdn_precise *)heap;
}

/* Which part of this heap a word points into; MDN_TAG_NONE for any other, and for an immediate. */
MDN_FAST unsigned mdn_precise_tag_of(const struct mdn_precise *heap, uintptr_t word)
{
    const struct mdn_page *page = word % MDN_WORD_BYTES ? NULL : mdn_page_find(word);
    if (!page)
        return MDN_TAG_NONE;
    uint32_t owner = mdn_load(&page->owner);
    unsigned tag = mdn_load(&page->tag);
    if (owner == heap->owner && tag >= MDN_TAG_OLD && tag <= MDN_TAG_SEMISPACE)
        return tag;
    return owner == (heap->owner | MDN_OWNER_CONDEMNED) && tag == MDN_TAG_SEMISPACE
               ? MDN_TAG_CONDEMNED
               : MDN_TAG_NONE;
}

static inline bool mdn_tag_is_old(unsigned tag)
{
    return tag == MDN_TAG_OLD || tag == MDN_TAG_OLD_LEAF;
}

static inline bool mdn_is_young(const struct mdn_precise *heap, uintptr_t word)
{
    return mdn_range_holds(heap->nursery.range, word) && word % MDN_WORD_BYTES == 0;
}

/* heap.c */

/* A span that counts against the limit, or NULL. With `forced`, it may pass the limit. */
struct mdn_span *mdn_precise_add_span(struct mdn_precise *heap, struct mdn_span_request request,
                                      bool forced);
void mdn_precise_drop_span(struct mdn_precise *heap, struct mdn_span *span);

/* Aborts, naming the caller, unless this could be one of the heap's objects. */
void mdn_precise_require_object(const struct mdn_precise *heap, const void *object,
                                const char *caller);

/* alloc.c */

/* Counts what the room has given, and leaves the inline path nothing. */
void mdn_precise_close_room(struct mdn_precise *heap);

/* collect.c */

enum mdn_effort {
    MDN_COLLECT_AS_DUE,
    MDN_COLLECT_FULL,
    MDN_COLLECT_AND_SHRINK, /* also gives up room that is only kept for speed */
};

/* False if the system has no memory to collect with. */
bool mdn_precise_collect(struct mdn_precise *heap, enum mdn_effort effort);

void mdn_precise_pace(struct mdn_precise *heap);
bool mdn_precise_full_is_due(const struct mdn_precise *heap, size_t more_bytes);

/* Traces from every root but pins, then resolves ephemerons, finalizers and hashes. */
void mdn_precise_trace(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* Copies an object into mdn_moved_bytes of room, forwards it, and returns its new address. */
uintptr_t mdn_precise_move(struct mdn_precise *heap, uintptr_t object, uintptr_t room);

static inline size_t mdn_moved_bytes(uint64_t header)
{
    return mdn_header_bytes(header) + (header & MDN_OBJECT_HASHED ? MDN_WORD_BYTES : 0);
}

/* For a few granules, where a call would cost more than the copy. */
MDN_FAST void mdn_copy_granules(uintptr_t to, uintptr_t from, size_t bytes)
{
    size_t done = 0;
    do {
        __builtin_memcpy((void *)(to + done), (void *)(from + done), MDN_GRANULE_BYTES);
        /* Keeps the compiler from turning the loop back into a call of memcpy. */
        __asm__("" : "+r"(done));
    } while ((done += MDN_GRANULE_BYTES) < bytes);
}

/* Whether a collection has reached an object in the space that it is emptying. */
static inline bool mdn_moving_object_survives(uintptr_t object)
{
    return (*mdn_header(object) & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) != MDN_OBJECT_IN_PLACE;
}

/* nursery.c */

/* Gives an empty nursery a new span. On failure it stays as it was. */
bool mdn_nursery_replace(struct mdn_precise *heap, size_t bytes);

/* Starts allocating from its first byte again. */
void mdn_nursery_rewind(struct mdn_precise *heap);

/* The next room after this address that is large enough; empty if there is none. */
struct mdn_range mdn_nursery_next_room(const struct mdn_precise *heap, uintptr_t from,
                                       size_t bytes);

void mdn_nursery_keep(struct mdn_nursery *nursery, uintptr_t object);

/* Before and after tracing: which objects stay is decided by the tracing alone. */
void mdn_nursery_forget_kept(struct mdn_nursery *nursery);
void mdn_nursery_unflag_kept(struct mdn_nursery *nursery);

/* sizing.c */

/* Makes the first nursery. */
bool mdn_sizing_start(struct mdn_precise *heap);

/* After a collection. */
void mdn_sizing_adapt(struct mdn_precise *heap, size_t filled_bytes, size_t promoted_bytes);
void mdn_sizing_shrink(struct mdn_precise *heap);

/* minor.c, major.c */

void mdn_minor_collect(struct mdn_precise *heap);
void mdn_major_collect(struct mdn_precise *heap);

/* remember.c */

/* The holder is old, and the field points into the nursery. Never fails. */
void mdn_remember_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field);
void mdn_remember_object(struct mdn_precise *heap, uintptr_t object);

/* Between marking and sweeping. */
void mdn_remember_only_marked(struct mdn_precise *heap);

/* semispace.c */

/* The next room, or an empty one when it is time to collect. */
struct mdn_range mdn_semispace_next_room(struct mdn_precise *heap, size_t bytes);

/* Makes sure of room to copy into. */
bool mdn_semispace_prepare(struct mdn_precise *heap);
void mdn_semispace_collect(struct mdn_precise *heap, bool shrink);

/* roots.c */

void mdn_precise_visit_roots(struct mdn_precise *heap, midden_visitor *visit);

/* hash.c */

/* The hash of an object that is flagged as hashed. */
uint64_t mdn_hash_recall(const struct mdn_precise *heap, uintptr_t object);

/* After tracing: forgets the objects that moved or died. */
void mdn_hash_prune(struct mdn_precise *heap);

/* weak.c */

/* What scanning an ephemeron does. It may be done twice. */
void mdn_weak_discover(struct mdn_precise *heap, uintptr_t ephemeron);

void mdn_weak_wake(struct mdn_precise *heap, uintptr_t key);

/* A collection reports each object that it reaches, by its old address, unless it has a hint. */
static inline void mdn_weak_note_reached(struct mdn_precise *heap, uintptr_t object)
{
    if (mdn_unlikely(heap->awaited.count))
        mdn_weak_wake(heap, object);
}

/* Drains until no more keys are reached, then clears the other ephemerons. */
void mdn_weak_resolve(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* Visits the fields of an object that is not a leaf, as a collection must. */
MDN_FAST void mdn_precise_scan(struct mdn_precise *heap, uintptr_t object, midden_visitor *visit,
                               void *context)
{
    uint64_t header = *mdn_header(object);
    if (mdn_unlikely((uint32_t)header >> MDN_OBJECT_TYPE_SHIFT == MDN_TYPE_EPHEMERON))
        mdn_weak_discover(heap, object);
    else
        mdn_each_field(object, header, visit, context);
}

/* finalize.c */

/* Makes sure that the next mdn_finalize_add_destructor will not fail. */
bool mdn_finalize_reserve(struct mdn_precise *heap);
void mdn_finalize_add_destructor(struct mdn_precise *heap, uintptr_t object);

void mdn_finalize_visit_due(struct mdn_precise *heap, midden_visitor *visit);

/* Makes due the finalizers of objects that were not reached, and visits those objects. */
void mdn_finalize_sort(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* Runs those that are due, unless that is left to the program, and says whether any ran. */
bool mdn_finalize_poll(struct mdn_precise *heap);
void mdn_finalize_all(struct mdn_precise *heap);

const char *mdn_finalize_verify(const struct mdn_precise *heap);

/* verify.c */

/* After a collection: the first broken rule, or NULL. It reads the whole old space. */
const char *mdn_precise_verify(struct mdn_precise *heap);

/* debug.c */

void mdn_debug_note_store(struct mdn_precise *heap, uintptr_t holder, const uintptr_t *field);

/* As a collection first reaches them: these abort on a reference that is stale, or that came by no
   barrier. */
void mdn_debug_check_object(struct mdn_precise *heap, uintptr_t object);
void mdn_debug_check_roots(struct mdn_precise *heap);

/* After a collection: takes all references as they now are for known. */
void mdn_debug_learn_edges(struct mdn_precise *heap);

/* Protects a chunk that everything has left, or all but its pinned objects. */
void mdn_debug_quarantine(struct mdn_precise *heap, struct mdn_span *chunk);
void mdn_debug_protect_around_pins(struct mdn_precise *heap, struct mdn_span *chunk);

/* Undoes all protection. */
void mdn_debug_end(struct mdn_precise *heap);

#endif
