/* The collector's spans. Locked. */
#ifndef MDN_GC_SPACE_H
#define MDN_GC_SPACE_H

#include "gc/collector.h"

/* The room in the span that would be claimed next, or 0 if that would be a new one. */
size_t mdn_gc_space_offered_bytes(unsigned kind, unsigned size_class);

/* A span with free cells, now owned by the caller; NULL at a limit. */
struct mdn_span *mdn_gc_space_claim(unsigned kind, unsigned size_class, unsigned least_pages);

/* Ends ownership. `has_free_cells`: the owner did not use it up. */
void mdn_gc_space_unclaim(struct mdn_span *span, bool has_free_cells);

/* A live block that has not been zeroed; NULL at a limit. */
struct mdn_span *mdn_gc_space_add_large(unsigned kind, size_t bytes, size_t alignment);

/* Makes cells free, or a large block's pages. */
void mdn_gc_space_free(struct mdn_cell first, size_t count);

/* Counts bytes that a thread has taken from its spans, and freed. */
void mdn_gc_space_account(size_t allocated_bytes, size_t freed_bytes);

/* A kind's spans follow this one by `next`. */
struct mdn_span *mdn_gc_space_first(unsigned kind);

/* Between these a span that is emptied by frees stays, for one who is going through its cells. */
void mdn_gc_space_pin_spans(bool pinned);

/* After marking, when no thread owns a span: every span is now unswept. */
void mdn_gc_space_begin_sweep(void);

/* Does as much of the sweep as is owed for a new span of a class, or for a large block. */
void mdn_gc_space_sweep_for(unsigned kind, unsigned size_class, size_t bytes);

/* Does the rest, if any. The figures of use are exact afterwards. */
void mdn_gc_space_finish_sweep(void);

/* Unlocked, and not inhibited: tells the purger of any pages that have been freed. */
void mdn_gc_space_poll_purger(void);

const char *mdn_gc_space_verify(void);

#endif
