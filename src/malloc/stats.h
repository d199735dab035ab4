/* Counting malloc's memory, for midden/malloc.h and mallinfo. The fast paths count nothing: the
   shelves know what the caches have taken, and the caches what they still hold. */
#ifndef MDN_MALLOC_STATS_H
#define MDN_MALLOC_STATS_H

#include <midden/malloc.h>

#include "heap/size_class.h"

struct mdn_stats {
    struct midden_malloc_stats totals;
    /* By size class. The large one is first. */
    size_t live_bytes[MDN_CLASS_COUNT], cached_bytes[MDN_CLASS_COUNT], free_bytes[MDN_CLASS_COUNT];
};

void mdn_stats_gather(struct mdn_stats *stats);

/* Rows go from the smallest class up, and end with the large one. */
struct midden_malloc_class_stats mdn_stats_class_row(const struct mdn_stats *stats, size_t row);

typedef void mdn_thread_visitor(const struct midden_malloc_thread_stats *row, void *data);

/* The last row, of the threads that have ended, has what the others leave of the totals. The
   visitor runs with no lock held. */
void mdn_stats_each_thread(const struct mdn_stats *stats, mdn_thread_visitor *visit, void *data);

void mdn_stats_count_failure(void);

#endif
