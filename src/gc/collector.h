/* The conservative collector: what its files share.

   It is a non-moving mark-and-sweep collector that stops the world. A thread allocates by bumping
   through a run of free cells, which it finds in a span's state bytes and zeroes just before use.
   So dead memory is never touched to sweep it: a collection only turns marks into states, and
   gives away the spans that have none. Unless noted, everything is under the world lock. */
#ifndef MDN_GC_COLLECTOR_H
#define MDN_GC_COLLECTOR_H

#include "gc/host.h"
#include "heap/heap.h"
#include "mark/mark.h"

_Static_assert(MDN_TAG_GC + MIDDEN_KIND_LIMIT <= MDN_TAG_COUNT, "a tag for each kind");
_Static_assert((int)MDN_CLASS_COUNT <= (int)MIDDEN_GC_BINS_PER_KIND, "a bin for each class");
_Static_assert((int)MIDDEN_OFFSET_LIMIT == (int)MDN_TRACE_OFFSETS,
               "the host's limit is the marker's");

/* A profiler's view of the collector. */
struct mdn_gc_observer {
    /* Unstoppable: how many of these cells, at least one, a new run may have. Only the first of a
       run is seen by `allocated`. `memory` is the bin's, and starts as 0. */
    size_t (*cut_run)(uint32_t *memory, size_t cell_bytes, size_t cells);
    /* After every allocation that missed the fast path; the block may be NULL. */
    void (*allocated)(void *block, size_t bytes);
    void (*freed)(struct mdn_cell cell); /* locked; not called for what a sweep frees */
    void (*event)(enum midden_host_event event);
};

enum { MDN_GC_POISON = 0xdb };

struct mdn_gc {
    bool started;
    unsigned disabled; /* a count */
    unsigned kind_count;
    struct midden_host_kind kinds[MIDDEN_KIND_LIMIT];
    const struct midden_host_hooks *hooks;
    const struct mdn_gc_observer *observer; /* or NULL; set before the program starts */
    struct midden_host_tuning tuning;
    size_t ceiling_bytes; /* what a limit leaves for spans and dirty pages; 0 until known */
    struct midden_host_usage usage; /* written locked, read with no lock */
    struct mdn_marker *marker;      /* while marks have meaning */
    struct mdn_array strays;        /* free addresses that something already points to */
    size_t largest_block_bytes;     /* allocated lately */
    bool spans_taken_since;         /* the last collection */
    unsigned busy_threads;          /* that took many spans before the last collection */
    unsigned solid_age;             /* see mdn_gc_is_solid */
    size_t solid_bytes;             /* in such spans, of scanned kinds */
    struct mdn_trace trace;
};

extern MDN_HIDDEN struct mdn_gc mdn_gc;

/* Takes the world lock, and sets the collector up if this is its first use. */
void mdn_gc_lock(void);

static inline void mdn_gc_unlock(void)
{
    mdn_world_unlock();
}

static inline bool mdn_gc_owns(const struct mdn_span *span)
{
    return span->tag >= MDN_TAG_GC;
}

static inline unsigned mdn_gc_kind_of(const struct mdn_span *span)
{
    return span->tag - (unsigned)MDN_TAG_GC;
}

/* Whether a span has come through so many collections all but full that a partial collection
   takes it to be full still. */
static inline bool mdn_gc_is_solid(const struct mdn_span *span)
{
    return mdn_gc_owns(span) && mdn_span_collected(span)->full_sweeps >= mdn_gc.solid_age &&
           !mdn_gc.kinds[mdn_gc_kind_of(span)].tracer;
}

/* The collected cell, in use, that holds an address. No lock. */
static inline bool mdn_gc_find(const void *address, struct mdn_cell *cell)
{
    return mdn_cell_find((uintptr_t)address, cell) && mdn_gc_owns(cell->span) &&
           (mdn_load(cell->state) & MDN_CELL_IN_USE);
}

/* Likewise, and not freed. */
static inline bool mdn_gc_find_live(const void *address, struct mdn_cell *cell)
{
    return mdn_gc_find(address, cell) && !(mdn_load(cell->state) & MDN_GC_FREED);
}

/* collect.c */

enum mdn_gc_reason { MDN_GC_DUE, MDN_GC_REQUESTED, MDN_GC_OUT_OF_MEMORY };

/* Takes the lock, and does nothing for a caller that holds it. False if none ran. Runs
   finalizers afterwards. */
bool mdn_gc_collect(enum mdn_gc_reason reason);

/* Starts the helpers that marking the heap deserves, and counts the markers. Hold no lock. */
unsigned mdn_gc_hire_markers(void);

/* Adds a way to find roots, for a library that embeds the collector. It is called with the world
   stopped, before the usual ones. */
void mdn_gc_set_more_roots(void (*visit_roots)(struct mdn_root_visitor *visitor));

/* The first broken rule of the heap, or NULL. The world is stopped, and nothing is marked. */
const char *mdn_gc_fault(void);

/* pace.c */

/* Whether to collect before allocating this much more. */
bool mdn_gc_is_due(size_t more_bytes);

/* Sets the next collection's time, from the tuning and the figures of the last. */
void mdn_gc_pace(void);
void mdn_gc_pace_after_collection(bool was_partial);

/* Whether a collection that has come due may leave the solid spans untraced. */
bool mdn_gc_may_be_partial(void);

/* Puts the next collection off, after one that could not run. */
void mdn_gc_postpone(void);

/* How many threads the next collection deserves. No lock. */
unsigned mdn_gc_markers_wanted(void);

#endif
