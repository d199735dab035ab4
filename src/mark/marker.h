/* One marking thread's state, and how the files of this layer call each other. */
#ifndef MDN_MARK_MARKER_H
#define MDN_MARK_MARKER_H

#include "mark/mark.h"

/* An entry of the stack: words to scan, unless a flag in `bytes` says otherwise. So one
   comparison tells a short run of words from everything else. */
struct mdn_work {
    uintptr_t start;
    size_t bytes;
};

#define MDN_WORK_CUSTOM ((size_t)1 << 63)  /* a cell for its tracer */
#define MDN_WORK_REGIONS ((size_t)1 << 62) /* regions with deferred cells */
#define MDN_WORK_DENSE ((size_t)1 << 61)   /* and so many that deferring should go on */
#define MDN_WORK_SOLID ((size_t)1 << 60)   /* words of solid spans */
#define MDN_WORK_BYTES (MDN_WORK_SOLID - 1)

enum {
    MDN_CHUNK_BYTES = 4096, /* longer runs of words are split */
    MDN_STACK_SLACK = 1024, /* the most that is pushed between two checks for room */
    MDN_MOST_STRAYS = 1024,
};

/* See regions.c. */
enum {
    MDN_REGION_SHIFT = 16,
    MDN_REGION_BYTES = 1 << MDN_REGION_SHIFT,
    MDN_NEAR_BYTES = 512 * 1024,
};

struct mdn_audit;

struct mdn_marker {
    const struct mdn_trace *trace;
    struct mdn_work *top;
    struct mdn_work *full; /* MDN_STACK_SLACK entries short of the end */
    struct mdn_array stack;
    size_t polls;    /* in this drain */
    bool overflowed; /* marked cells have been dropped from the stack */
    bool solo;
    bool worked;             /* since mdn_mark_begin */
    bool in_tracer;          /* so what it is given is not a root */
    struct mdn_audit *audit; /* or NULL */

    bool deferring;
    uintptr_t near;           /* cells within MDN_NEAR_BYTES above this are not deferred */
    size_t deferred;          /* how many were, in this pass */
    struct mdn_array regions; /* a byte for each: whether it has any */

    size_t root_bytes;
    size_t stray_count;
    uintptr_t guesses[MDN_STACK_SLACK]; /* of one batch */
    uintptr_t strays[MDN_MOST_STRAYS];
};

static inline struct mdn_work *mdn_marker_bottom(const struct mdn_marker *marker)
{
    return marker->stack.items;
}

static inline size_t mdn_marker_depth(const struct mdn_marker *marker)
{
    return (size_t)(marker->top - mdn_marker_bottom(marker));
}

/* marker.c */
struct mdn_marker *mdn_marker_create(void);
bool mdn_marker_reserve(struct mdn_marker *marker, size_t entries);
void mdn_marker_make_room(struct mdn_marker *marker);

/* For the leader: work that would not be found again if it were dropped. */
void mdn_marker_push_root(struct mdn_marker *marker, struct mdn_work work);

void mdn_marker_call_tracer(struct mdn_marker *marker, uintptr_t block, size_t bytes);

static inline void mdn_marker_check_room(struct mdn_marker *marker)
{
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
void mdn_scan_word(struct mdn_marker *marker, uintptr_t word, bool from_stack);
void mdn_scan_range(struct mdn_marker *marker, struct mdn_range range, bool from_stack);
void mdn_scan_until_empty(struct mdn_marker *marker);

/* Scans entries from the bottom up, until the cell with this state byte is marked or the queue
   cannot grow, and counts them. They stay, with `bytes` replaced by the queue's length as their
   batch began. */
size_t mdn_scan_breadth_first(struct mdn_marker *marker, const uint8_t *goal);

/* path.c: false, with `overflowed` set, when memory runs out. */
bool mdn_path_grow_queue(struct mdn_marker *marker);

/* regions.c */
void mdn_regions_begin(void);
void mdn_regions_note_width(struct mdn_marker *marker, size_t cells);
void mdn_regions_take_up(struct mdn_marker *marker, uintptr_t region, bool keep_deferring);

/* With every stack empty: gives the leader the deferred cells to do. False if there are none. */
bool mdn_regions_next_pass(struct mdn_marker *leader);

/* solid.c */
struct mdn_range mdn_solid_range_around(uintptr_t address);

/* team.c */
void mdn_team_begin(const struct mdn_trace *trace, unsigned markers);
void mdn_team_poll(struct mdn_marker *marker);
void mdn_team_drain(struct mdn_marker *leader);
void mdn_team_each_helper(void (*visit)(struct mdn_marker *helper, void *data), void *data);

/* audit.c */
struct mdn_audit *mdn_audit_begin(void);
void mdn_audit_note_mark(struct mdn_audit *audit, struct mdn_cell cell, bool marked);

/* Notes a root. True if the plain marker is the one running, and has taken the range. */
bool mdn_audit_take(struct mdn_marker *marker, struct mdn_range range, bool from_stack);

#endif
