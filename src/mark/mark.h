/* The marker: finds every cell that can be reached from the words it is given, and changes its
   state from live to marked. The collector, the precise heaps and the leak finder all use it. Each
   describes its cells in a struct mdn_trace, and clears or sweeps the marks afterwards.

   It is the usual tricolour scheme. A live cell is white; a marked one is grey while it is on some
   marker's stack, and black once it has been scanned. Marking is depth-first from an explicit
   stack, which grows as needed. If it cannot grow, grey cells are dropped from it and found again
   by rescanning every marked cell, so marking never fails.

   Invariants:
   - A cell is marked before it is pushed, so each marker pushes it at most once.
   - Between a drain and the next call, no cell is grey: no marked cell points to a white one,
     except those marked by mdn_mark_set.
   - Marks are written with plain stores into the byte that allocation also writes. So no thread may
     allocate or free the traced cells meanwhile: the world is stopped, or the heap is private.
     ahead.h has the one exception. */
#ifndef MDN_MARK_MARK_H
#define MDN_MARK_MARK_H

#include "heap/map.h"
#include "world/roots.h"

struct mdn_marker;

/* What to do with a cell, by its page's tag. */
enum {
    MDN_TRACE_IGNORE = 0,
    MDN_TRACE_LEAF = 1,   /* mark it */
    MDN_TRACE_SCAN = 2,   /* and take each of its words for a possible pointer */
    MDN_TRACE_CUSTOM = 3, /* or ask its tracer */
    MDN_TRACE_HOW = 3,
    MDN_TRACE_EXACT = 4, /* interior pointers count only at allowed offsets, or if allow_interior */
};

enum { MDN_TRACE_OFFSETS = 4096 };

struct mdn_trace {
    uint8_t actions[MDN_TAG_COUNT];
    bool allowed_offsets[MDN_TRACE_OFFSETS + 1]; /* the last stands for all greater, and is false */
    struct mdn_tracer {
        void (*trace)(struct mdn_marker *marker, void *block, size_t bytes, void *data);
        void *data;
    } tracers[MDN_TAG_COUNT];
};

/* Whether a pointer this far into a cell keeps it alive, without allow_interior. */
MDN_FAST bool mdn_trace_holds_by(const struct mdn_trace *trace, const struct mdn_page *page,
                                 size_t offset)
{
    return !(trace->actions[page->tag] & MDN_TRACE_EXACT) ||
           trace->allowed_offsets[mdn_min(offset, MDN_TRACE_OFFSETS)];
}

/* One marking of the shared heap: the state that its leader and helpers have in common. Zero is
   idle. It keeps its memory from one use to the next. Only src/mark reads the fields. */
struct mdn_marking {
    bool is_active;   /* between mdn_mark_begin and mdn_mark_end */
    bool is_counting; /* see mdn_mark_count_bytes */
    struct mdn_marker *leader;
    struct mdn_array fragile_copy;                 /* marker.c */
    struct mdn_array pending_regions;              /* regions.c */
    struct mdn_array solid_ranges, scanned_ranges; /* solid.c */
    struct mdn_array solid_pages; /* a bool for each page; the last is for all others */
    struct mdn_audit {
        struct mdn_array guesses; /* the log of roots, and then the plain marker's stack */
        bool is_inconclusive;     /* memory ran out, or a mark was cleared by hand */
    } audit;
};

/* Returns the leader, which is the calling thread's marker; or NULL when memory runs out. At most
   `markers` threads will mark, if that many were hired. With `audit`, mdn_mark_audit can be called.
   The caller holds the world lock until mdn_mark_end. The marks are in the cells' states and there
   is one team of helpers, so only one marking is active at a time. */
struct mdn_marker *mdn_mark_begin(struct mdn_marking *marking, const struct mdn_trace *trace,
                                  unsigned markers, bool audit);

/* These mark what is pointed at now, and leave what that reaches for mdn_mark_drain. They may be
   called from tracers too. With `allow_interior`, any address inside a cell counts. */
void mdn_mark_word(struct mdn_marker *marker, uintptr_t word, bool allow_interior);
void mdn_mark_range(struct mdn_marker *marker, struct mdn_range range, bool allow_interior);

/* Likewise, but a long root may be read as late as the next drain. Leader only. */
void mdn_mark_root(struct mdn_marker *marker, const struct mdn_root *root);

/* Takes every cell of the chosen spans to be live, and marks what they point to: several times as
   fast as tracing them, at the price of keeping any that are dead. Once in each marking. */
void mdn_mark_solid_spans(struct mdn_marker *marker, bool (*is_solid)(const struct mdn_span *span));

/* Marks what a cell points to, but not the cell, unless it is among them. */
void mdn_mark_contents(struct mdn_marker *marker, struct mdn_cell cell);

/* Sets or clears one mark by hand, with no tracing. */
void mdn_mark_set(struct mdn_marker *marker, struct mdn_cell cell, bool marked);

/* Leader only: scans until no cell is grey. Helpers join in once it has proved long. */
void mdn_mark_drain(struct mdn_marker *marker);

/* After a drain: how many bytes have been marked by tracing since the first call in this marking.
   From that call on, marking is slower. A cell that two markers find at once counts twice. */
size_t mdn_mark_count_bytes(struct mdn_marker *marker);

/* After a drain: the first broken rule of the markers' state, or NULL. */
const char *mdn_mark_verify(struct mdn_marker *marker);

/* After a drain: marks again from the same roots, with a plain marker that shares no code with
   the fast one, and says how the two differ, or NULL. *block is the first such cell. */
const char *mdn_mark_audit(struct mdn_marker *marker, uintptr_t *block);

struct mdn_mark_summary {
    unsigned markers; /* that did some of the work */
    size_t root_bytes;
};

/* Fills `blacklist`, unless NULL, with a sorted sample of the words that pointed at free pages.
   A block that was put there would be kept alive by accident. */
struct mdn_mark_summary mdn_mark_end(struct mdn_marker *marker, struct mdn_array *blacklist);

/* A marker of one's own, for a heap that only the calling thread can reach: it needs no lock and
   no stopped world, and has no helpers. NULL when memory runs out. */
struct mdn_marker *mdn_mark_create_solo(const struct mdn_trace *trace);
void mdn_mark_destroy_solo(struct mdn_marker *marker);

/* False if its stack could not grow. The caller must then give each of its marked cells to
   mdn_mark_contents, and drain again. */
bool mdn_mark_drain_solo(struct mdn_marker *marker);

/* Starts helper threads, so that there are this many markers in all. They end by themselves when
   unused. This calls malloc: hold no lock. */
void mdn_mark_hire(unsigned markers);

/* Ends them now. Hold no lock. */
void mdn_mark_dismiss(void);

/* In the child of a fork. */
void mdn_mark_forget_helpers(void);

#endif
