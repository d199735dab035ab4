/* The search behind midden/why.h. */
#ifndef MDN_GC_WHY_SEARCH_H
#define MDN_GC_WHY_SEARCH_H

#include <limits.h>

#include <midden/why.h>

#include "mark/path.h"

/* In a mapping of its own, as its steps are, so that it holds nothing. */
struct midden_gc_path {
    enum midden_gc_root_kind kind;
    int thread_id;       /* or 0 */
    uintptr_t load_bias; /* of a global's object, whose name `name` holds at first */
    size_t retained_bytes;
    struct mdn_array steps; /* of mdn_step; the first one's pointer is the root's, if any */
    char name[PATH_MAX];
};

/* Fills a zeroed path to the block that starts here. The world is stopped, and nothing is marked.
   False when memory runs out. */
bool mdn_gc_search_path(struct mdn_cell block, unsigned markers, struct midden_gc_path *path);

#endif
