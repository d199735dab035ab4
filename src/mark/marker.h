/* One marking thread's state, and how the files of this layer call each other. */
#ifndef MDN_MARK_MARKER_H
#define MDN_MARK_MARKER_H

#include "mark/mark.h"

enum mdn_work_kind {
    MDN_WORK_WORDS,         /* to scan conservatively */
    MDN_WORK_SOLID,         /* words of solid spans */
    MDN_WORK_REGIONS,       /* regions that may have deferred cells */
    MDN_WORK_DENSE_REGIONS, /* and so many that deferring should go on */
    MDN_WORK_CUSTOM,        /* a cell for its tracer */
};

enum { MDN_WORK_KIND_SHIFT = 61 };

/* An entry of a mark stack. The kind lies above the length, and is 0 for words. So one comparison
   of `kind_and_bytes` tells a short run of words from everything else. */
struct mdn_work {
    uintptr_t start;
    union {
        size_t kind_and_bytes;
        size_t queue_length; /* only in an entry that a breadth-first search has scanned */
    };
};

MDN_FAST struct mdn_work mdn_work_make(enum mdn_work_kind kind, uintptr_t start, size_t bytes)
{
    mdn_assert(start % sizeof(uintptr_t) == 0 && !(bytes >> MDN_WORK_KIND_SHIFT));
    return (struct mdn_work){start, {(size_t)kind << MDN_WORK_KIND_SHIFT | bytes}};
}

MDN_FAST enum mdn_work_kind mdn_work_kind(struct mdn_work work)
{
    return (enum mdn_work_kind)(work.kind_and_bytes >> MDN_WORK_KIND_SHIFT);
}

MDN_FAST size_t mdn_work_bytes(struct mdn_work work)
{
    return work.kind_and_bytes & (((size_t)1 << MDN_WORK_KIND_SHIFT) - 1);
}

MDN_FAST bool mdn_work_is_words(struct mdn_work work, size_t most_bytes)
{
    return work.kind_and_bytes <= most_bytes;
}

enum {
    MDN_CHUNK_BYTES = 4096, /* longer runs of words are split */
    MDN_STACK_SLACK = 1024, /* the most that is pushed between two checks for room */
    MDN_MOST_BLACKLISTED = 1024,
};

/* See regions.c. */
enum {
    MDN_REGION_SHIFT = 16,
    MDN_REGION_BYTES = 1 << MDN_REGION_SHIFT,
    MDN_NEAR_BYTES = 512 * 1024,
};

enum mdn_marker_role {
    MDN_MARKER_LEADER,  /* of the thread that began a marking; it alone is given roots */
    MDN_MARKER_AUDITOR, /* a leader during mdn_mark_audit: what it is given goes to audit.c */
    MDN_MARKER_HELPER,  /* of a helper thread, which steals work from the others */
    MDN_MARKER_AHEAD,   /* of a cycle: see ahead.h. It has a marking to itself */
    MDN_MARKER_SOLO,    /* of a private heap, and part of no marking */
    MDN_MARKER_QUEUE,   /* a solo marker during mdn_mark_find_path: its stack is a queue */
};

struct mdn_marker {
    const struct mdn_trace *trace;
    struct mdn_work *top;
    struct mdn_work *full; /* MDN_STACK_SLACK entries short of the end */
    struct mdn_array stack;
    enum mdn_marker_role role;
    unsigned place;              /* in the team; 0 for all but helpers */
    bool overflowed;             /* grey cells have been dropped from the stack */
    bool worked;                 /* in this marking */
    bool in_tracer;              /* so what it is given is not a root */
    size_t polls;                /* in this drain */
    struct mdn_marking *marking; /* a solo marker has none */
    struct mdn_audit *audit;     /* where a leader logs its roots, or NULL */
    struct mdn_array *excuses;   /* see ahead.h; or NULL */
    bool (*must_yield)(void);    /* of a marker that works ahead */

    bool deferring;
    uintptr_t near;           /* cells within MDN_NEAR_BYTES above this are not deferred */
    uintptr_t deferring_end;  /* nor are those past this, where the heap has grown since */
    size_t deferred;          /* how many were, in this pass */
    struct mdn_array regions; /* a byte for each: whether it has any */

    size_t root_bytes;
    size_t counted_bytes; /* of the cells that it has marked one word at a time */
    size_t blacklist_count;
    uintptr_t guesses[MDN_STACK_SLACK]; /* one batch's words that lie in the heap */
    uintptr_t blacklist[MDN_MOST_BLACKLISTED];
};

static inline struct mdn_work *mdn_marker_bottom(const struct mdn_marker *marker)
{
    return marker->stack.items;
}

static inline size_t mdn_marker_depth(const struct mdn_marker *marker)
{
    return (size_t)(marker->top - mdn_marker_bottom(marker));
}

#define mdn_assert_leading(marker)                                                                 \
    mdn_assert((marker)->role == MDN_MARKER_LEADER && (marker)->marking->is_active &&              \
               !(marker)->in_tracer && mdn_world_is_locked_by_me())

/* After pushes that relied on the slack. */
#define mdn_assert_within_stack(marker)                                                            \
    mdn_assert((marker)->top >= mdn_marker_bottom(marker) &&                                       \
               (marker)->top <= (marker)->full + MDN_STACK_SLACK)

/* marker.c */
struct mdn_marker *mdn_marker_create(enum mdn_marker_role role);
bool mdn_marker_reserve(struct mdn_marker *marker, size_t entries);
void mdn_marker_make_room(struct mdn_marker *marker);

/* For the leader: work that would not be found again if it were dropped. */
void mdn_marker_push_root(struct mdn_marker *marker, struct mdn_work work);

void mdn_marker_call_tracer(struct mdn_marker *marker, uintptr_t block, size_t bytes);

static inline void mdn_marker_check_room(struct mdn_marker *marker)
{
    mdn_assert_within_stack(marker);
    if (mdn_unlikely(marker->top >= marker->full))
        mdn_marker_make_room(marker);
}

static inline void mdn_marker_push(struct mdn_marker *marker, struct mdn_work work)
{
    mdn_marker_check_room(marker);
    *marker->top++ = work;
}

/* scan.c: the hot loops. Words are in the heap's range, and ranges are aligned. */
void mdn_scan_choose(void);
void mdn_scan_word(struct mdn_marker *marker, uintptr_t word, bool allow_interior);
void mdn_scan_range(struct mdn_marker *marker, struct mdn_range range, bool allow_interior);
void mdn_scan_until_empty(struct mdn_marker *marker);

/* Scans entries from the bottom up, until the cell with this state byte is marked or the queue
   cannot grow, and counts them. They stay, with `queue_length` set to the queue's length as their
   batch began. */
size_t mdn_scan_breadth_first(struct mdn_marker *marker, const uint8_t *goal);

/* path.c: false, with `overflowed` set, when memory runs out. */
bool mdn_path_grow_queue(struct mdn_marker *marker);

/* regions.c */
void mdn_regions_begin(struct mdn_marking *marking);
void mdn_regions_note_width(struct mdn_marker *marker, size_t cells);
void mdn_regions_take_up(struct mdn_marker *marker, uintptr_t region, bool keep_deferring);

/* With every stack empty: gives the leader the deferred cells to do. False if there are none. */
bool mdn_regions_next_pass(struct mdn_marker *leader);

/* solid.c */
void mdn_solid_note_unmarked(struct mdn_marking *marking, struct mdn_cell cell);
struct mdn_range mdn_solid_range_around(const struct mdn_marking *marking, uintptr_t address);

/* team.c */
void mdn_team_begin(struct mdn_marking *marking, unsigned markers);
void mdn_team_poll(struct mdn_marker *marker);
void mdn_team_drain(struct mdn_marker *leader);
void mdn_team_each_helper(void (*visit)(struct mdn_marker *helper, void *data), void *data);

/* excuses.c */
void mdn_excuses_note_unmarked(struct mdn_marker *marker, const uintptr_t *guess,
                               const uintptr_t *end);
bool mdn_excuses_cover(const struct mdn_array *excuses, uintptr_t word);

/* audit.c */
void mdn_audit_note_mark(struct mdn_audit *audit, struct mdn_cell cell, bool marked);

/* Logs a root. True if the marker is the auditor, and the fast loops must not see the range. */
bool mdn_audit_take(struct mdn_marker *marker, struct mdn_range range, bool allow_interior);

#endif
