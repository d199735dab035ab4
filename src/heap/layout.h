/* Where the heap's parts lie. Private to this folder; callers hold the mapping lock. */
#ifndef MDN_HEAP_LAYOUT_H
#define MDN_HEAP_LAYOUT_H

#include "heap/map.h"

/* What the heap and its tables are aligned to, and grow by: the smallest size of huge page. */
#define MDN_CHUNK_BYTES (2 * MDN_MIB)

/* Memory that grows in place: metadata downwards from its origin, and the others upwards. */
struct mdn_area {
    uintptr_t origin;
    size_t mapped_bytes, most_bytes;
};

struct mdn_layout {
    struct mdn_area meta, entries, residency;
    bool has_urgent_user; /* who may be the first to touch any metadata; set with no lock */
};

extern MDN_HIDDEN struct mdn_layout mdn_layout;

/* Chooses the addresses, on the first call. */
bool mdn_layout_start(void);

/* Maps at least the `bytes` next to an area's origin. */
bool mdn_area_reach(struct mdn_area *area, size_t bytes);

/* Makes the tables describe the heap's first `bytes`. */
bool mdn_layout_cover(size_t bytes);

#endif
