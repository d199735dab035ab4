/* All that a precise heap keeps. Each part belongs to the file of its name. */
#ifndef MDN_PRECISE_STATE_H
#define MDN_PRECISE_STATE_H

#include <midden/precise.h>

#include "heap/space.h"
#include "mark/exact.h"
#include "os/descriptors.h"
#include "os/table.h"
#include "precise/type.h"

enum {
    MDN_TAG_OLD = MDN_TAG_PRECISE,
    MDN_TAG_OLD_LEAF,
    MDN_TAG_NURSERY,
    MDN_TAG_SEMISPACE,
    MDN_TAG_CONDEMNED, /* never on a page: see mdn_precise_tag_of */
    MDN_TAG_BOOKKEEPING,
};

/* Where the cells of one size come from. */
struct mdn_old_supply {
    struct mdn_span *span; /* or NULL */
    size_t spans_created;
};

/* A group of that span's cells. */
struct mdn_old_bin {
    uint64_t free_cells; /* a bit for each */
    uintptr_t first_cell;
    uint8_t *first_state;
    size_t cell_bytes;
};

enum { MDN_PACKED_GRANULES = 32 /* at most, each */ };

enum mdn_old_part { MDN_OLD_OBJECTS, MDN_OLD_LEAVES, MDN_OLD_PACKED, MDN_OLD_PARTS };

struct mdn_packer {
    struct mdn_old_supply supply;
    struct mdn_range hole;                 /* being filled */
    uint8_t *state;                        /* of its start */
    uintptr_t scraps[MDN_PACKED_GRANULES]; /* lists by size, linked through their first words */
    uint64_t scrap_sizes;                  /* a bit for each list that has any */
};

struct mdn_old {
    struct mdn_old_bin bins[2][MDN_CLASS_COUNT]; /* for objects with references, and leaves */
    struct mdn_old_supply supplies[2][MDN_CLASS_COUNT];
    struct mdn_packer packer;
    size_t unpacked_granules;              /* leaf arrays up to this size have size classes */
    size_t emptied_leaves, thinned_leaves; /* spans of small leaves, in this sweep */
    struct mdn_space spaces[MDN_OLD_PARTS];
    /* As the last sweep found them. While one is under way, the freed include the unswept. */
    size_t live_bytes, leaf_bytes, freed_bytes;
    size_t fresh_bytes; /* handed out since it began */
};

static inline size_t mdn_old_held_bytes(const struct mdn_old *old)
{
    return old->spaces[MDN_OLD_OBJECTS].bytes + old->spaces[MDN_OLD_LEAVES].bytes +
           old->spaces[MDN_OLD_PACKED].bytes;
}

struct mdn_sizing {
    size_t least_bytes, small_bytes;                  /* the second also depends on the roots */
    size_t collections, filled_bytes, promoted_bytes; /* at the present size */
    double small_survival;
    size_t rest_bytes;   /* to be allocated before the large size is tried again */
    unsigned failures;   /* of the large size, in a row */
    size_t bypass_bytes; /* to be allocated straight in the old space */
};

struct mdn_nursery {
    struct mdn_span *span;
    struct mdn_range range; /* all of the span */
    size_t active_bytes;    /* how much of it is used between collections */

    /* Objects stay where they are if they are pinned, if the old space had no room for them, or if
       they are dead and their finalizers are about to run. */
    uint64_t *kept_map; /* a bit for each word of the span, set at their headers */
    size_t kept_bytes;
    bool had_kept;  /* as the present collection began */
    bool starved;   /* the old space refused something in the last minor collection */
    bool has_dying; /* that collection kept some for their finalizers */
    bool met_kept;  /* since this was last cleared, it has visited a field that points to one */

    /* Objects reached but not yet scanned. There is room for as many as the span can hold. */
    uintptr_t *queue, *queue_end;
    struct mdn_array storage; /* of the map and the queue */
};

/* Every old field that points into the nursery is among the fields, or in a remembered slice or
   object. */
struct mdn_remembered {
    struct mdn_array fields, slices, objects;
    size_t most_fields; /* before the list needs attention */
    bool overflowed;    /* some objects are flagged but not listed */
};

enum { MDN_CHUNK_IN_USE, MDN_CHUNK_PINNED, MDN_CHUNK_QUARANTINED }; /* a chunk's `status` */

struct mdn_semispace {
    /* Chunks are large blocks, each filled up to its `cursor`. */
    struct mdn_span_list chunks;
    struct mdn_span_list retained; /* former chunks that hold pinned objects */
    struct mdn_span_list spares;   /* always enough to copy everything into */
    size_t spare_count, chunk_bytes;
    size_t used_bytes; /* the most that a collection could have to copy */
    size_t live_bytes;
    size_t unpadded_bytes; /* of padding that copied objects did not need this time */
    struct mdn_range free; /* while copying: the rest of the last chunk */
    struct mdn_span *scanned_chunk;
    uintptr_t scanned;
};

enum mdn_cycle_phase { MDN_CYCLE_IDLE, MDN_CYCLE_MARKING, MDN_CYCLE_SWEEPING };

struct mdn_cycle {
    enum mdn_cycle_phase phase;
    bool has_judged_finalizers;
    size_t fresh_bytes;   /* of the old space, as of the last pause */
    size_t owed_bytes;    /* of scanning, for what has been allocated */
    size_t scan_rate;     /* bytes owed for each that the old space grows */
    unsigned weak_passes; /* over the postponed ephemerons */
    size_t weak_cursor;   /* in this pass */
    bool weak_progress;
    size_t finalizer_cursor;
    size_t shaded_count;
    uintptr_t shaded[MDN_MARK_MOST_EXACT]; /* on their way from the barrier to the marker */
};

struct mdn_pace {
    size_t allowance_bytes; /* of growth, before the next full collection */
    uint64_t allocated_at_full_bytes;
    unsigned idle_doublings;

    size_t new_owners;     /* since the last pause */
    size_t owners_at_full; /* old ones that survived it */
    struct mdn_descriptor_watch descriptors;
    unsigned probed_owners, descriptor_alarms;

    /* The least that stats.outside_bytes has been since each. */
    size_t outside_since_pause_bytes, outside_since_full_bytes;
};

struct mdn_limit {
    bool was_hit; /* since the last full collection */
    bool reserve_is_open;
    unsigned futile_collections; /* in a row */
};

struct mdn_pin {
    uintptr_t object;
    size_t count;
};

struct mdn_roots {
    struct mdn_array ranges;
    struct mdn_table last_ranges;   /* the position of the last one added, by its start */
    struct mdn_table other_threads; /* their last handles, by thread */
    struct mdn_table pins, young_pins;
    size_t count; /* visited in the last pause */
};

struct mdn_tenure {
    size_t count;
    bool has_unpinned;
    uint64_t next_release; /* not before so many full collections, unless one is asked for */
};

struct mdn_finalizers {
    struct mdn_array entries;
    size_t due_end, marked_end, old_end;
    bool due_may_be_young;
    uint64_t serial;            /* of the next entry */
    struct mdn_table cancelled; /* by object: its entries before this serial are void */
    size_t cancellations;       /* since that was last emptied for its size */
};

struct mdn_weak {
    /* Ephemerons whose keys this collection has not reached: on a list, or by key. */
    midden_precise_weak *undecided;
    struct mdn_table awaited;
    struct mdn_array postponed; /* the same for a cycle, while minor collections use those two */
    struct mdn_array holders;   /* objects with weak fields that a full collection has reached */
};

struct mdn_debug {
    struct mdn_table known; /* the objects, and the references that the heap has been told of */
    uintptr_t newest;
    size_t large_bytes;
    struct mdn_span_list quarantine;
    size_t quarantine_bytes;
};

/* What a heap is doing. In a pause the program's callbacks may not use it. */
enum mdn_pass { MDN_PASS_NONE, MDN_PASS_MINOR, MDN_PASS_STEP, MDN_PASS_FULL };

struct mdn_precise {
    midden_precise_heap public;
    struct mdn_range room; /* public.next lies in it */
    size_t direct_bytes;   /* may be born old with no more checks; they count as allocated */
    uint32_t owner;        /* of its pages */
    enum mdn_pass pass;
    bool generational; /* it has a nursery; otherwise a semispace */
    bool debugging, finalizing, wants_pause;
    size_t wanted_bytes; /* for the allocation that is waiting */
    struct midden_precise_options options;
    struct midden_precise_stats stats;
    size_t unpurged_peak_bytes; /* the most held since it last had memory given back */

    struct mdn_nursery nursery;
    struct mdn_sizing sizing;
    struct mdn_remembered remembered;
    struct mdn_semispace semispace;
    struct mdn_old old;
    struct mdn_marker *marker;
    struct mdn_cycle cycle;
    struct mdn_pace pace;
    struct mdn_limit limit;

    struct mdn_roots roots;
    struct mdn_tenure tenure;
    struct mdn_finalizers finalizers;
    struct mdn_weak weak;
    struct mdn_table hashes; /* of young objects that have not moved since they were hashed */
    uint64_t hash_count;
    struct mdn_debug debug;

    struct mdn_span *home;                 /* holds this struct */
    struct mdn_precise *next, **listed_at; /* among all heaps, with MIDDEN_STATS */
};

#endif
