/* The collector's spans. Locked. */
#ifndef MDN_GC_SPACE_H
#define MDN_GC_SPACE_H

#include "gc/collector.h"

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

/* Frees every unmarked cell and clears the marks. No thread owns a span afterwards. */
void mdn_gc_space_sweep(void);

const char *mdn_gc_space_verify(void);

#endif
