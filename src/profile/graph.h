/* Writing down which blocks point to which (layout.h). */
#ifndef MDN_PROFILE_GRAPH_H
#define MDN_PROFILE_GRAPH_H

#include "gc/collector.h"
#include "os/array.h"
#include "os/shared.h"
#include "profile/layout.h"

/* A thread that is ending the process, or answering an inquiry. What it has touched since this
   point is no root. */
struct mdn_departure {
    int thread_id;
    uintptr_t stack_pointer;
    struct mdn_range registers; /* where they have been saved */
};

/* Of a collected span. A library that has the collector sets this. */
extern MDN_HIDDEN const struct midden_host_kind *(*mdn_graph_kind_of)(const struct mdn_span *span);

/* Begins a graph phase, stops the world and makes a graph, in a new segment. Returns 0 or an errno
   value: EDEADLK if the threads cannot be stopped. `departure` may be NULL. */
int mdn_graph_take(struct mdn_shared *segment, const struct mdn_departure *departure);

/* roots.c. The world is stopped. */

struct mdn_listed_root {
    struct mdn_graph_root root;
    uintptr_t anchor; /* an address in the module that it belongs to, or 0 */
    bool fragile;
};

/* Fills an array of mdn_listed_root. False unless it has them all. */
bool mdn_graph_list_roots(struct mdn_array *roots);

#endif
