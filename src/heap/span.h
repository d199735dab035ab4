/* A span is a run of pages cut into equal cells; a large block is a span of one cell. Its
   descriptor lies apart from the cells, and is followed by one state byte for each.

   The state bytes are all that the heap knows about cells: there are no headers and no links in
   user memory. They serve malloc as its free map and its double-free check, and the marker as
   its mark table. Being bytes, they can be written by several threads with plain stores. */
#ifndef MDN_HEAP_SPAN_H
#define MDN_HEAP_SPAN_H

#include "os/cpu.h"

enum {
    MDN_CELL_FREE = 0,
    MDN_CELL_LIVE = 1,     /* in use, and not marked */
    MDN_CELL_MARKED = 2,   /* in use, and reached; marking adds 1 to a live cell's byte */
    MDN_CELL_RESERVED = 4, /* in a thread's cache; also pads the bytes past the last cell */
    MDN_CELL_IN_USE = MDN_CELL_LIVE | MDN_CELL_MARKED,
    MDN_CELL_FLAGS = 0xf8, /* the span's user may set these on cells in use */
};

enum { MDN_PAGE_SHIFT = 14, MDN_STATE_GROUP = 64 };
#define MDN_PAGE_BYTES ((size_t)1 << MDN_PAGE_SHIFT)

struct mdn_span {
    uintptr_t start;
    size_t cell_bytes;
    uint32_t pages;
    uint32_t published_pages; /* how many of them the address map describes */
    uint16_t cell_count;
    uint8_t size_class;
    uint8_t tag;
    bool fresh; /* all zero when it was created */
    /* Its user's. */
    uint8_t age;
    uint8_t status;
    /* Its space's, if it is in one: see space.h. */
    uint8_t idle_ticks;
    struct mdn_span *next, *previous;
    union {
        struct {
            uint32_t earlier_offer, later_offer;
        };
        struct mdn_span *link; /* once it has left its space: see mdn_span_chain */
    };
    uint32_t free_count;
    uint32_t cursor;
};

_Static_assert(sizeof(struct mdn_span) == MDN_STATE_GROUP, "state groups must stay aligned");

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
