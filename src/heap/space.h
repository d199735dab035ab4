/* A space is a set of spans with one owner: a thread's malloc heap, one kind of collected object,
   the checker's blocks, or part of a precise heap's old generation. They differ in how they hand
   out cells, and share all that is here.

   Every span of a space is on its list of all, oldest first. A span with free cells that nobody is
   taking from is also *offered*: it waits in the queue of its size class.

   A space has no lock. Its owner keeps others away. */
#ifndef MDN_HEAP_SPACE_H
#define MDN_HEAP_SPACE_H

#include "heap/heap.h"
#include "heap/meta.h"

/* Zero is empty. */
struct mdn_space {
    struct mdn_span_list all;
    struct mdn_span *unswept; /* it and all before it, while a sweep is under way */
    size_t bytes, purged_bytes;
    struct mdn_offers {
        uint32_t first, last; /* metadata handles; 0 for none */
    } offers[MDN_CLASS_COUNT];
};

/* A span joins at the end of the list, and is not offered. */
void mdn_space_add(struct mdn_space *space, struct mdn_span *span);

/* Whether offered or not. An unswept one must be a large block. */
void mdn_space_remove(struct mdn_space *space, struct mdn_span *span);

/* Destroys all its spans. */
void mdn_space_destroy(struct mdn_space *space);

/* Offers. */

static inline struct mdn_span *mdn_offered_span(uint32_t handle)
{
    return handle ? mdn_meta_of_handle(handle) : NULL;
}

static inline struct mdn_span *mdn_space_first_offer(const struct mdn_space *space,
                                                     unsigned size_class)
{
    return mdn_offered_span(space->offers[size_class].first);
}

static inline bool mdn_space_is_offered(const struct mdn_space *space, const struct mdn_span *span)
{
    return span->earlier_offer || mdn_space_first_offer(space, span->size_class) == span;
}

enum mdn_turn { MDN_OFFER_FIRST, MDN_OFFER_LAST };

static inline void mdn_space_offer(struct mdn_space *space, struct mdn_span *span,
                                   enum mdn_turn turn)
{
    mdn_assert(span->size_class != MDN_CLASS_LARGE && !mdn_space_is_offered(space, span));
    struct mdn_offers *queue = &space->offers[span->size_class];
    uint32_t handle = mdn_meta_handle(span);
    uint32_t earlier = span->earlier_offer = turn == MDN_OFFER_LAST ? queue->last : 0;
    uint32_t later = span->later_offer = turn == MDN_OFFER_LAST ? 0 : queue->first;
    *(earlier ? &mdn_offered_span(earlier)->later_offer : &queue->first) = handle;
    *(later ? &mdn_offered_span(later)->earlier_offer : &queue->last) = handle;
}

static inline void mdn_space_withdraw(struct mdn_space *space, struct mdn_span *span)
{
    mdn_assert(mdn_space_is_offered(space, span));
    struct mdn_offers *queue = &space->offers[span->size_class];
    uint32_t earlier = span->earlier_offer, later = span->later_offer;
    *(earlier ? &mdn_offered_span(earlier)->later_offer : &queue->first) = later;
    *(later ? &mdn_offered_span(later)->earlier_offer : &queue->last) = earlier;
    span->earlier_offer = span->later_offer = 0;
}

/* Withdraws the first offer, to be searched from its start; or gives NULL. */
struct mdn_span *mdn_space_accept(struct mdn_space *space, unsigned size_class);

/* Finding free cells. Each search goes on from the span's cursor. */

/* A bit for each free cell of the next group that has any, or 0 at the end. The cursor is left just
   past that group. */
MDN_FAST uint64_t mdn_span_next_free_group(struct mdn_span *span)
{
    uint64_t free_cells = 0;
    for (; !free_cells && span->cursor < span->cell_count; span->cursor += MDN_STATE_GROUP)
        free_cells = mdn_span_match(span, span->cursor, MDN_CELL_FREE);
    return free_cells;
}

/* The addresses of the next free cells that lie together, however many; empty at the end. The
   cursor is left just past them. */
struct mdn_range mdn_span_next_free_run(struct mdn_span *span);

/* Sweeping. */

enum mdn_swept { MDN_SWEPT_EMPTY, MDN_SWEPT_ROOMY, MDN_SWEPT_FULL };

/* The usual verdict. A span with less than a 32nd of its cells free is not worth searching. */
static inline enum mdn_swept mdn_span_verdict(const struct mdn_span *span, size_t live_cells)
{
    return !live_cells                                              ? MDN_SWEPT_EMPTY
           : span->cell_count - live_cells > span->cell_count / 32U ? MDN_SWEPT_ROOMY
                                                                    : MDN_SWEPT_FULL;
}

typedef enum mdn_swept mdn_span_sweeper(struct mdn_span *span, void *data);

/* Withdraws every offer, when nobody is taking from any span. Each span is then unswept, and must
   not be offered. Those that are added later count as swept. */
void mdn_space_begin_sweep(struct mdn_space *space);

/* Has up to this many spans swept, newest first, and counts them. The roomy ones are offered, so
   that the oldest will be taken first. The empty ones leave the space, and are added to a chain
   that the caller destroys. The sweep is over when `unswept` is NULL. */
size_t mdn_space_sweep_some(struct mdn_space *space, size_t most_spans,
                            mdn_span_sweeper *sweep_span, void *data, struct mdn_span **emptied);

/* Both, for all the spans. */
void mdn_space_sweep(struct mdn_space *space, mdn_span_sweeper *sweep_span, void *data,
                     struct mdn_span **emptied);

enum { MDN_PURGED_STEP_BYTES = 4096 };

static inline size_t mdn_span_purged_bytes(const struct mdn_span *span)
{
    return (size_t)span->user.purged_steps * MDN_PURGED_STEP_BYTES;
}

/* Records how much of a span the kernel has. The owner sets it to 0 before it takes cells from the
   span, or removes it. */
static inline void mdn_space_set_purged(struct mdn_space *space, struct mdn_span *span,
                                        size_t bytes)
{
    mdn_assert(span->tag == MDN_TAG_MALLOC && bytes / MDN_PURGED_STEP_BYTES <= UINT8_MAX);
    size_t change = bytes - mdn_span_purged_bytes(span);
    if (!change)
        return;
    space->purged_bytes += change;
    span->user.purged_steps = (uint8_t)(bytes / MDN_PURGED_STEP_BYTES);
    mdn_heap_note_hollow((ptrdiff_t)change);
}

/* The first broken rule of its lists, or of its spans by their owner's test; or NULL. */
const char *mdn_space_verify(const struct mdn_space *space,
                             const char *(*verify_span)(const struct mdn_span *span, void *data),
                             void *data);

#endif
