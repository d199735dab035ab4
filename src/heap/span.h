/* A span is a run of pages cut into equal cells; a large block is a span of one cell. Its
   descriptor lies apart from the cells, and is followed by one state byte for each.

   The state bytes are all that the heap knows about cells: there are no headers and no links in
   user memory. They serve malloc as its free map and its double-free check, and the marker as
   its mark table. See cell_state.h. */
#ifndef MDN_HEAP_SPAN_H
#define MDN_HEAP_SPAN_H

#include "heap/cell_state.h"
#include "os/cpu.h"

/* Whose a page is. */
enum {
    MDN_TAG_NONE,   /* unused, or inside a free extent or a large block that is not published */
    MDN_TAG_EXTENT, /* the first or last page of a free extent */
    MDN_TAG_MALLOC,
    MDN_TAG_CHECK,
    MDN_TAG_RESERVE,     /* being made resident, to be freed again */
    MDN_TAG_PRECISE = 8, /* up to MDN_TAG_GC, for the precise heaps */
    MDN_TAG_GC = 64,     /* plus the collector's kind */
    MDN_TAG_COUNT = 128,
};

enum { MDN_PAGE_SHIFT = 14, MDN_STATE_GROUP = 64 };
#define MDN_PAGE_BYTES ((size_t)1 << MDN_PAGE_SHIFT)

struct mdn_collected_span {
    uint8_t full_sweeps : 7; /* in a row, that it has come through all but full */
    bool is_claimed : 1;     /* a thread is taking its cells */
    uint8_t last_sweep;      /* the low bits of that sweep's number; read with no lock */
};

struct mdn_checked_span {
    bool is_guarded; /* each cell ends in a guard page */
};

/* Of a copying heap. */
struct mdn_chunk_span {
    uint8_t status;
    bool is_protected;
};

struct mdn_span {
    uintptr_t start;
    size_t cell_bytes;
    uint32_t pages;
    uint32_t published_pages; /* how many of them the address map describes */
    uint16_t cell_count;
    uint8_t size_class;
    uint8_t tag;
    bool fresh; /* all zero when it was created */
    /* Its user's, by its tag: reach it through the functions below. */
    union {
        struct mdn_collected_span collected;
        struct mdn_checked_span checked;
        struct mdn_chunk_span chunk;
        uint8_t purged_steps; /* of malloc's cells: see mdn_space_set_purged */
    } user;
    uint8_t idle_ticks; /* its owner's, for purging */
    /* Its space's, if it is in one: see space.h. */
    struct mdn_span *next, *previous;
    union {
        struct {
            uint32_t earlier_offer, later_offer;
        };
        struct mdn_span *link; /* once it has left its space: see mdn_span_chain */
    };
    uint32_t free_count;
    union {
        uint32_t cursor;     /* where the search for free cells goes on */
        uint32_t large_user; /* a large block has no cells to search: see below */
    };
};

_Static_assert(sizeof(struct mdn_span) == MDN_STATE_GROUP, "state groups must stay aligned");

static inline struct mdn_collected_span *mdn_span_collected(const struct mdn_span *span)
{
    mdn_assert(span->tag >= MDN_TAG_GC);
    return (struct mdn_collected_span *)&span->user.collected;
}

static inline struct mdn_checked_span *mdn_span_checked(const struct mdn_span *span)
{
    mdn_assert(span->tag == MDN_TAG_CHECK);
    return (struct mdn_checked_span *)&span->user.checked;
}

static inline struct mdn_chunk_span *mdn_span_chunk(const struct mdn_span *span)
{
    mdn_assert(span->tag >= MDN_TAG_PRECISE && span->tag < MDN_TAG_GC && !span->size_class);
    return (struct mdn_chunk_span *)&span->user.chunk;
}

/* How much of a chunk holds objects. */
static inline uint32_t *mdn_span_filled_bytes(const struct mdn_span *chunk)
{
    mdn_assert(chunk->tag >= MDN_TAG_PRECISE && chunk->tag < MDN_TAG_GC && !chunk->size_class);
    return (uint32_t *)&chunk->large_user;
}

/* How much of the end of a large collected block is known to be zero. */
static inline uint32_t *mdn_span_zero_tail_bytes(const struct mdn_span *span)
{
    mdn_assert(span->tag >= MDN_TAG_GC && !span->size_class);
    return (uint32_t *)&span->large_user;
}

static inline uint8_t *mdn_span_states(const struct mdn_span *span)
{
    return (uint8_t *)(span + 1);
}

static inline struct mdn_span *mdn_span_of_states(const uint8_t *states)
{
    return (struct mdn_span *)states - 1;
}

static inline size_t mdn_span_bytes(const struct mdn_span *span)
{
    return (size_t)span->pages << MDN_PAGE_SHIFT;
}

static inline uintptr_t mdn_span_cell(const struct mdn_span *span, size_t index)
{
    return span->start + index * span->cell_bytes;
}

/* Bit N says whether cell first + N is in exactly this state; first is a multiple of 64. Other
   threads may be changing states meanwhile, and this acquires what they released. */
#ifdef __SANITIZE_THREAD__
static inline uint64_t mdn_span_match(const struct mdn_span *span, size_t first, uint8_t state)
{
    uint64_t matches = 0;
    for (size_t i = 0; i < MDN_STATE_GROUP; i++)
        matches |= (uint64_t)(mdn_load_acquire(mdn_span_states(span) + first + i) == state) << i;
    return matches;
}
#else
static inline uint64_t mdn_span_match(const struct mdn_span *span, size_t first, uint8_t state)
{
    uint64_t matches = mdn_cpu_match_bytes(mdn_span_states(span) + first, state);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return matches;
}
#endif

/* The same, for the cells whose state bytes have these values in the bits of a mask. */
static inline uint64_t mdn_span_match_bits(const struct mdn_span *span, size_t first, uint8_t mask,
                                           uint8_t values)
{
    _Alignas(MDN_STATE_GROUP) uint8_t masked[MDN_STATE_GROUP];
    for (size_t i = 0; i < MDN_STATE_GROUP; i++)
        masked[i] = mdn_load_once(mdn_span_states(span) + first + i) & mask;
    return mdn_cpu_match_bytes(masked, values);
}

/* Adds a span to a chain of those that are to be destroyed. */
static inline void mdn_span_chain(struct mdn_span **chain, struct mdn_span *span)
{
    span->link = *chain;
    *chain = span;
}

/* A doubly linked list of spans. Zero is empty. */
struct mdn_span_list {
    struct mdn_span *first, *last;
};

static inline void mdn_span_list_append(struct mdn_span_list *list, struct mdn_span *span)
{
    span->next = NULL;
    span->previous = list->last;
    *(list->last ? &list->last->next : &list->first) = span;
    list->last = span;
}

static inline void mdn_span_list_remove(struct mdn_span_list *list, struct mdn_span *span)
{
    *(span->previous ? &span->previous->next : &list->first) = span->next;
    *(span->next ? &span->next->previous : &list->last) = span->previous;
}

#endif
